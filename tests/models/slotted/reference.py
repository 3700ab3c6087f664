"""The slotted queue word for word from its definition, on the general solver."""

import math
from fractions import Fraction

import numpy as np
from scipy import sparse

import markovq as mq


class Reference:
    """A queue of `buffer` places, which stands in for an unlimited one if that is large."""

    def __init__(self, terms, service, buffer):
        self.service, self.phases = Fraction(service), terms.shape[1]
        self.works = [
            Fraction(n, service.denominator) for n in range(buffer * service.denominator + 1)
        ]
        self.terms, self.buffer = terms, buffer
        self.stationary = np.asarray(mq.stationary(self._chain(self._after), start=0)).reshape(
            -1, self.phases
        )[: len(self.works)]
        self.flows = self.stationary @ terms.sum(axis=2).T

    def _after(self, work, cells):
        later = max(work - self.service, 0) + min(cells, self.buffer - math.ceil(work))
        return int(later * self.service.denominator)

    def _chain(self, after):
        """One more value of the work, which is never left, is there for `after` to lead to."""
        size = len(self.works) + 1
        total = sparse.kron(
            sparse.coo_array(np.diag(np.arange(size) == size - 1)), np.eye(self.phases)
        )
        for cells, term in enumerate(self.terms):
            columns = [after(work, cells) for work in self.works]
            step = sparse.coo_array(([1.0] * (size - 1), (range(size - 1), columns)), (size, size))
            total = total + sparse.kron(step, term)
        return mq.Chain.from_probabilities(total)

    def mean(self, reward):
        """Of ``reward(work, cells)``, over slots."""
        counts = range(len(self.terms))
        return (self.flows * [[float(reward(w, a)) for a in counts] for w in self.works]).sum()

    def tail(self, level):
        return self.mean(lambda work, _: math.ceil(work) > level)

    def loss_ratio(self):
        lost = self.mean(lambda work, cells: max(math.ceil(work) + cells - self.buffer, 0))
        return lost / self.mean(lambda _, cells: cells)

    def delay(self, slots):
        def late(work, cells):
            ahead = max(work - self.service, 0)
            return sum(ahead + place > slots * self.service for place in range(1, cells + 1))

        return self.mean(late) / self.mean(lambda _, cells: cells)

    def overflow(self, level):
        def after(work, cells):
            return len(self.works) if math.ceil(work) + cells >= level else self._after(work, cells)

        chain, phases = self._chain(after), np.arange(self.phases)
        chances = mq.hitting_probability(chain, chain.size - 1 - phases, phases)
        chances = np.asarray(chances).reshape(-1, self.phases)
        firsts = self.stationary[0] @ self.terms
        hits = sum(firsts[cells] @ chances[after(0, cells)] for cells in range(1, len(firsts)))
        return hits / firsts[1:].sum()


def departures(terms, pace, depth):
    """D_k of a queue from which up to `pace` of the cells present leave, before arrivals join."""
    phases = terms.shape[1]
    matrices = np.zeros((pace + 1, depth + 1, phases, depth + 1, phases))
    for held in range(depth + 1):
        leaving = min(held, pace)
        for cells, term in enumerate(terms):
            matrices[leaving, held, :, min(held - leaving + cells, depth)] += term
    return matrices.reshape(pace + 1, (depth + 1) * phases, -1)
