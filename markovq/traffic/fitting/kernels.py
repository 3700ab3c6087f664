"""The passes over a trace that gather what the fits need."""

import math

from markovq.support.arrays import Floats, Ints
from markovq.support.kernels import borrowing


@borrowing
def follow(counts: Ints, successor: Ints, state: int, seen: Floats) -> int:
    """Walk an automaton, adding 1 to ``seen[state, count]`` in each slot. Returns the end state."""
    for count in counts:
        seen[state, count] += 1
        state = successor[state, count]
    return state


@borrowing
def smooth(
    counts: Ints,
    switch: tuple[tuple[float, ...], ...],
    emission: Floats,
    forward: Floats,
    moves: Floats,
    emitted: Floats,
) -> float:
    """The log-likelihood of `counts` under hidden phases, by the forward and backward recursions.

    Row 0 of `forward` is the law of the phase in the slot before. Row n gets that in slot n, and a
    scale in its last column; two more rows are for scratch. The expected switches are added to
    ``moves[from, to]``, and the counts to ``emitted[count, phase]``. As `switch` is a tuple, its
    size is known to the compiler, which unrolls the loops.
    """
    phases = len(switch)
    log_likelihood, product = 0.0, 1.0
    for slot in range(len(counts)):
        total = 0.0
        for phase in range(phases):
            chance = 0.0
            for before in range(phases):
                chance += forward[slot, before] * switch[before][phase]
            chance *= emission[counts[slot], phase]
            forward[slot + 1, phase] = chance
            total += chance
        forward[slot + 1, phases] = scale = 1 / total
        for phase in range(phases):
            forward[slot + 1, phase] *= scale
        product *= total
        if product < 1e-100:
            log_likelihood, product = log_likelihood + math.log(product), 1.0
    backward, ahead = forward[-1], forward[-2]
    for phase in range(phases):
        backward[phase] = 1.0
    for slot in range(len(counts) - 1, -1, -1):
        count, scale = counts[slot], forward[slot + 1, phases]
        for phase in range(phases):
            emitted[count, phase] += forward[slot + 1, phase] * backward[phase]
            ahead[phase] = backward[phase] * emission[count, phase] * scale
        for before in range(phases):
            total, weight = 0.0, forward[slot, before]
            for phase in range(phases):
                term = switch[before][phase] * ahead[phase]
                moves[before, phase] += weight * term
                total += term
            backward[before] = total
    return log_likelihood + math.log(product)
