"""Exact fractional noise against the FFT and the normals that it cannot do without."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import fft

from markovq.traffic.self_similar.hurst import hurst
from markovq.traffic.self_similar.noise import fractional_noise
from validation.benchmarks.harness import Row, measure

POINTS = 2**22
SLOTS = 10**8


def _exact_noise() -> Callable[[], Any]:
    return lambda: len(fractional_noise(POINTS, 0.83, rng=1))


def _normals_and_fft() -> Callable[[], Any]:
    return lambda: len(fft.rfft(np.random.default_rng(1).standard_normal(2 * POINTS)))


def _streamed_hurst() -> Callable[[], Any]:
    rng = np.random.default_rng(1)
    return lambda: hurst(rng.integers(0, 5, 10**6) for _ in range(SLOTS // 10**6)).value


def rows() -> Iterator[Row]:
    ours, peer = measure(_exact_noise), measure(_normals_and_fft)
    ratio = ours.seconds / peer.seconds
    yield Row(
        "2^22 points of exact fractional noise",
        ours.described(),
        f"2^23 normals and their real FFT: {peer.described()}",
        f"{ratio:.2f} times",
        "at most 5 times",
        ratio <= 5,
    )
    streamed = measure(_streamed_hurst, repeats=1)
    yield Row(
        "Hurst parameter of a stream of 1e8 counts",
        streamed.described(),
        "",
        f"{streamed.peak_megabytes:.0f} MB",
        "under 500 MB",
        streamed.peak_megabytes < 500,
    )
