"""What networks of queues share: each is a walk on a lattice, with a level for its total."""

import math
import sys
from abc import abstractmethod
from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import TYPE_CHECKING

from markovq.chain.walk import Change, Walk
from markovq.models.model import Model, Values
from markovq.support.description import PositiveCount

if TYPE_CHECKING:
    from markovq.chain.passage import Passage


class Network(Model):
    """``overflow_probability``: from empty, the total reaches `level` before it is 0 again."""

    level: PositiveCount

    @abstractmethod
    def moves(self) -> Mapping[Change, Fraction]:
        """The exact rate of each change of the queues' lengths."""

    def walk(self) -> Walk:
        return Walk.of({change: float(rate) for change, rate in self.moves().items()})

    def passage(self) -> "Passage":
        from markovq.chain.simplex import walk_passage

        return walk_passage(self.walk(), self.level)

    def exact(self, measures: Collection[str]) -> Values:
        from markovq.chain.simplex import require_solvable

        require_solvable(self.walk(), self.level)
        from markovq.exact.hitting import passage_probability

        return {self.passage_measure: passage_probability(self.passage())}


def written(number: float) -> Fraction:
    """The fraction that a user means by a double: 0.24 is 6/25, and 1/3 is itself."""
    simple = Fraction(number).limit_denominator(10**6)
    return simple if float(simple) == number else Fraction(repr(number))


def require_finite_total(*rates: float) -> None:
    if not math.isfinite(sum(rates)):
        raise ValueError(f"the rates sum beyond {sys.float_info.max:.2g}: change the time unit")
