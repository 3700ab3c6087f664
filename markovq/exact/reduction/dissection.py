"""Nested dissection along coordinates: the states' own, or distances that stand in for them.

A cut is a threshold on one direction. The states below it that have a neighbour above it separate
the rest, and are eliminated after both sides, which are cut in the same way.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from markovq.chain.borrowing import borrowing
from markovq.chain.wide_kernels import indices
from markovq.exact.reduction.tree import Ordering, Rows
from markovq.support.arrays import Ints, Mask
from markovq.support.kernels import inlined

_LEAF = 24
"""Fewer states than this are eliminated faster as one dense front than as several."""
_MOST_DIRECTIONS = 16
_LANDMARKS = 4


class _Projection(NamedTuple):
    """For each direction and state: where it lies, and where its highest neighbour does."""

    height: Ints
    reach: Ints


class _Cut(NamedTuple):
    cost: float
    direction: int
    threshold: int


def dissect(rows: Rows, coordinates: Ints, early: Mask) -> Ordering:
    """An ordering of the `early` states."""
    height = _directions(coordinates)
    projection = _Projection(height, height.copy())
    _find_reach(rows, early, projection)
    states = np.flatnonzero(early).astype(np.int32)
    begins = np.zeros(len(states) + 1, dtype=bool)
    begins[[0, -1]] = True
    spare = np.empty((3, len(states) + 2), np.int32)
    _dissect(projection, states, begins, spare)
    return Ordering(states, np.flatnonzero(begins))


def distances(graph: Rows) -> Ints:
    """Coordinates for a graph without any: the number of moves to a few far-apart states."""
    size = len(graph.start) - 1
    found, queue = np.full((_LANDMARKS + 1, size), -1, np.int32), np.empty(size, np.int32)
    nearest = np.zeros(size, np.int32)
    for index, distance in enumerate(found):
        _search(graph, int(np.argmax(nearest)), distance, queue)
        # The first search only serves to find a state at the edge.
        nearest = np.minimum(nearest, distance) if index > 1 else distance
    return found[1:].T


def _directions(coordinates: Ints) -> Ints:
    """The axes and diagonals. Wrapping around in 32 bits may spoil a cut, but not an answer."""
    axes = np.ascontiguousarray(coordinates.T, dtype=np.int32)
    pairs = list(combinations(axes, 2))[:_MOST_DIRECTIONS]
    diagonals = [axes.sum(axis=0, dtype=np.int32)] if len(axes) > 2 else []
    diagonals += [line for a, b in pairs for line in (a + b, a - b)]
    return np.array([*axes, *diagonals[: max(_MOST_DIRECTIONS - len(axes), 1)]])


@borrowing
def _search(graph: Rows, landmark: int, distance: Ints, queue: Ints) -> None:
    """Breadth first, from the landmark and then from any state that is still not reached."""
    head = tail = 0
    for candidate in range(-1, len(distance)):
        root = landmark if candidate < 0 else candidate
        if distance[root] >= 0:
            continue
        distance[root] = distance[queue[tail - 1]] + 1 if tail else 0
        queue[tail] = root
        tail += 1
        while head < tail:
            state = queue[head]
            head += 1
            for entry in indices(graph.start[state], graph.start[state + 1]):
                other = graph.column[entry]
                if distance[other] < 0:
                    distance[other], queue[tail] = distance[state] + 1, other
                    tail += 1


@borrowing
def _find_reach(rows: Rows, early: Mask, projection: _Projection) -> None:
    height, reach = projection
    for state in indices(0, len(early)):
        for entry in indices(rows.start[state], rows.start[state + 1]):
            other = np.uint64(rows.column[entry])
            if early[state] and early[other]:
                for line in indices(0, len(height)):
                    reach[line, state] = max(reach[line, state], height[line, other])
                    reach[line, other] = max(reach[line, other], height[line, state])


@borrowing
def _dissect(projection: _Projection, states: Ints, begins: Mask, spare: Ints) -> None:
    """Rearrange `states`, marking in `begins` where each front begins."""
    # The parts still to cut lie side by side; `ends` has the end of each at its beginning.
    ends, first = spare[2], 0
    ends[0] = len(states)
    while first < len(states):
        last = ends[first]
        best = _Cut(np.inf, 0, 0)
        for direction in range(len(projection.height) if last - first > _LEAF else 0):
            cut = _best_cut(projection, direction, states[first:last], spare)
            best = cut if cut.cost < best.cost else best
        if best.cost == np.inf:
            first = abs(last)
            continue
        below, above = _partition(projection, best, states[first:last], spare)
        middle, separator = first + below, first + below + above
        ends[first], ends[middle] = middle, separator
        if separator < last:
            ends[separator] = -last
        begins[middle] = begins[separator] = True


@inlined
def _best_cut(projection: _Projection, direction: int, part: Ints, spare: Ints) -> _Cut:
    """The threshold with the smallest separator for the sizes of its sides."""
    height, reach = projection.height[direction], projection.reach[direction]
    low = high = height[part[0]]
    for state in part:
        low, high = min(low, height[np.uint32(state)]), max(high, height[np.uint32(state)])
    shift = 0
    while (high - low) >> shift >= len(part):
        shift += 1
    bins, starting, ending = ((high - low) >> shift) + 1, spare[0], spare[1]
    for index in indices(0, bins + 1):
        starting[index] = ending[index] = 0
    for state in part:
        starting[np.uint64((height[np.uint32(state)] - low) >> shift)] += 1
        ending[np.uint64(min((reach[np.uint32(state)] - low) >> shift, bins))] += 1
    best, under, below = _Cut(np.inf, direction, 0), 0, 0
    for index in range(bins - 1):
        under, below = under + starting[index], below + ending[index]
        cost = (under - below + 0.5) / (float(below) * (len(part) - under))
        if cost < best.cost:
            best = _Cut(cost, direction, low + ((index + 1) << shift))
    return best


@inlined
def _partition(projection: _Projection, cut: _Cut, part: Ints, spare: Ints) -> tuple[int, int]:
    """Put the states below the cut first, then those above, then the separator, each in order."""
    height, reach = projection.height[cut.direction], projection.reach[cut.direction]
    below = above = between = 0
    for state in part:
        if reach[np.uint32(state)] < cut.threshold:
            part[below] = state
            below += 1
        elif height[np.uint32(state)] >= cut.threshold:
            spare[0, above] = state
            above += 1
        else:
            spare[1, between] = state
            between += 1
    for index in range(above):
        part[below + index] = spare[0, index]
    for index in range(between):
        part[below + above + index] = spare[1, index]
    return below, above
