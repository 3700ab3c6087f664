"""Running a sampler in fixed blocks until it has enough samples or enough accuracy.

Block k has its own random stream and a size that depends on k alone, and blocks are merged in
order. So a seed gives the same digits on one thread, on many, or on a cluster.
"""

from collections import deque
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from markovq.simulation.estimate import Estimate, estimate_from
from markovq.simulation.tally import Draws, Tally
from markovq.support.arrays import Mask
from markovq.support.progress import Progress

Estimates: TypeAlias = dict[str, Estimate | tuple[Estimate, ...]]
_Tallies: TypeAlias = dict[str, Tally | list[Tally]]

PARTIAL = "partial: the run was interrupted"
_FIRST_BLOCK_SHARE = 64
_MOST_SAMPLES_OVER_DEFAULT = 10_000
_FEWEST_SAMPLES_TO_STOP = 30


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


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a simulation. `partial` holds the estimates from the finished blocks."""

    def __init__(self, partial: Any) -> None:
        super().__init__()
        self.partial = partial


@dataclass(frozen=True, kw_only=True)
class Run:
    """How much to simulate, from which seed, and where. With both limits, the first met ends it."""

    seed: int
    samples: int | None = None
    relative_error: float | None = None
    jobs: int = 1
    executor: Executor | None = None
    progress: Progress | None = None
    """Called with the share of the work that is done."""

    def generator(self, *key: int) -> np.random.Generator:
        """The stream for `key`. Blocks use (0, k), so pilots and the like start from 1."""
        return _generator(self.seed, key)

    def estimate(self, sampler: Sampler) -> Estimates:
        """Each of the sampler's measures."""
        limit = self.samples or sampler.default_samples * (
            _MOST_SAMPLES_OVER_DEFAULT if self.relative_error else 1
        )
        total: _Tallies = {}
        done = 0
        try:
            with closing(self._blocks(sampler, limit)) as blocks:
                for count, tallies in blocks:
                    total, done = _merged(total, tallies), done + count
                    share = max(done / limit, self._share_of_accuracy(total, done))
                    if self.progress:
                        self.progress(min(share, 1.0))
                    if share >= 1:
                        break
        except KeyboardInterrupt:
            if not total:
                raise
            raise Interrupted(_estimates(total, PARTIAL)) from None
        if self.relative_error and self._worst_error(total) > self.relative_error:
            return _estimates(total, self.missed_error(f"{done:,} samples"))
        return _estimates(total)

    def missed_error(self, spent: str) -> str:
        """The warning for a run that ended short of its `relative_error`."""
        return f"a relative error of {self.relative_error:g} was not reached in {spent}"

    def _share_of_accuracy(self, total: _Tallies, done: int) -> float:
        if not self.relative_error or done < _FEWEST_SAMPLES_TO_STOP:
            return 0.0
        return min(self.relative_error / max(self._worst_error(total), 1e-100), 1.0) ** 2

    @staticmethod
    def _worst_error(total: _Tallies) -> float:
        """Vectors are left out, since an entry near 0 would never reach a relative error."""
        scalars = [tally for tally in total.values() if isinstance(tally, Tally)]
        errors = [
            estimate_from(tally).relative_error if tally.hits >= _FEWEST_SAMPLES_TO_STOP else np.inf
            for tally in scalars
        ]
        return max(errors, default=np.inf)

    def _blocks(self, sampler: Sampler, limit: int) -> Generator[tuple[int, _Tallies], None, None]:
        """Finished blocks in order. Even one job gets a thread: this one must hear Ctrl-C."""
        stop = np.zeros(1, dtype=bool)
        executor = self.executor or ThreadPoolExecutor(self.jobs)
        pending: deque[tuple[int, Future[_Tallies]]] = deque()
        try:
            for index, count in enumerate(_block_sizes(sampler.block, limit)):
                future = executor.submit(_tally_block, sampler, self.seed, index, count, stop)
                pending.append((count, future))
                if len(pending) > 2 * self.jobs or index == 0:
                    yield pending[0][0], pending[0][1].result()
                    pending.popleft()
            for count, future in pending:
                yield count, future.result()
        finally:
            stop[0] = True
            for _, future in pending:
                future.cancel()
            if not self.executor:
                executor.shutdown()


def _generator(seed: int, key: Sequence[int]) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def _block_sizes(full: int, limit: int) -> Iterator[int]:
    """Small blocks first, so that a short run is shared out and a slow one soon has an estimate."""
    size = max(full // _FIRST_BLOCK_SHARE, 1)
    while limit > 0:
        yield min(size, limit)
        limit, size = limit - size, min(2 * size, max(full, 1))


def _tally_block(sampler: Sampler, seed: int, index: int, count: int, stop: Mask) -> _Tallies:
    drawn = sampler.draw(_generator(seed, (0, index)), count, stop)
    if stop[0]:
        return {}
    return {
        name: Tally.of(draws) if isinstance(draws, Draws) else [Tally.of(d) for d in draws]
        for name, draws in drawn.items()
    }


def _merged(total: _Tallies, block: _Tallies) -> _Tallies:
    def merge(old: Any, new: Any) -> Any:
        return old + new if isinstance(old, Tally) else list(map(merge, old, new))

    return {name: merge(total[name], new) if total else new for name, new in block.items()}


def _estimates(total: _Tallies, *warnings: str) -> Estimates:
    def one(tally: Tally) -> Estimate:
        return estimate_from(tally).warned(*warnings)

    return {
        name: one(tally) if isinstance(tally, Tally) else tuple(map(one, tally))
        for name, tally in total.items()
    }
