"""Busy cycles of a walk with constant rates: plain, tilted, or in stages for splitting."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from markovq.chain.passage import ChangeOfMeasure
from markovq.chain.simplex import walk_change
from markovq.chain.walk import Walk
from markovq.simulation.tally import Draws
from markovq.simulation.walks.stepping import UNLIMITED, Paths, Steps, climb
from markovq.support.arrays import Floats, Ints, Mask

_PILOT_DRAWS = 50_000
_LARGEST_BLOCK = 2**18
_BLOCKS_BY_DEFAULT = 25


class WalkSampler(ABC):
    """A sampler of the overflow probability, with blocks sized by a short pilot of fixed seed."""

    pilots_a_block = 100
    default_range = (100, 1_000_000)

    @abstractmethod
    def sample(
        self, rng: np.random.Generator, count: int, budget: int, stop: Mask
    ) -> tuple[Draws, int]:
        """`count` samples, and how many of them were finished within `budget` draws."""

    @abstractmethod
    def change_of_measure(self) -> ChangeOfMeasure:
        """What `sample` does, state by state."""

    @cached_property
    def block(self) -> int:
        never, most = np.zeros(1, dtype=bool), _LARGEST_BLOCK // self.pilots_a_block
        _, finished = self.sample(np.random.default_rng(0), most, _PILOT_DRAWS, never)
        return max(finished * self.pilots_a_block, 1)

    @property
    def default_samples(self) -> int:
        """About half a second's work, rounded down to one digit."""
        samples = int(np.clip(_BLOCKS_BY_DEFAULT * self.block, *self.default_range))
        return samples - samples % int(10 ** (len(str(samples)) - 1))

    def draw(self, rng: np.random.Generator, count: int, stop: Mask) -> dict[str, Draws]:
        return {"overflow_probability": self.sample(rng, count, UNLIMITED, stop)[0]}


class Cycles(WalkSampler):
    """Cycles from the origin, with the `proposed` rates in place of the walk's if there are any.

    The weights are those of the jump chain: at each state, both sets of rates are normalised over
    the moves that are possible there.
    """

    def __init__(self, walk: Walk, level: int, proposed: Floats | None = None) -> None:
        self.walk, self.level, self.weighted = walk, level, proposed is not None
        self.steps = Steps.of(walk, walk.rates if proposed is None else proposed)
        if self.weighted:
            self.default_range = (100, 100_000)

    def sample(
        self, rng: np.random.Generator, count: int, budget: int, stop: Mask
    ) -> tuple[Draws, int]:
        paths = Paths.empty(count, weighted=self.weighted)
        origin = np.empty((0, self.walk.dimension), dtype=np.int64)
        finished = climb(self.steps, origin, (0, self.level), paths, rng, budget, stop)
        log_weights = paths.log_weights if self.weighted else None
        return Draws(paths.totals >= self.level, log_weights), finished

    def change_of_measure(self) -> ChangeOfMeasure:
        return self.change_at(self.level)

    def change_at(self, level: int) -> ChangeOfMeasure:
        """What the same rates do at another level."""
        rates = self.steps.proposed if self.weighted else self.walk.rates
        return walk_change(self.walk, level, lambda _: rates)


class WalkClimber:
    """The walk for splitting, with its total as the height."""

    def __init__(self, walk: Walk, level: int) -> None:
        self.dimension, self.level, self.steps = walk.dimension, level, Steps.of(walk, walk.rates)

    def start(self, rng: np.random.Generator, count: int) -> tuple[Ints, Floats]:
        states = np.zeros((count, self.dimension), dtype=np.int64)
        return states, self.advance(rng, states, 0, 1, np.zeros(1, dtype=bool))

    def advance(
        self, rng: np.random.Generator, states: Ints, floor: float, ceiling: float, stop: Mask
    ) -> Floats:
        paths = Paths.empty(len(states), weighted=False)
        bounds = math.floor(max(floor, 0)), math.ceil(min(ceiling, self.level))
        climb(self.steps, states, bounds, paths, rng, UNLIMITED, stop)
        heights = paths.totals.astype(np.float64)
        heights[paths.totals == 0] = -np.inf
        heights[paths.totals >= self.level] = np.inf
        return heights
