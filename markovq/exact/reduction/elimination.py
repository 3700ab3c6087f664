"""Running a tree of fronts: memory, threads, and slices short enough for Ctrl-C to be heard."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from threading import Event

import numpy as np

from markovq.chain.wide import WideArray
from markovq.chain.wide_product import Span, Tiles, new_tiles
from markovq.exact.reduction import assembly
from markovq.exact.reduction.assembly import Job, Store, Workspace
from markovq.exact.reduction.front import PANEL, Front, eliminate, make_room
from markovq.exact.reduction.lanes import place_blocks, split_into_lanes
from markovq.exact.reduction.system import DivergenceError, System
from markovq.exact.reduction.tree import Rows, Tree
from markovq.exact.threads import run_all, serial_blas, solver_pool, solver_threads
from markovq.support.arrays import Ints
from markovq.support.resources import require_memory

_SLICE = 1e8
"""Nanoseconds in compiled code before Python has a turn."""
_LARGE = 2e6
"""Nanoseconds from which a front is eliminated panel by panel, its rows shared among threads."""
_STRIP = 256
"""Rows in one such share. It is fixed, so that the digits do not depend on the threads."""
_BYTES = 16
"""For an entry, if every front turns out wide."""


class Elimination:
    """One numeric pass over a tree, which keeps a corner of `kept` rows and columns of each front.

    Work that would not fit in memory is refused on construction.
    """

    def __init__(
        self, system: System, rows: Rows, tree: Tree, kept: tuple[Ints, Ints], *, split: bool = True
    ) -> None:
        self._work = tree.nanoseconds()
        self._lanes = split_into_lanes(tree, self._work, solver_threads() if split else 1)
        self._stopped = Event()
        (pivots, rest), extra = tree.sizes(), system.columns.shape[1]
        self._sizes = [int((pivots + rest)[lane].max(initial=0)) for lane in self._lanes]
        block_start, block_room = place_blocks(tree, self._lanes, rest * (rest + extra))
        factor_end = np.cumsum(kept[0] * kept[1])
        at_once = max(sum(size**2 for size in self._sizes[:-1]), self._sizes[-1] ** 2)
        require_memory(
            _BYTES * (block_room + int(factor_end[-1]) + at_once),
            f"eliminating {system.size:,} states (up to {max(self._sizes):,} at once)",
            cure="make the chain smaller, or simulate it",
        )
        self.job = Job(
            rows,
            np.require(system.columns, np.float64, ("C", "W")),
            system.exits,
            tree,
            np.zeros(len(pivots), dtype=bool),
            Store(*_room(block_room), block_start, rest, rest + extra),
            Store(*_room(factor_end[-1]), factor_end - kept[0] * kept[1], *kept),
        )

    def run(self) -> Job:
        """Eliminate every front."""
        with self._pool() as pool:
            lanes = range(len(self._lanes) - 1)
            run_all(pool, [partial(self._run_lane, lane, None) for lane in lanes])
            self._run_lane(-1, pool)
        return self.job

    def front_by_front(self) -> Iterator[int]:
        """Eliminate the fronts of an unsplit tree, pausing while each one's block can be read."""
        workspace = self._workspace(-1)
        with self._pool() as pool:
            for index in range(len(self._work)):
                self._run_fronts(np.array([index]), workspace, pool)
                yield index

    @contextmanager
    def _pool(self) -> Iterator[Executor | None]:
        with serial_blas, solver_pool(worthwhile=self._work.sum() > 2 * _LARGE) as pool:
            try:
                yield pool
            finally:
                self._stopped.set()

    def _workspace(self, lane: int) -> Workspace:
        size, states = self._sizes[lane], len(self.job.columns)
        width = size + self.job.columns.shape[1]
        places = np.empty(states, np.int32), np.empty(width, np.uint32)
        return Workspace(*_room(size * width), *places, new_tiles())

    def _run_lane(self, lane: int, pool: Executor | None) -> None:
        fronts, workspace = self._lanes[lane], self._workspace(lane)
        large, slices = self._work[fronts] >= _LARGE, np.cumsum(self._work[fronts]) // _SLICE
        cuts = np.flatnonzero(large[1:] | large[:-1] | (slices[1:] != slices[:-1])) + 1
        for first, last in pairwise([0, *cuts, len(fronts)]):
            if first < last and not self._stopped.is_set():
                self._run_fronts(fronts[first:last], workspace, pool)

    def _run_fronts(self, fronts: Ints, workspace: Workspace, pool: Executor | None) -> None:
        if self._work[fronts[0]] >= _LARGE:
            self._run_large(int(fronts[0]), workspace, pool)
        elif not assembly.eliminate_fronts(self.job, fronts, workspace):
            raise DivergenceError

    def _run_large(self, index: int, workspace: Workspace, pool: Executor | None) -> None:
        job = self.job
        front = assembly.front_in(workspace, job, index)
        assembly.assemble(front, job, index, workspace)
        size, pivots = len(front.values), int(job.tree.first[index + 1] - job.tree.first[index])
        for panel in _spans(0, pivots, PANEL):
            if self._stopped.is_set():
                return
            if not eliminate(front, panel, True, (size, size), workspace.tiles):
                raise DivergenceError
            make_room(front, (panel[1], size), panel)
            tiles = None if pool else workspace.tiles
            strips = _spans(panel[1], size, _STRIP)
            run_all(pool, [partial(_send_strip, front, rows, panel, tiles) for rows in strips])
        assembly.put_away(front, job, index)


def stored(job: Job, store: Store, index: int) -> WideArray:
    """The matrix that a store holds for one front."""
    shape = store.height[index], store.width[index]
    entries = slice(store.start[index], store.start[index] + shape[0] * shape[1])
    exponents = store.exponents[entries].reshape(shape) if job.wide[index] else 0
    return WideArray.from_parts(store.values[entries].reshape(shape), exponents)


def _send_strip(front: Front, rows: Span, panel: Span, tiles: Tiles | None) -> None:
    eliminate(front, panel, False, rows, tiles or new_tiles())


def _room(entries: int) -> tuple[np.ndarray, np.ndarray]:
    return np.empty(entries), np.empty(entries, np.int64)


def _spans(first: int, last: int, length: int) -> list[Span]:
    return [(start, min(start + length, last)) for start in range(first, last, length)]
