from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import markovq as mq
from markovq.exact.stationary import SeveralClassesError
from tests.exact import reference
from tests.exact.reference import (
    TOLERANCE,
    assert_exact,
    birth_death,
    both_solvers,
    chain_of,
    chains,
    worst_error,
)

TWO_CLASSES = chain_of(
    6, [(0, 1, 1 / 8), (0, 4, 3 / 8), (1, 2, 1), (2, 3, 1), (3, 1, 1), (4, 5, 1 / 3), (5, 4, 1)]
)


@both_solvers
@given(chain=chains(), data=st.data())
def test_against_fractions(solver, chain, data):
    start = data.draw(st.integers(0, chain.size - 1))
    with solver:
        assert_exact(mq.stationary(chain, start), reference.long_run(chain, start))


@both_solvers
def test_nearly_uncoupled_halves(solver):
    e = 1e-20
    chain = chain_of(4, [(0, 1, e), (1, 0, 0.5), (1, 2, e), (2, 1, 3 * e), (2, 3, 0.5), (3, 2, e)])
    with solver:
        assert_exact(mq.stationary(chain), [0.75, 1.5e-20, 5e-21, 0.25])


def test_closed_classes_are_weighted_by_the_start():
    assert_exact(mq.stationary(TWO_CLASSES, 0), [0, 1 / 12, 1 / 12, 1 / 12, 9 / 16, 3 / 16])
    spread = [0.5, 0, 0.5, 0, 0, 0]
    assert_exact(mq.stationary(TWO_CLASSES, spread), [0, 5 / 24, 5 / 24, 5 / 24, 9 / 32, 3 / 32])


def test_without_a_start_each_class_is_offered():
    with pytest.raises(SeveralClassesError, match=r"2 closed classes.*states 1 and 4") as raised:
        mq.stationary(TWO_CLASSES)
    cycle, pair = raised.value.distributions
    assert_exact(cycle, [0, 1 / 3, 1 / 3, 1 / 3, 0, 0])
    assert_exact(pair, [0, 0, 0, 0, 0.75, 0.25])


def test_a_single_state():
    assert_exact(mq.stationary(mq.Chain.from_probabilities([[1]])), [1])


def test_birth_death_far_below_the_doubles():
    size = 20_000
    expected = mq.WideArray.from_parts(np.full(size, 7 / 8), -3 * np.arange(size))
    assert worst_error(mq.stationary(birth_death(size, 0.7, 5.6)), expected) < TOLERANCE


def test_twenty_thousand_closed_classes():
    count = 20_000
    pairs = sparse.kron(sparse.eye_array(count), [[0, 1], [3, 0]])
    entry = np.kron(np.arange(1, count + 1), [1, 0])[None, :]
    chain = mq.Chain.from_rates(sparse.block_array([[np.zeros((1, 1)), entry], [None, pairs]]))
    weights = np.arange(1, count + 1) * float(Fraction(2, count * (count + 1)))
    expected = mq.WideArray(np.append(0, np.kron(weights, [0.75, 0.25])))
    assert worst_error(mq.stationary(chain, 0), expected) < TOLERANCE


@pytest.mark.parametrize("decades", [3, 280])
def test_a_dense_reversible_chain(decades):
    rng = np.random.default_rng(1)
    weights, flows = 10.0 ** -rng.uniform(0, decades, 700), np.triu(rng.random((700, 700)), 1)
    computed = mq.stationary(mq.Chain.from_rates((flows + flows.T) / weights[:, None]))
    assert worst_error(computed, mq.WideArray(weights / weights.sum())) < TOLERANCE
