"""State reduction (Grassmann, Taksar and Heyman) from the bottom level up.

Row i is reduced by the states below it, one after another, until it says where the chain first
lands above i. Its pivot is the sum of that, so nothing is subtracted. As a step falls one level at
most, a row meets only the rows of its own level and the one below: those are all that is kept.

A state with nowhere to go is the highest of a closed class. It is made to stop the chain.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markovq.chain.blocks import STOP, LevelChain
from markovq.chain.wide import WideArray
from markovq.exact.levels.rows import Rows, add_row, append, mark_runs, take
from markovq.exact.levels.scaled import Scaled, balanced, plus
from markovq.support.arrays import Floats, Ints, Mask
from markovq.support.kernels import borrowing, internal
from markovq.support.resources import require_memory

CURE = "lower the buffer or the level, or use simulate"

_BYTES_PER_STATE = 200
_BYTES_PER_ENTRY = 25


class Reduced(NamedTuple):
    """What the reduction of some levels leaves."""

    states: range
    falls: Floats
    """For each state, log10 of its likeliest move to the level below."""
    returns: Rows
    """For each state, its expected visits to lower ones before it is next at or above itself."""


class Reduction:
    """One pass over a finite chain, with the walk from `start` carried along.

    Once state i is reduced, ``visits[i]`` counts the walk's visits to it before any state above,
    and, if i is among the `cuts`, ``reached[i]`` is the chance of entering i or any state above.
    """

    def __init__(self, chain: LevelChain, start: WideArray, rise: int, cuts: Ints) -> None:
        require_room(chain)
        self._chain, self._rise = chain, rise
        self.visits, self.reached = Scaled.of(start, chain.states), Scaled.zeros(chain.states)
        self.closed = np.zeros(chain.states, dtype=bool)
        self._is_cut = np.zeros(chain.states, dtype=bool)
        self._is_cut[cuts] = True

    def __iter__(self) -> Iterator[Reduced]:
        phases = self._chain.phases
        width = 2 * phases + 1
        exits, pivots = Rows.empty(2 * phases, width), Scaled.zeros(2 * phases)
        given, walk = None, _Walk(self.visits, self.reached, self._is_cut, self.closed)
        for states in self._chain.slices(self._rise):
            if given is None or not given.serves_for(self._chain, states):
                given = _Slice.of(self._chain, states, self._rise)
            if given.width > width:
                what = f"levels of {phases:,} states"
                require_memory(2 * phases * given.width * _BYTES_PER_ENTRY, what, cure=CURE)
                exits, width = exits.widened(given.width), given.width
            returns, row = Rows.empty(len(states), 2 * phases), Scaled.zeros(width)
            shift = states.start - given.states.start
            _reduce(given.rows, states.start, shift, exits, pivots, returns, walk, row)
            yield Reduced(states, given.falls, returns)


def require_room(chain: LevelChain, returns_per_state: float = 0) -> None:
    """Refuse a chain whose reduction would not fit in memory."""
    size = chain.states * (_BYTES_PER_STATE + int(returns_per_state * _BYTES_PER_ENTRY))
    size += 4 * chain.phases**2 * _BYTES_PER_ENTRY
    require_memory(size, f"{chain.levels:,} levels of {chain.phases:,} states", cure=CURE)


class _Slice(NamedTuple):
    """The moves of some levels, ready for the kernel."""

    states: range
    rows: Rows
    falls: Floats
    width: int
    """The room that a row needs: the level below, up to the farthest move, and `STOP`."""
    highest: int

    @classmethod
    def of(cls, chain: LevelChain, states: range, rise: int) -> "_Slice":
        source, destination, probability = chain.moves(states.start, states.stop, rise)
        kept = np.flatnonzero(probability.mantissa)
        kept = kept[np.argsort(source[kept], kind="stable")]
        source, probability = source[kept] - states.start, probability[kept]
        destination = destination[kept].astype(np.int64, copy=False)
        offsets = destination - (states.start + (source // chain.phases - 1) * chain.phases)
        onward, highest = destination != STOP, int(destination.max(initial=0))
        if offsets[onward].min(initial=0) < 0 or highest >= chain.states:
            raise IndexError("a move falls more than one level, or leaves the chain")
        falls, down = np.full(len(states), -np.inf), onward & (offsets < chain.phases)
        np.maximum.at(falls, source[down], probability[down].log10)
        bounds = np.searchsorted(source, np.arange(len(states) + 1))
        runs = np.zeros(len(source), dtype=np.uint8)
        rows = Rows(bounds[:-1], bounds[1:], destination, *Scaled.of(probability), runs)
        return cls(states, rows, falls, int(offsets[onward].max(initial=0)) + 2, highest)

    def serves_for(self, chain: LevelChain, states: range) -> bool:
        """Whether the higher `states` have these same moves, shifted."""
        highest = max(self.highest + states.start - self.states.start, states[-1])
        regular = self.states.start // chain.phases in chain.regular
        return (
            regular and len(states) == len(self.states) and highest // chain.phases in chain.regular
        )


class _Walk(NamedTuple):
    visits: Scaled
    reached: Scaled
    is_cut: Mask
    closed: Mask


@borrowing
def _reduce(
    given: Rows,
    first: int,
    shift: int,
    exits: Rows,
    pivots: Scaled,
    returns: Rows,
    walk: _Walk,
    row: Scaled,
) -> None:
    """`exits` and `pivots` are rings that hold two levels. `row` is zero between states."""
    ring = len(exits.first)
    phases, span = ring // 2, len(row.mantissa)
    for index in range(len(given.first)):
        state = first + index
        base = (state // phases - 1) * phases
        low, high = add_row(row, base - shift, given, index, 1.0, 0)
        for lower in range(base + low, state):
            if row.mantissa[lower - base] > 0:
                mantissa, scale = take(row, lower - base)
                slot = lower % ring
                high = max(high, add_row(row, base, exits, slot, mantissa, scale)[1])
                visits = mantissa / pivots.mantissa[slot]
                append(returns, index, lower, visits, scale - pivots.scale[slot])
        row.mantissa[state - base] = 0
        above = max(low, state - base + 1), high
        walk.closed[state] = not _store_exits(row, base, above, state % ring, exits, pivots)
        _pass_on(walk, state, base + span, exits, pivots)


@internal
def _store_exits(
    row: Scaled, base: int, above: tuple[int, int], slot: int, exits: Rows, pivots: Scaled
) -> bool:
    """Move what is left of `row` into the ring, as a distribution. Was there anything?"""
    stopped, stopped_scale = take(row, len(row.mantissa) - 1)
    pivot, pivot_scale = stopped, stopped_scale
    for at in range(above[0], above[1]):
        pivot, pivot_scale = plus(pivot, pivot_scale, row.mantissa[at], row.scale[at])
    leaves = pivot > 0
    if not leaves:
        pivot, pivot_scale, stopped, stopped_scale = 1.0, 0, 1.0, 0
    pivot, pivot_scale = balanced(pivot, pivot_scale)
    pivots.mantissa[slot], pivots.scale[slot] = pivot, pivot_scale
    exits.last[slot] = exits.first[slot]
    for at in range(above[0], above[1]):
        if row.mantissa[at] > 0:
            mantissa, scale = take(row, at)
            append(exits, slot, base + at, mantissa / pivot, scale - pivot_scale)
    if stopped > 0:
        append(exits, slot, STOP, stopped / pivot, stopped_scale - pivot_scale)
    mark_runs(exits, slot)
    return leaves


@internal
def _pass_on(walk: _Walk, state: int, horizon: int, exits: Rows, pivots: Scaled) -> None:
    """From `state` up, ``walk.visits`` holds where the walk first lands. Move it past `state`."""
    mantissas, scales = walk.visits
    if walk.is_cut[state]:
        total, total_scale = 0.0, 0
        for above in range(state, min(horizon, len(mantissas))):
            total, total_scale = plus(total, total_scale, mantissas[above], scales[above])
        walk.reached.mantissa[state], walk.reached.scale[state] = total, total_scale
    slot = state % len(exits.first)
    mass, scale = balanced(mantissas[state], scales[state])
    for entry in range(exits.first[slot], exits.last[slot]):
        at = exits.column[entry]
        if at != STOP:
            mantissas[at], scales[at] = plus(
                mantissas[at], scales[at], mass * exits.mantissa[entry], scale + exits.scale[entry]
            )
    mantissas[state], scales[state] = mass / pivots.mantissa[slot], scale - pivots.scale[slot]


class Returns:
    """The `returns` of a whole reduction: all that the way back down needs."""

    def __init__(self, chain: LevelChain) -> None:
        self._chain = chain
        self._slices: list[tuple[int, Rows]] = []

    def add(self, reduced: Reduced) -> None:
        rows = reduced.returns.packed()
        self._slices.append((reduced.states.start, rows))
        # Level 0 has nothing below it, so only the second slice shows how full the rows are.
        if len(self._slices) <= 2:
            require_room(self._chain, len(rows.column) / len(reduced.states))

    def spread(self, visits: Scaled, classes: Ints | None = None) -> WideArray:
        """All visits, from those before any higher state. Class numbers travel down with them."""
        classes = np.zeros(self._chain.states, dtype=np.int64) if classes is None else classes
        for first, rows in reversed(self._slices):
            _spread(rows, first, visits, classes)
        return visits.wide()


@borrowing
def _spread(returns: Rows, first: int, values: Scaled, classes: Ints) -> None:
    mantissas, scales = values
    for index in range(len(returns.first) - 1, -1, -1):
        state = first + index
        mass, scale = balanced(mantissas[state], scales[state])
        if mass == 0:
            continue
        for entry in range(returns.first[index], returns.last[index]):
            at, share = returns.column[entry], mass * returns.mantissa[entry]
            mantissas[at], scales[at] = plus(
                mantissas[at], scales[at], share, scale + returns.scale[entry]
            )
            classes[at] = classes[state]
