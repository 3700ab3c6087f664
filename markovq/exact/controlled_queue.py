"""The exact long run of a `ControlledQueue`, whose length is the level of a `LevelChain`.

The solver shortens the batches that are too rare to matter to the flow between lengths. A rule can
still make them matter, so each measure is checked against a bound on what they could change.
"""

import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from markovq.chain.blocks import LevelChain, Moves
from markovq.chain.chain import Chain
from markovq.chain.wide import Wide, WideArray
from markovq.chain.wide.arrays import group_sums, joined
from markovq.exact.budget import MOST_OPERATIONS, Budget
from markovq.exact.levels import shortened
from markovq.exact.levels.marks import Marks
from markovq.exact.levels.stationary import LongRun, long_run
from markovq.support.arrays import Ints
from markovq.support.errors import MarkovqWarning
from markovq.traffic.controlled_queue import ControlledQueue

_STEPS_WORTH_ASKING = 200_000
"""A rule that sees jumps is asked about rare ones too, up to so many steps, from the outset."""
_MOST_STEPS = 5 * 10**7
"""And up to so many when a measure is in doubt: about a minute of a rule in Python."""
_OPERATIONS_A_STEP = 1000
_FURTHER = 4
_NEGLIGIBLE = 1e-13


class _Attempt(NamedTuple):
    """The long run with the jumps beyond some size shortened."""

    run: LongRun
    missed: WideArray
    """For each state, a bound on what `run` lacks of its share."""
    shares: WideArray
    """Those of `run`, with a full buffer that it never reaches put in."""
    doubt: WideArray
    """For each state, a bound on the error of `shares`."""


