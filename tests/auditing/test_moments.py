import math
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from markovq import Chain
from markovq.auditing import proposals
from markovq.auditing.moments import mean_path_length, moments
from markovq.chain.passage import Passage


def passage_of(matrix):
    """From state 0 to the last state, before the last but one."""
    chain = Chain.from_probabilities(matrix, normalize=True)
    return Passage(
        chain=chain,
        start=0,
        target=chain.select(chain.size - 1),
        avoid=chain.select(chain.size - 2),
    )


def series(weights):
    """Σ A^k b from state 0 in rational arithmetic, where A and b are parts of `weights`."""
    inner, last = sympy.Matrix(weights)[:, :-2], sympy.Matrix(weights)[:, -1]
    if max(abs(np.linalg.eigvals(np.array(inner, dtype=float)))) > 1 - 1e-9:
        return math.inf
    return ((sympy.eye(inner.rows) - inner).inv() * last)[0]


def rows(least):
    return st.lists(st.lists(st.integers(least, 6), min_size=5, max_size=5), min_size=3, max_size=3)


@given(rows(1), rows(1))
def test_against_rational_arithmetic(true, proposed):
    p, q = (np.array([[Fraction(w, sum(r)) for w in r] for r in m]) for m in (true, proposed))
    ends = np.eye(5)[3:].tolist()
    change = proposals.from_matrix(passage_of(true + ends), proposed + ends)
    found, mean, second = moments(change), series(p), series(p * p / q)
    assert float(found.mean) == pytest.approx(float(mean), rel=1e-12)
    assert float(found.relative_variance) == pytest.approx(float(second / mean**2 - 1), rel=1e-9)
    steps = series(np.column_stack([q[:, :-1], np.ones(3, dtype=int)]))
    assert float(mean_path_length(change)) == pytest.approx(float(steps), rel=1e-12)


LOOP = [[0, 1, 0, 0], [0, 0.5, 0.25, 0.25], [0, 0, 1, 0], [0, 0, 0, 1]]


def looping(stay):
    proposed = np.array(LOOP)
    proposed[1] = [0, stay, 0, 1 - stay]
    return moments(proposals.from_matrix(passage_of(LOOP), proposed))


def test_the_variance_turns_infinite_where_theory_says():
    """The second moment is a geometric series in 0.5² / stay."""
    assert looping(0.249).relative_variance == math.inf
    second = 0.25**2 / 0.749 / (1 - 0.25 / 0.251)
    assert float(looping(0.251).relative_variance) == pytest.approx(4 * second - 1, rel=1e-11)


def test_a_variance_near_zero_keeps_its_digits():
    gap = 2.0**-30
    assert looping(0.5).relative_variance == 0
    assert float(looping(0.5 + gap).relative_variance) == pytest.approx(8 * gap**2, rel=1e-6, abs=0)


def test_a_needed_move_that_is_never_proposed_is_a_bias():
    found = looping(0.0)
    assert (found.probability, found.mean, found.missed_share) == (0.5, 0.25, 0.5)
    assert found.missed_move == (1, 1)
    assert looping(0.5).missed_move is None


def test_a_tiny_bias_keeps_its_digits():
    true = [[0, 1e-40, 0.5, 0.5], [0, 0, 0, 1], [0, 0, 1, 0], [0, 0, 0, 1]]
    found = moments(proposals.from_matrix(passage_of(true), np.array(true) > 0.1))
    assert float(found.missed_share) == pytest.approx(2e-40, rel=1e-12, abs=0)


def test_a_move_that_the_chain_cannot_make_wastes_the_sample():
    true = [[0, 0, 1, 1], [0, 0, 0, 1], [0, 0, 1, 0], [0, 0, 0, 1]]
    change = proposals.from_matrix(passage_of(true), [[0, 3, 0, 1], *true[1:]])
    assert (moments(change).mean, moments(change).relative_variance) == (0.5, 3)
    assert mean_path_length(change) == 1


def test_a_proposal_that_never_leaves():
    assert looping(1.0).mean == 0
    stuck = np.array(LOOP) * [1, 1, 0, 0]
    assert mean_path_length(proposals.from_matrix(passage_of(LOOP), stuck)) == math.inf


def test_plain_simulation_of_a_near_certainty():
    true = [[0, 1e-30, 1], [0, 1, 0], [0, 0, 1]]
    found = moments(proposals.unchanged(passage_of(true)))
    assert float(found.relative_variance) == pytest.approx(1e-30, rel=1e-13, abs=0)
