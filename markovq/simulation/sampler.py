"""What a method must give to be run, and how it sizes its work."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from markovq.simulation.tally import Draws
from markovq.support.arrays import Mask


class Sampler(Protocol):
    """Draws independent samples of one or more measures. It must pickle, to reach a cluster."""

    @property
    def block(self) -> int:
        """Samples in a full block: some tens of milliseconds of work, judged without a clock."""

    @property
    def default_samples(self) -> int:
        """Samples to take when neither a count nor an error is asked for."""

    def draw(
        self, rng: np.random.Generator, count: int, stop: Mask
    ) -> Mapping[str, Draws | list[Draws]]:
        """`count` samples of each measure; a measure that is a vector has a list.

        Long loops poll ``stop[0]`` and return anything at all once it is set.
        """


def new_stop() -> Mask:
    """A flag for loops to poll. It is an array, so that a running kernel sees it being set."""
    return np.zeros(1, dtype=bool)


def round_count(samples: float, bounds: tuple[int, int]) -> int:
    """A default number of samples: within `bounds`, and with one digit."""
    return int(float(f"{np.clip(samples, *bounds):.1g}"))
