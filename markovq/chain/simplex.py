"""The finite chain of a walk below a level, written straight into sparse rows.

With s_k = x_k + … + x_(d-1), state x has the number Σ_k C(s_k + d-1-k, d-k), which counts the
states whose sums s come earlier in dictionary order. So totals rise with the number, no state is
ever looked up, and the moves of every state arrive sorted by destination.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from markovq.chain.chain import Chain
from markovq.chain.passage import Passage
from markovq.chain.walk import Walk
from markovq.support.arrays import Floats, Ints
from markovq.support.kernels import inlined, kernel
from markovq.support.resources import require_memory

_CURE = "lower the level, or use simulate, which lists no states"
_SOLVER_BYTES_A_STATE = 200


class _Moves(NamedTuple):
    shifts: Ints
    """What each move adds to the sums s."""
    needs: Ints
    rates: Floats


class _Rows(NamedTuple):
    indptr: Ints
    indices: Ints
    data: Floats
    coordinates: Ints


def walk_passage(walk: Walk, level: int) -> Passage:
    """From the origin, does the total reach `level` before the walk is back?

    State 0 is the origin to come back to, and the last state is the origin to start from. The
    states of the target keep their own coordinates, so each move has its rate as it was given.
    """
    states, moves = _counts(walk, level)
    require_memory(_chain_bytes(walk, level), _described(walk, level), cure=_CURE)
    index = np.int32 if max(states, moves) < 2**31 - 1 else np.int64
    rows = _Rows(
        np.zeros(states + 1, dtype=index),
        np.empty(moves, dtype=index),
        np.empty(moves),
        np.zeros((states, walk.dimension), dtype=np.int64),
    )
    shifts = np.ascontiguousarray(walk.changes[:, ::-1].cumsum(axis=1)[:, ::-1])
    terms = _rank_terms(walk.dimension, _highest_total(walk, level))
    sums = np.zeros(walk.dimension + 1, dtype=np.int64)
    _fill(rows, _Moves(shifts, walk.needs, walk.rates), terms, sums, level)
    chain = Chain(
        moves=sparse.csr_array((rows.data, rows.indices, rows.indptr), shape=(states, states)),
        coordinates=walk.embedded(rows.coordinates),
        variables=tuple(f"queue{axis + 1}" for axis in range(walk.width)),
    )
    target, avoid = np.zeros((2, states), dtype=bool)
    target[_states_below(walk.dimension, level) : -1] = avoid[0] = True
    return Passage(chain=chain, start=states - 1, target=target, avoid=avoid)


def require_solvable(walk: Walk, level: int) -> None:
    """Refuse, before anything is built, a level that state reduction has no room for.

    The chain is cut in two by no less than half a face of its simplex, and that cut becomes a
    dense block, beside the block that updates it.
    """
    cut = _states_below(walk.dimension - 1, level) // 2
    solver = _SOLVER_BYTES_A_STATE * _counts(walk, level)[0] + 2 * 8 * cut**2
    what = f"solving {_described(walk, level)}"
    require_memory(_chain_bytes(walk, level) + solver, what, cure=_CURE)


def _described(walk: Walk, level: int) -> str:
    states = _states_below(walk.dimension, level)
    count = f"{states:,}" if states < 10**12 else f"about 1e{round(math.log10(states))}"
    return f"the chain at level = {level} ({count} states)"


def _states_below(dimension: int, level: int) -> int:
    return math.comb(level - 1 + dimension, dimension) if level > 0 else 0


def _highest_total(walk: Walk, level: int) -> int:
    return level - 1 + int(walk.rises.max(initial=1))


def _counts(walk: Walk, level: int) -> tuple[int, int]:
    """The numbers of states and of moves."""
    dimension = walk.dimension
    moves = sum(_states_below(dimension, level - int(need < dimension)) for need in walk.needs)
    return _states_below(dimension, _highest_total(walk, level) + 1) + 1, moves


def _chain_bytes(walk: Walk, level: int) -> int:
    states, moves = _counts(walk, level)
    return states * (8 * walk.width + 6) + 12 * moves


def _rank_terms(dimension: int, highest: int) -> Ints:
    """Entry (k, s) is C(s + d-1-k, d-k)."""
    terms = np.empty((dimension, highest + 1), dtype=np.int64)
    terms[-1] = np.arange(highest + 1)
    for axis in range(dimension - 2, -1, -1):
        terms[axis] = terms[axis + 1].cumsum()
    return terms


@kernel
def _fill(rows: _Rows, moves: _Moves, terms: Ints, sums: Ints, level: int) -> None:
    """`sums` holds the s of the state in hand, and a final 0."""
    indptr, indices, data, coordinates = rows
    shifts, needs, rates = moves
    start, dimension = len(coordinates) - 1, len(terms)
    entry = 0
    for state in range(1, start + 1):
        _advance(sums)
        for axis in range(dimension):
            if state == start:
                sums[axis] = 0
            else:
                coordinates[state, axis] = sums[axis] - sums[axis + 1]
        for move in range(len(rates) if sums[0] < level else 0):
            if needs[move] == dimension or coordinates[state, needs[move]] > 0:
                rank = 0
                for axis in range(dimension):
                    rank += terms[axis, sums[axis] + shifts[move, axis]]
                indices[entry], data[entry] = rank, rates[move]
                entry += 1
        indptr[state + 1] = entry


@inlined
def _advance(sums: Ints) -> None:
    """Step to the next falling sequence in dictionary order."""
    axis = len(sums) - 2
    while axis > 0 and sums[axis] == sums[axis - 1]:
        sums[axis] = 0
        axis -= 1
    sums[axis] += 1
