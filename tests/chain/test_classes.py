import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import markovq as mq
from markovq.chain.graphs import reachable, reaching
from tests.exact.reference import chain_of, chains, leads_to


@given(chains())
def test_classes_against_the_transitive_closure(chain):
    classes, leads = mq.communicating_classes(chain), leads_to(chain)
    assert ((classes.of_state[:, None] == classes.of_state) == (leads & leads.T)).all()
    assert (classes.recurrent == (leads <= leads.T).all(axis=1)).all()
    members = [classes.members(index).tolist() for index in range(len(classes))]
    assert members == sorted(map(list, {tuple(np.flatnonzero(row)) for row in leads & leads.T}))


@given(chains(), st.data())
def test_reachability_against_the_transitive_closure(chain, data):
    ends, stop = (data.draw(st.sets(st.integers(0, chain.size - 1), max_size=2)) for _ in "es")
    leads, ends, stop = leads_to(chain, stop), chain.select(ends), chain.select(stop)
    assert (reachable(chain.moves, ends, stop=stop) == leads[ends].any(axis=0)).all()
    assert (reaching(chain.moves, ends, stop=stop) == leads[:, ends].any(axis=1)).all()


@pytest.mark.parametrize(("long", "short"), [(6, 4), (6, 3), (5, 3), (7, 7)])
def test_period_of_a_ring_with_a_short_cut(long, short):
    matrix = np.roll(np.eye(long), 1, axis=1)
    matrix[short - 1, 0] += 1
    chain = mq.Chain.from_probabilities(matrix, normalize=True)
    assert mq.communicating_classes(chain).period(0) == math.gcd(long, short)
    assert mq.communicating_classes(mq.Chain.from_rates(matrix)).period(0) == 1


def test_period_of_single_states():
    classes = mq.communicating_classes(chain_of(2, [(0, 1, 1)]))
    assert [classes.period(0), classes.period(1)] == [0, 1]
    with pytest.raises(mq.MarkovqError, match="classes are 0 to 1"):
        classes.members(2)


def test_a_state_with_moves_to_all_need_not_make_one_class():
    chain = chain_of(3, [(0, 1, 0.5), (0, 2, 0.5), (1, 2, 1), (2, 1, 1)])
    assert mq.communicating_classes(chain).closed.tolist() == [False, True]