class Solution:
    """Each measure is worked out when it is first asked for.

    A state is (length, serving, phase), the last varying fastest.
    """

    def __init__(self, queue: ControlledQueue) -> None:
        self._queue, self._arrivals = queue, queue.arrivals
        self._shape = (queue.buffer + 1, 2, queue.arrivals.phases)
        self._batches: dict[int, WideArray] = {}
        self._budget = Budget(
            "asking the rule about each step", "lower the buffer", MOST_OPERATIONS
        )
        self._least_rise = 0
        if queue.sees_jumps:
            self._least_rise = self._arrivals.largest or _STEPS_WORTH_ASKING // self._steps(1)

    def queue_distribution(self) -> WideArray:
        return self._measured("queue_distribution", self._by_length)  # type: ignore[no-any-return]

    def mean_queue(self) -> Wide:
        return self._mean("mean_queue", lambda: self._coordinates[0])

    def throughput(self) -> Wide:
        return self._mean("throughput", self._departures)

    def loss_ratio(self) -> Wide:
        return self._mean("loss_ratio", self._losses) / self._arrivals.mean_rate  # type: ignore[no-any-return]

    @cached_property
    def output(self) -> Marks:
        """The stream of departures."""

        def is_settled(attempt: _Attempt) -> bool:
            # At a low frequency a state counts by its share times how long it is remembered.
            if not attempt.missed.sum():
                return True
            memory = shortened.visits_before_likeliest(self._levels(), attempt.run, attempt.missed)
            return bool(memory.sum() <= _NEGLIGIBLE)

        run = self._settled("the output's spectrum or autocorrelation", is_settled).run
        return Marks(self._levels(departs=False), self._levels(departs=True), run)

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

    def _mean(self, name: str, reward: Callable[[], WideArray | Ints]) -> Wide:
        """`reward` is made after the solve, which is what refuses a buffer that is too long."""
        return self._measured(name, lambda shares: (shares * reward()).sum())  # type: ignore[no-any-return]

    def _measured(self, name: str, measure: Callable[[WideArray], Any]) -> Any:
        """A linear `measure` of the long run."""

        def is_settled(attempt: _Attempt) -> bool:
            # The doubt is itself to be trusted only if the lengths that jumps start from are right.
            if not (total := attempt.doubt.sum()):
                return True
            return total <= _NEGLIGIBLE and all(
                np.all(part(attempt.doubt) <= part(attempt.shares) * _NEGLIGIBLE)
                for part in (measure, lambda shares: self._by_length(shares)[:-1])
            )

        return measure(self._settled(name, is_settled).shares)

    def _settled(self, what: str, is_settled: Callable[[_Attempt], bool]) -> _Attempt:
        """Follow the jumps ever further, until an attempt will do for `what`."""
        while not is_settled(attempt := self._attempt):
            rise = attempt.run.rise * _FURTHER
            if self._steps(rise) > _MOST_STEPS:
                warnings.warn(
                    f"{what} may be wrong: batches of over {attempt.run.rise:,} cells were cut "
                    "short, and could change it for all their rarity. To follow them all would "
                    f"take {self._steps(self._shape[0]):.0e} steps: lower the buffer",
                    MarkovqWarning,
                    stacklevel=2,
                )
                break
            self._least_rise = rise
            del self._attempt
        return attempt

    @cached_property
    def _attempt(self) -> _Attempt:
        chain, run = self._levels(), self._long_run()
        shares, none = run.probabilities, run.probabilities * 0
        if not shortened.any_shortened(chain, run):
            return _Attempt(run, none, shares, none)
        missed = none
        if not shares[-chain.phases :].sum():
            full = shortened.visits_at_top(chain, self._inflow_when_full(shares))
            missed = joined(none[: -chain.phases], full)
            shares = (shares + missed) / (1 + full.sum())
        if not self._queue.sees_jumps:
            return _Attempt(run, missed, shares, none)
        doubt = shortened.error_bound(chain, run)
        return _Attempt(run, doubt, shares, doubt)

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

    def _inflow_when_full(self, shares: WideArray) -> WideArray:
        """The flow into each state of a full buffer, by batches of every size."""
        length, serving, phase = self._coordinates
        able = (shares > 0) & (self._queue.admits_after_service | (serving == 0))
        sources = np.flatnonzero(able)
        flows = self._tails[self._room()[sources], phase[sources]] * shares[sources][:, None]
        row, next_phase = np.nonzero(flows.mantissa)
        source, phases = sources[row], self._shape[2]
        full = np.full(len(source), self._queue.buffer)
        chances = self._queue.rule(length[source], full, serving[source], phase[source], next_phase)
        return joined(
            *(group_sums(flows[row, next_phase] * c, next_phase, phases) for c in chances)
        )

    def _steps(self, rise: int) -> int:
        """How many the rule is asked about, if jumps are followed so far."""
        levels = self._shape[0]
        return 2 * levels * min(rise, levels) * int(np.count_nonzero(self._arrivals.switch))

    def _by_length(self, shares: WideArray) -> WideArray:
        return shares[np.arange(len(shares)).reshape(self._shape[0], -1)].sum(axis=1)  # type: ignore[no-any-return]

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
        excesses = self._arrivals.excesses(self._shape[0]).sum(axis=2)
        return excesses[self._room(), self._coordinates[2]]  # type: ignore[no-any-return]

    def _room(self) -> Ints:
        """The most cells that a slot admits, from each state."""
        length, serving, _ = self._coordinates
        return self._queue.buffer - length + (serving if self._queue.admits_after_service else 0)

    def _levels(self, *, departs: bool | None = None) -> LevelChain:
        """All moves, or only those with or without a departure."""
        levels, phases = self._shape[0], 2 * self._shape[2]
        return LevelChain(
            phases=phases,
            size=levels * phases,
            moves=partial(self._moves, departs),
            rise_tail=lambda k: self._tails[k].sum(axis=2).sum(axis=1),
            regular=range(self._queue.uniform_from, self._queue.buffer - 1),
            least_rise=self._least_rise,
        )

    def _moves(self, departs: bool | None, first: int, stop: int, rise: int) -> Moves:
        if self._queue.sees_jumps:
            self._budget.foresee(self._steps(rise) * _OPERATIONS_A_STEP)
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
