import math

import numpy as np
import pytest
from scipy.stats import kstest

from markovq.support.errors import MarkovqError, TooLargeError
from markovq.traffic.self_similar.counts import SelfSimilarTraffic
from markovq.traffic.self_similar.placement import Placement

PAPER = SelfSimilarTraffic(mean_rate=525, variance_coefficient=23.9, hurst=0.83)


def times(counts, **keys):
    pieces = Placement(**keys).times(iter([np.array(counts)]), np.random.default_rng(1))
    return np.concatenate(list(pieces))


@pytest.mark.parametrize(
    ("placement", "expected"),
    [
        ("start", [0, 0, 0, 0, 0, 20]),
        ("bursts", [0, 0, 0, 5, 5, 20]),
        ("even", [0, 2, 4, 6, 8, 20]),
    ],
)
def test_fixed_placements(placement, expected):
    assert times([5, 0, 1], placement=placement, bursts=2, bin_width=10).tolist() == expected


def test_exponential_offsets_against_the_papers_distribution():
    offsets = times([100] * 100) % 1
    assert kstest(offsets, lambda x: np.expm1(-x) / math.expm1(-1)).pvalue > 0.01
    assert kstest(offsets, "uniform").pvalue < 1e-10


@pytest.mark.parametrize("placement", ["start", "bursts", "even", "exponential"])
def test_times_rise_and_stay_in_their_bins(placement):
    traffic = PAPER.replace(bins=400, placement=placement)
    arrivals = traffic.arrival_times(1)
    assert (np.diff(arrivals) >= 0).all()
    assert np.bincount(arrivals.astype(int)).tolist() == traffic.counts(1).cells.tolist()


@pytest.mark.parametrize(("width", "merged"), [(4, 1), (1, 4)])
def test_variance_against_norross_definition(width, merged):
    traffic, rng = PAPER.replace(bin_width=width, bins=64), np.random.default_rng(1)
    counts = np.concatenate([traffic.counts(rng).cells for _ in range(500)])
    sums = counts.reshape(-1, merged).sum(axis=1)
    assert np.mean((sums - 4 * 525) ** 2) == pytest.approx(23.9 * 525 * 4**1.66, rel=0.08)


@pytest.mark.parametrize(("mean", "coefficient"), [(0.2, 0.5), (5, 20), (3000, 3000), (525, 23.9)])
def test_the_mean_after_clipping_against_a_sample(mean, coefficient):
    traffic = PAPER.replace(mean_rate=mean, variance_coefficient=coefficient, hurst=0.5, bins=10**5)
    counts = traffic.counts(1)
    error = counts.cells.std() / 10**2.5
    assert counts.cells.mean() == pytest.approx(traffic.clipped_mean(), abs=4 * error)
    assert bool(traffic.clipping_warnings()) == (abs(counts.cells.mean() - mean) > 4 * error)
    assert (counts.clipped_bins > 0) == (counts.cells.mean() > counts.mean_before_clipping)


def test_absurd_traffic_is_refused():
    with pytest.raises(MarkovqError, match="count in larger cells"):
        PAPER.replace(mean_rate=1e300)
    with pytest.raises(TooLargeError, match="a bin of"):
        times([10**12])
