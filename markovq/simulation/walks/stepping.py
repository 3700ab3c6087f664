"""The compiled loop that moves a walk with constant rates, its own or proposed ones.

A move is drawn from all of them and refused if it is not possible, which leaves the jump chain's
law as it is. The draw then does not wait for the state, and the processor overlaps many steps.
After a run of refusals the move is drawn from the possible ones, so idle servers cost little.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from markovq.chain.walk import Walk
from markovq.support.arrays import Floats, Ints, Mask
from markovq.support.kernels import inlined, kernel

UNLIMITED = 2**62
_PATIENCE = 8
_CELLS = 1024
_SAFE_PRODUCT = 1e100


class Steps(NamedTuple):
    """A walk's moves. A move that takes from no coordinate takes from a spare one, the last."""

    needs: Ints
    gives: Ints
    """Two coordinates for each move, which may be the spare one."""
    rises: Ints
    proposed: Floats
    shares: Floats
    """The running sum of the proposed rates, which ends at 1."""
    cells: Ints
    """Where in `shares` the search for a uniform number starts, by its first digits."""
    ratios: Floats
    """Each move's true rate over its proposed one."""
    true_totals: Floats
    """For each coordinate, the rate of the moves that need it."""
    proposed_totals: Floats

    @classmethod
    def of(cls, walk: Walk, proposed: Floats) -> Self:
        spare, needs = walk.dimension, walk.needs
        gives = [[*np.flatnonzero(change > 0), spare, spare][:2] for change in walk.changes]
        true, proposed = _normalised(walk.rates), _normalised(proposed)
        running = np.cumsum(proposed)
        shares = np.where(running < running[-1:], running, 1.0)
        with np.errstate(over="ignore"):
            ratios = true / np.where(proposed > 0, proposed, 1)
        return cls(
            needs.astype(np.uint32),
            np.array(gives, dtype=np.uint32).reshape(-1, 2),
            walk.rises,
            proposed,
            shares,
            np.searchsorted(shares, np.arange(_CELLS) / _CELLS, side="right").astype(np.uint32),
            ratios,
            np.bincount(needs, true, spare + 1).astype(np.float64),
            np.bincount(needs, proposed, spare + 1).astype(np.float64),
        )


def _normalised(rates: Floats) -> Floats:
    return np.asarray(rates / (rates.sum() or 1))


class Paths(NamedTuple):
    """What a loop leaves of each path."""

    totals: Ints
    log_weights: Floats
    """Empty if there are no weights to keep."""

    @classmethod
    def empty(cls, count: int, *, weighted: bool) -> Self:
        return cls(np.zeros(count, dtype=np.int64), np.zeros(count if weighted else 0))


@kernel
def climb(
    steps: Steps,
    states: Ints,
    bounds: tuple[int, int],
    paths: Paths,
    rng: np.random.Generator,
    budget: int,
    stop: Mask,
) -> int:
    """Move each row of `states`, in place, until its total is no longer between the `bounds`.

    Each makes one move at least, and without rows each starts from the origin. A path for which no
    move is proposed ends with total 0. Returns how many paths ended within `budget` draws.
    """
    needs, gives, rises, proposed, shares, cells, ratios, true_totals, proposed_totals = steps
    totals, log_weights = paths
    floor, ceiling = bounds
    dimension, weighted, placed = states.shape[1], len(log_weights) > 0, len(states) > 0
    state = np.empty(dimension + 1, dtype=np.int64)
    state[dimension] = UNLIMITED
    for path in range(len(totals)):
        total, product, log_weight = 0, 1.0, 0.0
        for axis in range(dimension):
            state[axis] = states[path, axis] if placed else 0
            total += state[axis]
        refused = 0 if total else _PATIENCE
        while True:
            budget -= 1
            if budget < 0 or stop[0]:
                return path
            uniform = rng.random()
            if refused < _PATIENCE:
                move = _any_move(cells, shares, uniform)
            else:
                move = _possible_move(needs, proposed, state, uniform)
                if move < 0:
                    total = 0
                    break
            row = np.uintp(move)
            made = np.int64(state[needs[row]] > 0)
            if weighted:
                ratio = ratios[row] * _total_ratio(proposed_totals, true_totals, state)
                product, log_weight = multiplied(product, log_weight, ratio if made else 1.0)
            state[needs[row]] -= made
            state[gives[row, 0]] += made
            state[gives[row, 1]] += made
            total += made * rises[row]
            refused = (refused + 1) * (1 - made)
            if total <= floor or total >= ceiling:
                break
        totals[path] = total
        if weighted:
            log_weights[path] = log_weight + math.log(product)
        for axis in range(dimension if placed else 0):
            states[path, axis] = state[axis]
    return len(totals)


@inlined
def multiplied(product: float, log_weight: float, factor: float) -> tuple[float, float]:
    """A weight, kept as ``product * exp(log_weight)`` so that few steps need a logarithm."""
    if 1 / _SAFE_PRODUCT < product * factor < _SAFE_PRODUCT:
        return product * factor, log_weight
    return 1.0, log_weight + math.log(product) + math.log(factor)


@inlined
def _any_move(cells: Ints, shares: Floats, uniform: float) -> int:
    move = np.intp(cells[np.uintp(uniform * _CELLS)])
    while shares[np.uintp(move)] <= uniform:
        move += 1
    return int(move)


@inlined
def _possible_move(needs: Ints, rates: Floats, state: Ints, uniform: float) -> int:
    """A move drawn from those that are possible, or -1 if their rates are all 0."""
    total = 0.0
    for move in range(len(rates)):
        total += rates[move] * (state[needs[move]] > 0)
    left, chosen = uniform * total, -1
    for move in range(len(rates)):
        rate = rates[move] * (state[needs[move]] > 0)
        chosen = move if (rate > 0) & (left >= 0) else chosen
        left -= rate
    return chosen


@inlined
def _total_ratio(numerators: Floats, denominators: Floats, state: Ints) -> float:
    above = below = 0.0
    for axis in range(len(state)):
        busy = np.float64(state[axis] > 0)
        above += numerators[axis] * busy
        below += denominators[axis] * busy
    return above / below
