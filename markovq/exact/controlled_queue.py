"""The exact long run of a `ControlledQueue`, whose length is the level of a `LevelChain`."""

import warnings
from functools import cached_property, partial

import numpy as np

from markovq.chain.blocks import LevelChain, Moves
from markovq.chain.chain import Chain
from markovq.chain.wide import Wide, WideArray
from markovq.exact.levels.marks import Marks
from markovq.exact.levels.stationary import LongRun, long_run
from markovq.support.arrays import Ints
from markovq.support.errors import MarkovqWarning
from markovq.traffic.controlled_queue import ControlledQueue

_STEPS_WORTH_ASKING = 200_000
"""A rule that may depend on a jump's size is asked about rare jumps too, up to so many steps."""


class Solution:
    """Each measure is worked out when it is first asked for.

    A state is (length, serving, phase), the last varying fastest.
    """

    def __init__(self, queue: ControlledQueue) -> None:
        self._queue, self._arrivals = queue, queue.arrivals
        self._shape = (queue.buffer + 1, 2, queue.arrivals.phases)
        self._batches: dict[int, WideArray] = {}

    def queue_distribution(self) -> WideArray:
        states = np.arange(len(self._long_run.classes)).reshape(self._shape[0], -1)
        return self._long_run.probabilities[states].sum(axis=1)  # type: ignore[no-any-return]

    def mean_queue(self) -> Wide:
        return (self.queue_distribution() * np.arange(self._shape[0])).sum()  # type: ignore[no-any-return]

    def throughput(self) -> Wide:
        return (self._long_run.probabilities * self._departures()).sum()  # type: ignore[no-any-return]

    def loss_ratio(self) -> Wide:
        return (self._long_run.probabilities * self._losses()).sum() / self._arrivals.mean_rate  # type: ignore[no-any-return]

    @cached_property
    def output(self) -> Marks:
        """The stream of departures."""
        return Marks(self._levels(departs=False), self._levels(departs=True), self._long_run)

    def to_chain(self) -> Chain:
        chain = self._levels().to_chain()
        length, serving, phase = self._coordinates
        return chain.annotated(
            coordinates=np.column_stack(self._coordinates),
            variables=("queue", "serving", "phase"),
            labels={
                "init": int(self._arrivals.stationary.argmax()),
                "empty": length == 0,
                "full": length == self._queue.buffer,
                "serving": serving == 1,
            },
            rewards={
                "queue": length,
                "arrivals": self._arrivals.weighted.sum(axis=1)[phase],
                "departures": self._departures().rounded(),
                "lost": self._losses().rounded(),
            },
        )

    @cached_property
    def _long_run(self) -> LongRun:
        answer = long_run(self._levels(), self._arrivals.stationary)
        if (count := len(np.unique(answer.classes[answer.probabilities > 0]))) > 1:
            warnings.warn(
                f"from empty, the queue settles in one of {count} closed classes by chance: each "
                "measure is an average over them, which no single run would show",
                MarkovqWarning,
                stacklevel=2,
            )
        return answer

    @cached_property
    def _coordinates(self) -> tuple[Ints, ...]:
        return tuple(np.indices(self._shape).reshape(3, -1))

    @cached_property
    def _tails(self) -> WideArray:
        return self._arrivals.tails(self._shape[0])

    def _departures(self) -> WideArray:
        """The chance of a departure from each state."""
        length, serving, phase = self._coordinates
        waiting_or_new = self._tails[:2].sum(axis=2)
        return waiting_or_new[(length == 0).astype(int), phase] * serving  # type: ignore[no-any-return]

    def _losses(self) -> WideArray:
        """The mean number of cells lost in a slot that starts in each state."""
        length, serving, phase = self._coordinates
        room = self._queue.buffer - length + (serving if self._queue.admits_after_service else 0)
        return self._arrivals.excesses(self._shape[0]).sum(axis=2)[room, phase]  # type: ignore[no-any-return]

    def _levels(self, *, departs: bool | None = None) -> LevelChain:
        """All moves, or only those with or without a departure."""
        levels, phases = self._shape[0], 2 * self._shape[2]
        general = self._queue.uniform_from >= self._queue.buffer
        steps = 2 * levels * np.count_nonzero(self._arrivals.switch)
        return LevelChain(
            phases=phases,
            size=levels * phases,
            moves=partial(self._moves, departs),
            rise_tail=lambda k: self._tails[k].sum(axis=2).sum(axis=1),
            regular=range(self._queue.uniform_from, self._queue.buffer - 1),
            least_rise=int(_STEPS_WORTH_ASKING // steps) if general else 0,
        )

    def _moves(self, departs: bool | None, first: int, stop: int, rise: int) -> Moves:
        buffer, phases = self._queue.buffer, self._shape[2]
        batches = self._batches_up_to(min(rise + 2, buffer + 1))
        outcomes = np.nonzero(batches.mantissa)
        pairs, outcome = np.indices(((stop - first) // phases, len(outcomes[0]))).reshape(2, -1)
        length, serving = np.divmod(first // phases + pairs, 2)
        cells, phase, next_phase = (axis[outcome] for axis in outcomes)
        if self._queue.admits_after_service:
            next_length = np.clip(length + cells - serving, 0, buffer)
        else:
            next_length = np.maximum(np.minimum(length + cells, buffer) - serving, 0)
        departure = (serving == 1) & (length + cells > 0)
        kept = slice(None) if departs is None else departure == departs
        step = [array[kept] for array in (length, next_length, serving, phase, next_phase)]
        source = np.ravel_multi_index((length, serving, phase), self._shape)[kept]
        idle = np.ravel_multi_index((next_length, 0, next_phase), self._shape)[kept]
        return Moves(
            np.tile(source, 2),
            np.concatenate([idle, idle + phases]),
            batches[outcomes][np.tile(outcome[kept], 2)] * np.concatenate(self._queue.rule(*step)),
        )

    def _batches_up_to(self, most: int) -> WideArray:
        """D_0 to D_most, the last with all larger batches in it."""
        if most not in self._batches:
            self._batches[most] = self._arrivals.matrices(most)
            self._batches[most][most] = self._tails[most]
        return self._batches[most]
