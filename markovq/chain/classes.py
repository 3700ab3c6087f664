"""Which states lead to which: reachability, communicating classes and their periods."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from markovq.chain.chain import Chain, require_chain
from markovq.support.arrays import Ints, Mask
from markovq.support.errors import MarkovqError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Classes:
    """A chain's communicating classes, numbered in the order of their first states."""

    chain: Chain
    of_state: Ints
    """The class of each state."""
    closed: Mask
    """For each class, whether the chain can never leave it."""

    def __len__(self) -> int:
        return len(self.closed)

    @property
    def recurrent(self) -> Mask:
        """For each state, whether its class is closed."""
        return self.closed[self.of_state]

    def members(self, index: int) -> Ints:
        """The states of one class, in rising order."""
        if not 0 <= index < len(self):
            raise MarkovqError(f"there is no class {index}: the classes are 0 to {len(self) - 1}")
        states, starts = self._grouped
        return states[starts[index] : starts[index + 1]]

    def period(self, index: int) -> int:
        """The greatest common divisor of a class's cycle lengths.

        It is 1 in continuous time, and 0 for a state that the chain never returns to.
        """
        from scipy.sparse import csgraph

        states = self.members(index)
        if self.chain.loops is None or self.chain.loops[states].any():
            return 1
        inside = self.chain.moves[states][:, states]
        depth = csgraph.dijkstra(inside, indices=0, unweighted=True).astype(np.int64)
        source, destination = inside.nonzero()
        return int(np.gcd.reduce(depth[source] + 1 - depth[destination]))

    @cached_property
    def _grouped(self) -> tuple[Ints, Ints]:
        starts = np.concatenate(([0], np.cumsum(np.bincount(self.of_state))))
        return np.argsort(self.of_state, kind="stable"), starts

    def __repr__(self) -> str:
        return f"<Classes: {len(self):,} communicating, {self.closed.sum():,} of them closed>"


def communicating_classes(chain: Chain) -> Classes:
    """The largest sets of states that all lead to each other."""
    moves, size = require_chain(chain).moves, chain.size
    count, found = (1, None) if _has_hub(moves) else _strong_components(moves)
    if found is None or count == 1:
        return Classes(chain=chain, of_state=np.zeros(size, np.int64), closed=np.ones(1, bool))
    first = np.full(count, size)
    np.minimum.at(first, found, np.arange(size))
    of_state = np.argsort(np.argsort(first))[found]
    source = np.repeat(of_state, np.diff(moves.indptr))
    closed = np.ones(count, dtype=bool)
    closed[source[source != of_state[moves.indices]]] = False
    return Classes(chain=chain, of_state=of_state, closed=closed)


def reachable(moves: sparse.csr_array, sources: Mask, *, stop: Mask | None = None) -> Mask:
    """The `sources` and all that they lead to. A path may end in `stop`, but not leave it."""
    from scipy.sparse import csgraph

    size, indices, counts = len(sources), moves.indices, np.diff(moves.indptr)
    if stop is not None and stop.any():
        indices, counts = indices[np.repeat(~stop, counts)], np.where(stop, 0, counts)
    # One more state, with a move to every source, makes it a single search.
    indices = np.concatenate((indices, np.flatnonzero(sources)), dtype=indices.dtype)
    starts = np.concatenate(([0], np.cumsum(counts), [len(indices)]), dtype=indices.dtype)
    graph = sparse.csr_array((np.ones(len(indices)), indices, starts), shape=(size + 1, size + 1))
    found = np.zeros(size + 1, dtype=bool)
    found[csgraph.breadth_first_order(graph, size, return_predecessors=False)] = True
    return found[:size]


def reaching(moves: sparse.csr_array, targets: Mask, *, stop: Mask | None = None) -> Mask:
    """The `targets` and all that lead to them by a path that leaves no state of `stop`."""
    if stop is None:
        return reachable(moves.T.tocsr(), targets)
    barred = stop & ~targets
    return reachable(moves.T.tocsr(), targets, stop=barred) & ~barred


def _strong_components(moves: sparse.csr_array) -> tuple[int, Ints]:
    from scipy.sparse import csgraph

    return csgraph.connected_components(moves, connection="strong")  # type: ignore[no-any-return]


def _has_hub(moves: sparse.csr_array) -> bool:
    """Whether state 0 has a move to and from every other, which spares a dense chain the search."""
    counts = np.diff(moves.indptr)
    if counts[0] < len(counts) - 1 or not counts.all():
        return False
    return not moves.indices[moves.indptr[1:-1]].any()
