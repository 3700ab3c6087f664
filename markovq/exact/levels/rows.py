"""Sparse rows of wide numbers, and adding their multiples to a dense one."""

from typing import NamedTuple

import numpy as np

from markovq.chain.blocks import STOP
from markovq.exact.levels.scaled import Scaled, balanced, plus
from markovq.support.arrays import Floats, Ints
from markovq.support.kernels import inlined


class Rows(NamedTuple):
    """Row i is the entries ``first[i]`` to ``last[i] - 1``."""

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


@inlined
def add_row(row: Scaled, base: int, rows: Rows, index: int, factor: float, scale: int) -> None:
    """Add a multiple of a sparse row to `row`, which starts at `base` and ends with `STOP`."""
    mantissas, scales = row
    for entry in range(np.uint64(rows.first[index]), np.uint64(rows.last[index])):
        column = rows.column[entry]
        at = np.uint64(len(mantissas) - 1 if column == STOP else column - base)
        mantissas[at], scales[at] = plus(
            mantissas[at], scales[at], factor * rows.mantissa[entry], scale + rows.scale[entry]
        )


@inlined
def take(row: Scaled, at: int) -> tuple[float, int]:
    """Remove an entry, and return it balanced."""
    value = balanced(row.mantissa[at], row.scale[at])
    row.mantissa[at], row.scale[at] = 0, 0
    return value


@inlined
def append(rows: Rows, index: int, column: int, mantissa: float, scale: int) -> None:
    entry = rows.last[index]
    rows.column[entry] = column
    rows.mantissa[entry], rows.scale[entry] = balanced(mantissa, scale)
    rows.last[index] = entry + 1
