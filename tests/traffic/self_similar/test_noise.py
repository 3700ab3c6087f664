from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import toeplitz

from markovq.support.errors import MarkovqError, TooLargeError
from markovq.traffic.self_similar import noise
from markovq.traffic.self_similar.noise import (
    autocovariance,
    fractional_noise,
    paxson_spectrum,
    spectrum,
)


@pytest.mark.parametrize("hurst", [0.01, 0.3, 0.5000001, 0.83, 0.999])
def test_autocovariance_against_its_definition_in_60_digits(hurst):
    found = autocovariance(2**18, hurst)
    with localcontext(prec=60):
        power = 2 * Decimal(hurst)
        for lag in map(Decimal, [0, 1, 2, 3, 1023, 1024, 2**18 - 1]):
            truth = ((lag + 1) ** power - 2 * lag**power + abs(lag - 1) ** power) / 2
            assert found[int(lag)] == pytest.approx(float(truth), rel=1e-14, abs=0)


@pytest.mark.parametrize("hurst", [0.2, 0.5, 0.8])
def test_the_spectrum_is_the_transform_of_the_autocovariance(hurst):
    for lag, truth in enumerate(autocovariance(3, hurst)):
        integral = quad(lambda f, k=lag: spectrum(f, hurst) * np.cos(k * f), 0, np.pi)[0]
        assert integral / np.pi == pytest.approx(truth, abs=1e-7)


@pytest.mark.parametrize("hurst", [0.5, 0.7, 0.95])
def test_paxsons_sum_is_within_half_a_percent_of_the_spectrum(hurst):
    frequencies = np.geomspace(1e-6, np.pi, 50)
    assert paxson_spectrum(frequencies, hurst) == pytest.approx(spectrum(frequencies, hurst), 0.005)


def covariance_of(monkeypatch, size, hurst, generator):
    """A generator is linear in its normals, so unit vectors in their place reveal its law."""

    class Unit:
        def __init__(self, position):
            self.position = position

        def standard_normal(self, count):
            return (np.arange(count) == self.position).astype(float)

    monkeypatch.setattr(noise, "random_stream", Unit)
    draws = [fractional_noise(size, hurst, generator=generator, rng=k) for k in range(4 * size + 4)]
    return np.transpose(draws) @ draws


@pytest.mark.parametrize("size", [1, 2, 13, 32])
@pytest.mark.parametrize("hurst", [0.02, 0.5, 0.83, 0.99])
def test_exact_generator_against_theory(monkeypatch, size, hurst):
    found = covariance_of(monkeypatch, size, hurst, "exact")
    assert found == pytest.approx(toeplitz(autocovariance(size, hurst)), rel=1e-12, abs=1e-14)


@pytest.mark.parametrize("size", [63, 64])
def test_paxsons_generator_lacks_the_variance_of_the_mean(monkeypatch, size):
    found = covariance_of(monkeypatch, size, 0.83, "paxson")
    assert found.sum() == pytest.approx(0, abs=1e-10)
    assert found[0, 0] == pytest.approx(1 - size ** (2 * 0.83 - 2), rel=0.04)
    assert found[0, 0] - found[0, 1] == pytest.approx(1 - autocovariance(2, 0.83)[1], rel=0.005)


@pytest.mark.parametrize(("hurst", "agrees"), [(0.8, True), (0.78, False)])
def test_sample_autocovariance_against_theory(hurst, agrees):
    rng = np.random.default_rng(1)
    traces = np.array([fractional_noise(512, hurst, rng=rng) for _ in range(1000)])
    lags = [0, 1, 2, 10, 100]
    products = np.array([(traces[:, : 512 - k] * traces[:, k:]).mean(axis=1) for k in lags])
    errors = (products.mean(axis=1) - autocovariance(512, 0.8)[lags]) / products.std(axis=1)
    assert (np.abs(errors).max() * 1000**0.5 < 4) == agrees


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hurst": 1}, "hurst = 1 must be below 1"),
        ({"hurst": float("nan")}, "hurst = nan"),
        ({"size": 0}, "size = 0 must be at least 1"),
        ({"generator": "fft"}, "'exact' or 'paxson'"),
        ({"rng": -1}, "the seed -1"),
    ],
)
def test_bad_requests_are_named(keys, message):
    with pytest.raises(MarkovqError, match=message):
        fractional_noise(**{"size": 8, "hurst": 0.7} | keys)


def test_a_trace_beyond_memory_is_refused():
    with pytest.raises(TooLargeError, match="TB of memory"):
        fractional_noise(10**12, 0.7)
