import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gammaln

from markovq.chain.blocks import STOP, LevelChain, Moves
from markovq.chain.wide import Wide, WideArray
from markovq.exact.levels import rise
from markovq.exact.levels.passage import rise_probabilities
from markovq.exact.levels.stationary import TRANSIENT, long_run
from markovq.support.errors import TooLargeError
from markovq.traffic.arrivals import suffix_sums


def assert_close(got, expected, tolerance=1e-12):
    got, expected = WideArray(got), WideArray(expected)
    assert (abs(got - expected) <= tolerance * expected).all(), f"{got} is not {expected}"


def from_matrix(matrix, phases, stops=None):
    def moves(first, stop, rise):
        source, destination = np.nonzero(matrix[first:stop])
        probability = matrix[first:stop][source, destination]
        if stops is not None:
            source = np.concatenate([source, np.arange(stop - first)])
            destination = np.concatenate([destination, np.full(stop - first, STOP)])
            probability = np.concatenate([probability, stops[first:stop]])
        return Moves(source + first, destination, WideArray(probability))

    return LevelChain(
        phases=phases, size=len(matrix), moves=moves, rise_tail=lambda k: WideArray(k * 0.0 + 1)
    )


def poisson_terms(rate, count):
    k = np.arange(count)
    return WideArray.from_log(k * math.log(rate) - rate - gammaln(k + 1))


def md1(rate, *, stop_when_empty=False):
    """Cells left behind by a departure from M/D/1."""

    def moves(first, stop, rise):
        level, cells = np.meshgrid(np.arange(first, stop), np.arange(rise + 2), indexing="ij")
        after = (np.maximum(level - 1, 0) + cells).ravel()
        after = np.where(stop_when_empty & (after == 0), STOP, after)
        return Moves(level.ravel(), after, poisson_terms(rate, rise + 2)[cells.ravel()])

    def rise_tail(k):
        return suffix_sums(poisson_terms(rate, k.max() + 200))[k]

    return LevelChain(phases=1, size=None, moves=moves, rise_tail=rise_tail)


def md1_by_cuts(rate, count):
    """As much falls across each boundary as rises across it, with no term left out."""
    terms = poisson_terms(rate, count + 200)
    tails, values = suffix_sums(terms), WideArray(np.zeros(count))
    values[0] = 1 - rate
    for n in range(1, count):
        rising = values[0] * tails[n] + (values[1:n] * tails[n:1:-1]).sum()
        values[n] = rising / terms[0]
    return values


def walk(up, down, size=None):
    def moves(first, stop, rise):
        level = np.arange(first, stop)
        top = np.inf if size is None else size - 1
        after = np.clip(np.concatenate([level + 1, level - 1]), 0, top).astype(int)
        return Moves(np.tile(level, 2), after, WideArray(np.repeat([up, down], len(level))))

    return LevelChain(phases=1, size=size, moves=moves, rise_tail=lambda k: WideArray(up * (k < 2)))


@st.composite
def hessenberg(draw):
    """A sparse block-Hessenberg matrix, often reducible, with entries down to 1e-130."""
    phases, size = draw(st.integers(1, 3)), draw(st.integers(3, 10))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    level = np.arange(size) // phases
    allowed = (level >= level[:, None] - 1) & (rng.random((size, size)) < draw(st.floats(0.1, 1)))
    return allowed * 10 ** -rng.uniform(1, draw(st.sampled_from([2, 130])), (size, size)), phases


def rational_visits(matrix, leaks):
    """Expected visits from state 0 when each state also leaks, by Gauss-Jordan on fractions."""
    size = len(matrix)
    rows = [[-Fraction(matrix[j, i]) for j in range(size)] + [int(i == 0)] for i in range(size)]
    for i in range(size):
        rows[i][i] += sum(map(Fraction, matrix[i])) + leaks[i]
    for i in range(size):
        rows[i] = [entry / rows[i][i] for entry in rows[i]]
        for j in set(range(size)) - {i}:
            rows[j] = [a - rows[j][i] * b for a, b in zip(rows[j], rows[i], strict=True)]
    return [row[-1] for row in rows]


@given(hessenberg())
def test_long_run_against_rational_arithmetic(drawn):
    matrix, phases = drawn
    # A leak far slower than any move turns the long run into the share of the visits.
    leak = Fraction(1, 2**9000)
    shares = WideArray([leak * visits for visits in rational_visits(matrix, [leak] * len(matrix))])
    got = long_run(from_matrix(matrix, phases), [1.0])
    recurrent = got.classes != TRANSIENT
    assert_close(got.probabilities[recurrent], shares[recurrent])
    assert (shares[~recurrent] < Wide("1e-1300")).all()
    assert (got.probabilities[~recurrent] == 0).all()


@given(hessenberg())
def test_passages_against_rational_arithmetic(drawn):
    matrix, phases = drawn
    stops, cuts = np.full(len(matrix), 0.01), np.arange(1, len(matrix))
    expected = []
    for cut in cuts:
        beyond = [sum(map(Fraction, row[cut:])) for row in matrix[:cut]]
        visits = rational_visits(matrix[:cut, :cut], [b + Fraction(0.01) for b in beyond])
        expected.append(sum(v * b for v, b in zip(visits, beyond, strict=True)))
    assert_close(rise_probabilities(from_matrix(matrix, phases, stops), [1.0], cuts), expected)


@pytest.mark.parametrize(("up", "down"), [(0.125, 0.5), (0.5, 0.125)])
def test_finite_walk_far_below_the_range_of_doubles(up, down):
    size = 100_000
    weights = WideArray.from_parts(np.ones(size), np.arange(size) * round(math.log2(up / down)))
    assert_close(long_run(walk(up, down, size), [1.0]).probabilities, weights / weights.sum())


@pytest.mark.parametrize("load", [0.01, 0.5, 0.999])
def test_unlimited_walk_extends_itself_until_the_tail_is_geometric(load):
    tails = suffix_sums(long_run(walk(load / 2, 0.5), [1.0], through=300).probabilities)
    assert_close(tails[:302], [Fraction(load) ** n for n in range(302)], 1e-11)


@pytest.mark.parametrize("rate", [1e-30, 1e-3, 0.5, 0.95])
def test_answers_made_of_far_poisson_terms(rate):
    got = long_run(md1(rate), [1.0], through=400)
    assert_close(got.probabilities[:400], md1_by_cuts(rate, 400), 1e-11)
    assert got.rise < 300


def test_the_far_terms_are_needed(monkeypatch):
    monkeypatch.setattr(rise, "_shortened_share", lambda *_: -np.inf)
    cut_short = long_run(md1(1e-3), [1.0], through=100).probabilities[99]
    assert cut_short < md1_by_cuts(1e-3, 100)[99] / 2


def test_passages_made_of_far_poisson_terms(monkeypatch):
    chain, cuts = md1(1e-5, stop_when_empty=True), np.arange(1, 300)
    got = rise_probabilities(chain, [1.0], cuts)
    monkeypatch.setattr(rise, "_FIRST_MARGIN", 1000)
    assert_close(got, rise_probabilities(chain, [1.0], cuts))
    assert got[-1].log10 < -1000


def test_a_chain_too_long_for_memory_is_refused():
    with pytest.raises(TooLargeError, match="1,000,000,000,000 levels"):
        long_run(walk(0.1, 0.5, 10**12), [1.0])
    with pytest.raises(TooLargeError, match="levels"):
        rise_probabilities(walk(0.1, 0.5), [1.0], [10**12])
