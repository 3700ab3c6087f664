import math

import numpy as np
import pytest
from hypothesis import given

import markovq as mq
from markovq.traffic.tilting import critical_theta, tilted
from tests.traffic.random_sources import sources


@pytest.mark.parametrize(
    ("example", "theta", "parameters"),
    [
        ("ibp-7", math.log(0.68 / 0.32), {"cell": 0.85}),
        ("mmbp-7", math.log(0.64 / 0.36), {"cell": [32 / 45, 16 / 45]}),
    ],
)
def test_the_perron_tilt_sends_cells_as_the_papers_parameters_do(example, theta, parameters):
    model = mq.load(example)
    tilt = model.critical_tilt()
    ours, theirs = (
        mq.MarkovSource(matrices=tilt.arrivals.batches),
        model.source.replace(**parameters),
    )
    assert tilt.log_growth == pytest.approx(theta, rel=1e-12)
    for z in (0.2, 0.5, 0.9):
        assert ours.interarrival(z) == pytest.approx(theirs.interarrival(z), rel=1e-12)


@given(sources())
def test_a_tilt_is_a_similarity_of_the_generating_matrix(source):
    tilt = tilted(source.arrivals(), 0.7)
    potential = np.exp(tilt.log_potential)
    similar = source.generating(0.4 * math.exp(0.7)) * potential / potential[:, None]
    expected = similar / math.exp(tilt.log_growth)
    assert tilt.arrivals.generating(0.4) == pytest.approx(expected, rel=1e-11, abs=0)


def test_the_critical_theta_is_the_rate_at_which_the_tail_decays():
    model = mq.load("mmbp-bursty")
    tails = [mq.solve(model.replace(level=level))["tail_probability"] for level in (100, 101)]
    assert model.critical_tilt().theta == pytest.approx(math.log(tails[0] / tails[1]), rel=1e-10)


def test_theta_is_capped_by_a_rate_and_is_0_where_there_is_none():
    poisson, bernoulli = mq.Poisson(rate=0.1).arrivals(), mq.Bernoulli(cell=0.5).arrivals()
    assert critical_theta(poisson, 0.6, fastest=1) == pytest.approx(math.log(10), rel=1e-8)
    assert critical_theta(bernoulli, 1, fastest=math.inf) == 0
    assert critical_theta(bernoulli, 0.4, fastest=math.inf) == 0
