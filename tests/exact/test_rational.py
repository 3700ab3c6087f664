import math
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import markovq as mq
from markovq.exact.rational.chain import RationalChain
from markovq.support.errors import TooLargeError

F = Fraction
birth, death, p = sympy.symbols("lambda mu p", positive=True)


def line(size, up, down):
    return [[{i + 1: up, i - 1: down}.get(j, 0) for j in range(size)] for i in range(size)]


def completed(size, moves):
    rows = [[moves.get((i, j), 0) for j in range(size)] for i in range(size)]
    for state, row in enumerate(rows):
        row[state] = 1 - sum(row)
    return RationalChain.from_probabilities(rows)


def same(formula, truth):
    return sympy.cancel(formula - truth) == 0


@pytest.mark.parametrize("places", [1, 4, 30])
def test_the_loss_formula_of_mm1k(places):
    load = birth / death
    loss = RationalChain.from_rates(line(places + 1, birth, death)).stationary()[-1]
    assert same(loss, (1 - load) * load**places / (1 - load ** (places + 1)))


def test_the_gamblers_ruin():
    moves = {(i, i + step): chance for i in (1, 2, 3) for step, chance in ((1, p), (-1, 1 - p))}
    chain, odds = completed(5, moves), (1 - p) / p
    wins = [(1 - odds**i) / (1 - odds**4) for i in range(5)]
    assert all(map(same, chain.hitting_probability(4), wins))
    lengths = [(i - 4 * win) / (1 - 2 * p) for i, win in enumerate(wins)]
    assert all(map(same, chain.hitting_time([0, 4]), lengths))
    assert same(chain.hitting_probability(4, within=4, states=2)[0], p**2 + 2 * p**3 * (1 - p))
    assert all(map(same, chain.stationary(2), [1 - wins[2], 0, 0, 0, wins[2]]))


def test_twenty_symbols_give_the_125_spanning_trees():
    rates = sympy.Matrix(5, 5, lambda i, j: sympy.Symbol(f"q{i}{j}") if i != j else 0)
    trees, _ = sympy.fraction(RationalChain.from_rates(rates).stationary()[0])
    assert len(trees.args) == 5**3
    assert trees.subs(dict.fromkeys(rates.free_symbols, 1)) == 5**3


def test_functions_roots_and_floats_inside_expressions():
    rates = [[0, 0.1 * sympy.exp(-p)], [sympy.sqrt(2), 0]]
    share = RationalChain.from_rates(rates).stationary()[0]
    assert sympy.simplify(share - 1 / (1 + sympy.exp(-p) / (10 * sympy.sqrt(2)))) == 0
    assert not share.has(sympy.Float)


def test_a_symbolic_reward_on_a_chain_of_numbers():
    assert RationalChain.from_rates([[0, "1/3"], [0, 0]]).hitting_time(1, [p, 0]) == [3 * p, 0]


def test_a_periodic_class_and_another_weighted_by_the_start():
    moves = {(0, 1): F(1, 8), (0, 4): F(3, 8), (1, 2): 1, (2, 3): 1, (3, 1): 1}
    chain = completed(6, moves | {(4, 5): F(1, 3), (5, 4): 1})
    assert chain.stationary(0) == [0, F(1, 12), F(1, 12), F(1, 12), F(9, 16), F(3, 16)]
    assert chain.stationary([0, 0.4, 0, 0, 0, 0.6])[3:] == [F(2, 15), F(9, 20), F(3, 20)]
    assert chain.hitting_time(2) == [math.inf, 1, 0, 2, math.inf, math.inf]
    with pytest.raises(mq.MarkovqError, match="2 closed classes"):
        chain.stationary()


def test_a_negative_reward():
    assert completed(2, {(0, 1): F(1, 4)}).hitting_time(1, [-2, 0]) == [-8, 0]


@pytest.mark.parametrize(
    "kind", [list, np.array, np.float32, sparse.csr_array, sympy.Matrix, np.vectorize(str)]
)
def test_each_kind_of_matrix_gives_fractions(kind):
    shares = RationalChain.from_probabilities(kind([[0.76, 0.24], [0.5, 0.5]])).stationary()
    assert shares == [F(25, 37), F(12, 37)]
    assert {type(share) for share in shares} == {Fraction}


def test_repeated_entries_are_added_exactly():
    matrix = sparse.coo_array(([0.1, 0.2, 1], ([0, 0, 1], [1, 1, 0])))
    assert RationalChain.from_rates(matrix).hitting_time(1)[0] == F(10, 3)


def test_a_rounded_entry_is_warned_of():
    with pytest.warns(mq.MarkovqWarning, match="row 0, column 1 is 0.30000000000000004"):
        RationalChain.from_rates([[0, 0.1 + 0.2], [1, 0]])


