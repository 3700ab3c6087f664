"""Choosing the order of elimination, which decides the fill and so the time and the memory."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from markovq.exact.reduction.dissection import dissect, distances
from markovq.exact.reduction.system import System
from markovq.exact.reduction.tree import Ordering, Rows, Tree, analyse
from markovq.support.arrays import Mask

_DENSE = 0.2
"""The share of all possible moves above which no order saves much."""
_LARGE = 20_000
_GOOD_ENOUGH = 5000
"""Nanoseconds of elimination for each move, below which trying another order would not pay."""


def plan(system: System, rows: Rows, last: int | None = None) -> Tree:
    """The cheapest tree found. The state `last` gets the final front to itself."""
    final = np.array([] if last is None else [last], dtype=np.int64)
    hubs = _hubs(system.moves)
    early = ~hubs
    hubs[final] = early[final] = False
    trees = []
    for ordering in _orderings(system, rows, early):
        sizes = [size for size in (np.count_nonzero(hubs), len(final)) if size]
        states = np.concatenate((ordering.states, np.flatnonzero(hubs), final), dtype=np.int32)
        first = np.concatenate((ordering.first, len(ordering.states) + np.cumsum(sizes, dtype=int)))
        trees.append(analyse(rows, Ordering(states, first)))
        if trees[-1].nanoseconds().sum() < _GOOD_ENOUGH * (system.moves.nnz + system.size):
            break
    return min(trees, key=lambda tree: tree.nanoseconds().sum())


def _hubs(moves: sparse.csr_array) -> Mask:
    """States with so many neighbours that they belong at the end, and would slow the search."""
    size = moves.shape[0]
    if moves.nnz > _DENSE * size**2:
        return np.ones(size, dtype=bool)
    degree = np.diff(moves.indptr) + np.bincount(moves.indices, minlength=size)
    return np.asarray(degree > max(4 * np.sqrt(size), 20 * moves.nnz / size))


def _orderings(system: System, rows: Rows, early: Mask) -> Iterator[Ordering]:
    """Orderings of the `early` states, the most promising first."""
    if not early.any():
        yield Ordering(np.empty(0, np.int32), np.zeros(1, np.int64))
        return
    if system.coordinates is not None:
        yield dissect(rows, system.coordinates, early)
    states = np.flatnonzero(early)
    moves = system.among(early).moves
    neighbours = _undirected(moves)
    # Cuts at equal distances suit large meshes. A graph that is nearly a tree has better ones.
    if len(states) > _LARGE and len(neighbours.column) > 3 * len(states):
        within = dissect(neighbours, distances(neighbours), np.ones(len(states), dtype=bool))
        yield Ordering(states[within.states], within.first)
    from markovq.exact.reduction.minimum_degree import minimum_degree

    within = minimum_degree(neighbours)
    yield Ordering(states[within.states], within.first)


def _undirected(moves: sparse.csr_array) -> Rows:
    joined = sparse.csr_array(
        (np.ones(moves.nnz, dtype=bool), moves.indices, moves.indptr), moves.shape
    )
    return Rows.of((joined + joined.T) > sparse.eye_array(moves.shape[0], dtype=bool, format="csr"))
