"""State reduction (Grassmann, Taksar and Heyman) from the bottom level up.

Row i is reduced by the states below it, one after another, until it says where the chain first
lands above i. Its pivot is the sum of that, so nothing is subtracted. As a step falls one level at
most, a row meets only the rows of its own level and the one below: those are all that is kept.

A state with nowhere to go is the highest of a closed class. It is made to stop the chain.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markovq.chain.blocks import STOP, LevelChain, Moves
from markovq.chain.wide import WideArray
from markovq.exact.levels.scaled import Scaled, balanced, plus
from markovq.support.arrays import Floats, Ints, Mask
from markovq.support.kernels import inlined, kernel
from markovq.support.resources import require_memory

CURE = "lower the buffer or the level, or use simulate"

_BYTES_PER_STATE = 200
_BYTES_PER_ENTRY = 24


class Rows(NamedTuple):
    """Sparse rows. Row i is the entries ``first[i]`` to ``last[i] - 1``."""

    first: Ints
    last: Ints
    column: Ints
    mantissa: Floats
    scale: Ints

    @classmethod
    def empty(cls, count: int, width: int) -> "Rows":
        first, size = np.arange(count) * width, count * width
        column, scale = np.empty(size, dtype=np.int64), np.empty(size, dtype=np.int64)
        return cls(first, first.copy(), column, np.empty(size), scale)

    def entries(self) -> Ints:
        """The places of all entries, row by row."""
        lengths = self.last - self.first
        return np.arange(lengths.sum()) + np.repeat(self.last - lengths.cumsum(), lengths)

    def packed(self) -> "Rows":
        """The same rows, without the room between them."""
        lengths, entries = self.last - self.first, self.entries()
        last = lengths.cumsum()
        return Rows(last - lengths, last, *(array[entries] for array in self[2:]))

    def widened(self, width: int) -> "Rows":
        """The same rows, with room for `width` entries each."""
        wider = Rows.empty(len(self.first), width)
        wider.last[:] += self.last - self.first
        old, new = self.entries(), wider.entries()
        for source, copy in zip(self[2:], wider[2:], strict=True):
            copy[new] = source[old]
        return wider


class Reduced(NamedTuple):
    """What the reduction of some levels leaves."""

    states: range
    moves: Moves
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
        for states, moves in self._chain.slices(self._rise):
            if (needed := _width(self._chain, moves)) > width:
                what = f"levels of {phases:,} states"
                require_memory(2 * phases * needed * _BYTES_PER_ENTRY, what, cure=CURE)
                exits, width = exits.widened(needed), needed
            bounds = np.searchsorted(moves.source, np.arange(states.start, states.stop + 1))
            destination = moves.destination.astype(np.int64, copy=False)
            given = Rows(bounds[:-1], bounds[1:], destination, *Scaled.of(moves.probability))
            returns = Rows.empty(len(states), 2 * phases)
            walk = _Walk(self.visits, self.reached, self._is_cut, self.closed)
            _reduce(given, states.start, exits, pivots, returns, walk, Scaled.zeros(width))
            yield Reduced(states, moves, returns)


def require_room(chain: LevelChain, returns_per_state: float = 0) -> None:
    """Refuse a chain whose reduction would not fit in memory."""
    size = chain.states * (_BYTES_PER_STATE + int(returns_per_state * _BYTES_PER_ENTRY))
    size += 4 * chain.phases**2 * _BYTES_PER_ENTRY
    require_memory(size, f"{chain.levels:,} levels of {chain.phases:,} states", cure=CURE)


def _width(chain: LevelChain, moves: Moves) -> int:
    """The room that a row needs: the level below, up to the farthest move, and `STOP`."""
    onward = moves.destination != STOP
    offsets = (moves.destination - (moves.source // chain.phases - 1) * chain.phases)[onward]
    if offsets.min(initial=0) < 0 or moves.destination.max(initial=0) >= chain.states:
        raise IndexError("a move falls more than one level, or leaves the chain")
    return int(offsets.max(initial=0)) + 2


class _Walk(NamedTuple):
    visits: Scaled
    reached: Scaled
    is_cut: Mask
    closed: Mask


@kernel
def _reduce(
    given: Rows, first: int, exits: Rows, pivots: Scaled, returns: Rows, walk: _Walk, row: Scaled
) -> None:
    """`exits` and `pivots` are rings that hold two levels. `row` is zero between states."""
    ring = len(exits.first)
    phases, span = ring // 2, len(row.mantissa)
    for index in range(len(given.first)):
        state = first + index
        base = (state // phases - 1) * phases
        _add_row(row, base, given, index, 1.0, 0)
        for lower in range(max(base, 0), state):
            if row.mantissa[lower - base] > 0:
                mantissa, scale = _take(row, lower - base)
                slot = lower % ring
                _add_row(row, base, exits, slot, mantissa, scale)
                visits = mantissa / pivots.mantissa[slot]
                _append(returns, index, lower, visits, scale - pivots.scale[slot])
        row.mantissa[state - base] = 0
        walk.closed[state] = not _store_exits(row, base, state, exits, pivots)
        _pass_on(walk, state, base + span, exits, pivots)


@inlined
def _add_row(row: Scaled, base: int, rows: Rows, index: int, factor: float, scale: int) -> None:
    """Add a multiple of a sparse row to `row`, which starts at `base` and ends with `STOP`."""
    mantissas, scales = row
    for entry in range(rows.first[index], rows.last[index]):
        column = rows.column[entry]
        at = len(mantissas) - 1 if column == STOP else column - base
        mantissas[at], scales[at] = plus(
            mantissas[at], scales[at], factor * rows.mantissa[entry], scale + rows.scale[entry]
        )


@inlined
def _take(row: Scaled, at: int) -> tuple[float, int]:
    value = balanced(row.mantissa[at], row.scale[at])
    row.mantissa[at] = 0
    return value


@inlined
def _append(rows: Rows, index: int, column: int, mantissa: float, scale: int) -> None:
    entry = rows.last[index]
    rows.column[entry] = column
    rows.mantissa[entry], rows.scale[entry] = balanced(mantissa, scale)
    rows.last[index] = entry + 1


@inlined
def _store_exits(row: Scaled, base: int, state: int, exits: Rows, pivots: Scaled) -> bool:
    """Move what is left of `row` into the ring, as a distribution. Was there anything?"""
    slot, span = state % len(exits.first), len(row.mantissa)
    pivot, pivot_scale = 0.0, 0
    for at in range(state - base + 1, span):
        pivot, pivot_scale = plus(pivot, pivot_scale, row.mantissa[at], row.scale[at])
    leaves = pivot > 0
    if not leaves:
        pivot, pivot_scale, row.mantissa[-1], row.scale[-1] = 1.0, 0, 1.0, 0
    pivot, pivot_scale = balanced(pivot, pivot_scale)
    pivots.mantissa[slot], pivots.scale[slot] = pivot, pivot_scale
    exits.last[slot] = exits.first[slot]
    for at in range(state - base + 1, span):
        if row.mantissa[at] > 0:
            mantissa, scale = _take(row, at)
            column = STOP if at == span - 1 else base + at
            _append(exits, slot, column, mantissa / pivot, scale - pivot_scale)
    return leaves


@inlined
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


@kernel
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
