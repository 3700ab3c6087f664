"""The passes over a trace that gather what the fits need."""

import math

import numpy as np

from markovq.support.arrays import Floats, Ints
from markovq.support.kernels import kernel


@kernel
def follow(counts: Ints, successor: Ints, state: int, seen: Floats) -> int:
    """Walk an automaton, adding 1 to ``seen[state, count]`` in each slot. Returns the end state."""
    for count in counts:
        seen[state, count] += 1
        state = successor[state, count]
    return state


@kernel
def smooth(
    counts: Ints, switch: Floats, emission: Floats, belief: Floats, moves: Floats, emitted: Floats
) -> float:
    """The log-likelihood of `counts` under hidden phases, by the forward and backward recursions.

    `belief` is the law of the phase in the slot before, and is left as that in the last slot. The
    expected switches are added to ``moves[from, to]`` and the counts to ``emitted[count, phase]``.
    """
    slots, phases = len(counts), len(belief)
    forward, scales = np.empty((slots + 1, phases)), np.empty(slots)
    for phase in range(phases):
        forward[0, phase] = belief[phase]
    log_likelihood, product = 0.0, 1.0
    for slot in range(slots):
        total = 0.0
        for phase in range(phases):
            chance = 0.0
            for before in range(phases):
                chance += forward[slot, before] * switch[before, phase]
            chance *= emission[counts[slot], phase]
            forward[slot + 1, phase] = chance
            total += chance
        scales[slot] = scale = 1 / total
        for phase in range(phases):
            forward[slot + 1, phase] *= scale
        product *= total
        if product < 1e-100:
            log_likelihood, product = log_likelihood + math.log(product), 1.0
    for phase in range(phases):
        belief[phase] = forward[slots, phase]
    _backward(counts, switch, emission, forward, scales, moves, emitted)
    return log_likelihood + math.log(product)


@kernel
def _backward(
    counts: Ints,
    switch: Floats,
    emission: Floats,
    forward: Floats,
    scales: Floats,
    moves: Floats,
    emitted: Floats,
) -> None:
    phases = len(switch)
    backward, ahead = np.empty(phases), np.empty(phases)
    for phase in range(phases):
        backward[phase] = 1.0
    for slot in range(len(counts) - 1, -1, -1):
        count = counts[slot]
        for phase in range(phases):
            emitted[count, phase] += forward[slot + 1, phase] * backward[phase]
            ahead[phase] = backward[phase] * emission[count, phase] * scales[slot]
        for before in range(phases):
            total, weight = 0.0, forward[slot, before]
            for phase in range(phases):
                term = switch[before, phase] * ahead[phase]
                moves[before, phase] += weight * term
                total += term
            backward[before] = total
