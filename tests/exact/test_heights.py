from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import markovq as mq
from markovq.chain.passage import Passage
from markovq.exact import heights as module
from markovq.exact.heights import height_probabilities
from markovq.exact.hitting import passage_probability
from tests.exact import reference
from tests.exact.reference import TOLERANCE, assert_exact, chains, worst_error


@given(chain=chains(), data=st.data())
def test_against_fractions(chain, data):
    state = st.integers(0, chain.size - 1)
    start, target, avoid = data.draw(state), *(data.draw(st.sets(state, max_size=2)) for _ in "ta")
    heights = np.array([data.draw(st.integers(0, 4)) for _ in range(chain.size)])
    passage = Passage(
        chain=chain, start=start, target=chain.select(target), avoid=chain.select(avoid)
    )
    levels = [0, 1, 2, 4, 5]
    with mock.patch.multiple(module, SMALL=0, _NANOSECONDS_A_SOLVE=np.inf):
        computed = list(height_probabilities(passage, heights, levels))
    goals = [target | set(np.flatnonzero(heights >= level)) for level in levels]
    assert_exact(computed, [reference.hitting_probability(chain, g, avoid)[start] for g in goals])


@pytest.mark.parametrize("service", [0.48, 1e6])
def test_every_level_of_a_network_takes_one_pass(service):
    passage = mq.load("coupled-c", level=90, service=[service, service]).passage()
    heights = passage.chain.coordinates.sum(axis=1)
    with mock.patch.object(module, "passage_probability", side_effect=AssertionError):
        together = mq.WideArray(height_probabilities(passage, heights, range(1, 91)))
    levels = np.array([1, 2, 33, 90])
    apart = [passage_probability(replace(passage, target=heights >= level)) for level in levels]
    assert worst_error(together[levels - 1], mq.WideArray(apart)) < TOLERANCE
