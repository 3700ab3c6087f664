from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import markovq as mq
from markovq.chain.passage import Passage
from markovq.exact.hitting import passage_probability
from tests.exact import reference
from tests.exact.reference import assert_exact, birth_death, both_solvers, chain_of, chains


def some_states(data, chain, least):
    return data.draw(st.lists(st.integers(0, chain.size - 1), min_size=least, max_size=2))


def haddad_monmege(size):
    """From the middle, a step to one side with 0.7; then on with 1/2, or back to the middle."""
    moves = [(size, size - 1, 0.7), (size, size + 1, 0.3)]
    for state in [*range(1, size), *range(size + 1, 2 * size)]:
        moves += [(state, state + (1 if state > size else -1), 0.5), (state, size, 0.5)]
    return chain_of(2 * size + 1, moves)


@both_solvers
@given(chain=chains(), data=st.data())
def test_probability_against_fractions(solver, chain, data):
    target, avoid = some_states(data, chain, 1), some_states(data, chain, 0)
    expected = reference.hitting_probability(chain, target, avoid)
    sets = {"target": chain.select(target), "avoid": chain.select(avoid)}
    with solver:
        everywhere = mq.hitting_probability(chain, target, avoid)
        passages = [Passage(chain=chain, start=start, **sets) for start in range(chain.size)]
        one_by_one = [passage_probability(passage) for passage in passages]
    for computed in (everywhere, one_by_one):
        assert_exact(computed, expected)
        assert all(
            p == 1 if truth == 1 else p <= 1 for p, truth in zip(computed, expected, strict=True)
        )


@both_solvers
@given(chain=chains(), data=st.data())
def test_reward_against_fractions(solver, chain, data):
    target = some_states(data, chain, 1)
    amounts = st.sampled_from([0, 1, 2.5, 1e-300, 1e300])
    reward = data.draw(st.lists(amounts, min_size=chain.size, max_size=chain.size))
    with solver:
        computed = mq.hitting_time(chain, target, reward)
    assert_exact(computed, reference.hitting_time(chain, target, reward))


@pytest.mark.parametrize("size", [20, 100, 1100])
def test_haddad_monmege_against_theory(size):
    chain = haddad_monmege(size)
    assert_exact([mq.hitting_probability(chain, 0)[size]], [0.7])
    assert_exact([mq.hitting_time(chain, [0, 2 * size])[size]], [3 * 2 ** (size - 1) - 2])


@pytest.mark.parametrize("size", [100, 1500])
def test_gamblers_ruin_far_below_the_doubles(size):
    computed = mq.hitting_probability(birth_death(size + 1, 1, 4096), size, avoid=0)
    states = [1, 2, size // 2, size - 1]
    assert_exact(computed[states], [Fraction(4096**k - 1, 4096**size - 1) for k in states])


@both_solvers
def test_absorption_through_moves_below_the_rounding_of_a_row(solver):
    chain = chain_of(5, [(0, 1, 0.5), (0, 2, 1e-18), (1, 0, 0.5), (1, 3, 3e-18), (1, 4, 1e-60)])
    with solver:
        computed = [mq.hitting_probability(chain, end)[0] for end in (2, 3, 4)]
    assert_exact(computed, [0.25, 0.75, 2.5e-43])


@both_solvers
def test_the_least_and_the_largest_double_as_rates(solver):
    chain = mq.Chain.from_rates([[0, 5e-324, 1.7e308], [0, 0, 0], [0, 0, 0]])
    with solver:
        assert_exact(mq.hitting_probability(chain, 1), reference.hitting_probability(chain, [1]))


def test_negative_reward():
    assert_exact(mq.hitting_time(chain_of(2, [(0, 1, 0.25)]), 1, reward=[-2, 0]), [-8, 0])


def test_rewards_of_both_signs_warn_only_if_they_cancel():
    chain = chain_of(3, [(0, 1, 0.5), (1, 2, 0.25)])
    assert_exact(mq.hitting_time(chain, 2, reward=[3, -1, 7]), [2, -4, 0])
    with pytest.warns(mq.MarkovqWarning, match="cancel"):
        mq.hitting_time(chain, 2, reward=[2, -1 + 1e-9, 0])


def test_time_is_in_the_unit_of_the_rates():
    assert_exact(mq.hitting_time(birth_death(3, 5, 0), 2), [Fraction(2, 5), Fraction(1, 5), 0])


def test_an_empty_target_is_never_reached():
    chain = birth_death(3, 1, 1)
    assert_exact(mq.hitting_probability(chain, []), [0, 0, 0])
    assert_exact(mq.hitting_time(chain, []), [np.inf] * 3)


def test_a_limit_on_the_steps():
    chain = chain_of(2, [(0, 1, 0.25)])
    assert_exact(mq.hitting_probability(chain, 1, within=2), [Fraction(7, 16), 1])


@pytest.mark.parametrize(
    "question",
    ["stationary", "hitting_probability", "hitting_time", "transient", "accumulated_reward"],
)
def test_a_bare_matrix_is_told_how_to_become_a_chain(question):
    with pytest.raises(mq.MarkovqError, match="from_probabilities"):
        getattr(mq, question)([[0.5, 0.5], [1, 0]], 1)
