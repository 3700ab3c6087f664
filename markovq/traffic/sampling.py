"""Drawing a source's slots, one at a time inside a kernel or as a stream of arrays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markovq.support.arrays import Floats, Ints
from markovq.support.kernels import borrowing, inlined
from markovq.traffic.arrivals import Arrivals

_GUIDES = 256
_CHUNK = 2**20


class SlotTable(NamedTuple):
    """The outcomes of a slot, phase after phase, for inversion with a guide (Chen and Asau)."""

    cumulative: Floats
    cells: Ints
    next_phase: Ints
    guide: Ints
    """For each phase and each of `_GUIDES` equal parts of [0, 1), the first outcome in the part."""


def slot_table(arrivals: Arrivals) -> SlotTable:
    """The table that `draw_slot` reads."""
    return table_of(arrivals.matrices(arrivals.reach()).rounded())


def table_of(weights: Floats) -> SlotTable:
    """The table that draws (k, j) from phase i in proportion to ``weights[k, i, j]``."""
    cumulative, cells, next_phase, guide, used = [], [], [], [], 0
    for row in weights.transpose(1, 0, 2):
        counts, phases = np.nonzero(row)
        sums = np.cumsum(row[counts, phases])
        sums /= sums[-1:]
        guide.append(used + np.searchsorted(sums, np.arange(_GUIDES) / _GUIDES, side="right"))
        cumulative.append(sums)
        cells.append(counts)
        next_phase.append(phases)
        used += len(sums)
    return SlotTable(
        np.concatenate(cumulative),
        np.concatenate(cells),
        np.concatenate(next_phase),
        np.array(guide),
    )


@inlined
def draw_slot(table: SlotTable, phase: int, rng: np.random.Generator) -> tuple[int, int]:
    """The cells of a slot that starts in `phase`, and the phase that the next one starts in."""
    uniform = rng.random()
    outcome = table.guide[phase, int(uniform * _GUIDES)]
    while table.cumulative[outcome] <= uniform:
        outcome += 1
    return table.cells[outcome], table.next_phase[outcome]


def stationary_phase(arrivals: Arrivals, rng: np.random.Generator) -> int:
    """A phase drawn from the long-run shares."""
    return int(rng.choice(arrivals.phases, p=arrivals.stationary))


def stream(arrivals: Arrivals, slots: int, rng: np.random.Generator) -> Iterator[Ints]:
    """The counts of `slots` successive slots of the stationary source, in arrays of some MB."""
    table, phase = slot_table(arrivals), stationary_phase(arrivals, rng)
    for start in range(0, slots, _CHUNK):
        counts = np.empty(min(_CHUNK, slots - start), dtype=np.int64)
        phase = _fill(counts, table, phase, rng)
        yield counts


@borrowing
def _fill(counts: Ints, table: SlotTable, phase: int, rng: np.random.Generator) -> int:
    for slot in range(len(counts)):
        counts[slot], phase = draw_slot(table, phase, rng)
    return phase
