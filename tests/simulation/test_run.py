import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pytest
from scipy import stats

from markovq import Wide
from markovq.simulation.estimate import estimate_from
from markovq.simulation.run import Run
from markovq.simulation.tally import Draws, Tally
from markovq.support.errors import Interrupted


@dataclass
class Weighted:
    """Uniform weights on (0, 2) times exp(log), on half of the samples: the mean is exp(log)/2."""

    log: float = 0.0
    block: int = 1024
    default_samples: int = 2000

    def draw(self, rng, count, stop):
        weights = np.log(2 * rng.random(count)) + self.log
        return {"p": Draws(rng.random(count) < 0.5, weights)}


def test_digits_depend_on_the_seed_alone():
    def run(**keys):
        return Run(relative_error=0.01, **keys).estimate(Weighted())

    with ThreadPoolExecutor(3) as executor:
        assert run(seed=1) == run(seed=1, jobs=5) == run(seed=1, executor=executor)
    assert run(seed=1) != run(seed=2)


@pytest.mark.parametrize(("bias", "low", "high"), [(0.0, 0.91, 0.99), (0.1, 0.0, 0.5)])
def test_intervals_cover_far_below_the_doubles_unless_the_sampler_is_biased(bias, low, high):
    truth = Wide.from_log(-3000) / 2
    runs = (Run(seed=seed).estimate(Weighted(bias - 3000, block=2**17)) for seed in range(300))
    assert (
        low
        < np.mean([run["p"].interval.low <= truth <= run["p"].interval.high for run in runs])
        < high
    )


def test_a_run_stops_at_the_first_limit_met():
    accurate = Run(seed=1, relative_error=0.01).estimate(Weighted())["p"]
    assert 0.009 < accurate.relative_error <= 0.01
    capped = Run(seed=1, relative_error=0.01, samples=777).estimate(Weighted())["p"]
    assert capped.samples == 777
    assert "0.01 was not reached" in capped.warnings[0]


def test_an_interrupt_keeps_the_finished_blocks():
    def interrupt(share):
        if share > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as stopped:
        Run(seed=1, samples=10_000, progress=interrupt).estimate(Weighted())
    partial = stopped.value.partial["p"]
    assert "partial" in partial.warnings[0]
    assert partial.value == Run(seed=1, samples=partial.samples).estimate(Weighted())["p"].value


def test_merged_tallies_give_the_ratio_estimator_of_the_whole_sample():
    rng = np.random.default_rng(1)
    values, lengths = rng.normal(size=900) * (np.arange(900) > 400), 1 + rng.random(900)
    parts = zip(np.split(values, [10, 300, 500]), np.split(lengths, [10, 300, 500]), strict=True)
    tallies = (Tally.of(Draws(x, per=per, bounds=(-math.inf, math.inf))) for x, per in parts)
    estimate, ratio = estimate_from(reduce(Tally.__add__, tallies)), values.sum() / lengths.sum()
    error = stats.sem(values - ratio * lengths) / lengths.mean()
    assert float(estimate.value) == pytest.approx(ratio, rel=1e-11, abs=0)
    assert float(estimate.standard_error) == pytest.approx(error, rel=1e-11, abs=0)


@pytest.mark.parametrize("hits", [0, 1, 37, 1000])
@pytest.mark.parametrize("log_factor", [0.0, -900.0])
def test_trials_against_the_exact_binomial_interval(hits, log_factor):
    estimate = estimate_from(Tally.of(Draws(np.arange(1000) < hits, log_factor=log_factor)))
    ends = [float(end / Wide.from_log(log_factor)) for end in estimate.interval]
    assert ends == pytest.approx(list(stats.binomtest(hits, 1000).proportion_ci()), rel=1e-7, abs=0)
    assert estimate.standard_error > 0
    assert bool(estimate.warnings) == (hits <= 1)


@pytest.mark.parametrize("hits", [0, 1])
def test_weighted_samples_that_support_nothing_give_no_tight_interval(hits):
    estimate = estimate_from(Tally.of(Draws(np.arange(1000) < hits, np.full(1000, -50.0))))
    assert estimate.warnings
    assert estimate.interval.low == 0
    assert estimate.interval.high > 10 * estimate.value


@pytest.mark.parametrize(
    "draws",
    [Draws(np.arange(1, 1001), per=np.arange(1, 1001)), Draws(np.ones(1000), np.full(1000, -9.0))],
)
def test_samples_that_never_varied_have_no_interval_of_width_zero(draws):
    estimate = estimate_from(Tally.of(draws))
    assert float(estimate.interval.low / estimate.value) == pytest.approx(
        0.025 ** (1 / 1000), rel=1e-9
    )
    assert "alike" in estimate.warnings[0]