@st.composite
def counts(draw):
    size = draw(st.integers(2, 6))
    entries = st.lists(st.sampled_from([0, 0, 0, 1, 2, 7]), min_size=size**2, max_size=size**2)
    matrix = np.reshape(draw(entries), (size, size))
    return matrix + np.diag(~matrix.any(axis=1))


@given(counts(), st.integers(0, 6))
def test_random_chains_against_the_floating_point_solvers(matrix, steps):
    rows = [[F(int(entry), int(row.sum())) for entry in row] for row in matrix]
    exact, chain = RationalChain.from_probabilities(rows), mq.Chain.from_probabilities(rows)
    reward = np.arange(len(rows))
    for found, truth in [
        (exact.stationary(1), mq.stationary(chain, 1)),
        (
            exact.hitting_probability(0, -1 % len(rows)),
            mq.hitting_probability(chain, 0, reward[-1]),
        ),
        (
            exact.hitting_probability(0, within=steps),
            mq.hitting_probability(chain, 0, within=steps),
        ),
        (exact.hitting_time(0, reward), mq.hitting_time(chain, 0, reward)),
        (exact.transient(steps, 1), mq.transient(chain, steps, start=1)),
        (exact.accumulated_reward(steps, reward), mq.accumulated_reward(chain, steps, reward)),
    ]:
        assert [*map(float, found)] == pytest.approx(np.asarray(truth), rel=1e-13, abs=0)
        assert all(isinstance(value, Fraction) or value == math.inf for value in found)


@given(counts())
def test_formulas_take_the_values_of_fractions(matrix):
    def answers(x, y):
        rates = {0: 0, 1: x, 2: y / (1 + x), 7: F(2, 3)}
        rows = [
            [rates[entry] for entry in row] for row in matrix * (1 - np.eye(len(matrix), dtype=int))
        ]
        chain = RationalChain.from_rates(rows)
        return chain.stationary(1) + chain.hitting_time(0)

    point = {birth: sympy.Rational(3, 7), death: 5}
    found = [sympy.sympify(formula).subs(point) for formula in answers(birth, death)]
    assert found == [*map(sympy.sympify, answers(F(3, 7), F(5)))]


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[p, p], [0, 1]], r"row 0 sums to 2\*p"),
        ([["1/3", "1/3"], [0, 1]], "row 0 sums to 2/3"),
        ([[1 + p, -p], [0, 1]], "row 0, column 1 is -p"),
        ([[0, "p"], [0, 1]], "row 0, column 1 is 'p'"),
        ([[0, "1/0"], [0, 1]], "row 0, column 1 is '1/0'"),
        ([[0, "1e999999999"], [0, 1]], "row 0, column 1"),
        ([[0, 1], [math.nan, 1]], "row 1, column 0 is nan"),
        ([[0, 1], [None, 1]], "row 1, column 0 is None"),
        ([[0, 1], [sympy.I, 1]], "row 1, column 0 is I"),
        ([[0, 1], [1]], "must be square"),
    ],
)
def test_bad_matrices_are_named(matrix, message):
    with pytest.raises(mq.MarkovqError, match=message):
        RationalChain.from_probabilities(matrix)


def test_a_wrong_diagonal_and_a_continuous_horizon_are_refused():
    with pytest.raises(mq.MarkovqError, match="diagonal must be 0 or minus that sum"):
        RationalChain.from_rates([[-birth, death], [0, 0]])
    with pytest.raises(mq.MarkovqError, match="not a fraction"):
        RationalChain.from_rates([[-birth, birth], [0, 0]]).transient(1, 0)


@pytest.mark.parametrize("steps", [10**6, 10**12])
def test_too_many_steps_are_refused(steps):
    with pytest.raises(TooLargeError, match="floating point"):
        completed(2, {(0, 1): F(1, 3), (1, 0): F(1, 7)}).transient(steps, 0)


def test_too_long_a_formula_is_refused(monkeypatch):
    monkeypatch.setattr("markovq.exact.rational.formulas._MOST_PRODUCTS", 100)
    rates = sympy.Matrix(5, 5, lambda i, j: sympy.Symbol(f"q{i}{j}") if i != j else 0)
    with pytest.raises(TooLargeError, match="in place of some symbols"):
        RationalChain.from_rates(rates).stationary()


def test_a_start_may_map_states_to_their_probabilities():
    chain = mq.RationalChain.from_probabilities([[0, 1], ["1/3", "2/3"]], names=["a", "b"])
    assert chain.transient(1, {"a": "1/4", "b": 0.75}) == [Fraction(1, 4), Fraction(3, 4)]
    with pytest.raises(mq.MarkovqError, match="sum to exactly 1"):
        chain.transient(1, {"a": 0.25})
