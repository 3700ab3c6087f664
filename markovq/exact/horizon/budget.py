"""A limit on the work of one question, counted in operations so that no clock decides it."""

import logging
from dataclasses import dataclass

from markovq.chain.wide import Wide
from markovq.support.errors import TooLargeError

MOST_OPERATIONS = 1e12
_NOTICED_OPERATIONS = 2e10
_OPERATIONS_A_MINUTE = 6e10


@dataclass
class Budget:
    """`what` begins the messages, and `cure` ends the refusal."""

    what: str
    cure: str
    spent: float = 0.0
    noticed: bool = False

    def foresee(self, operations: Wide | float) -> None:
        """Refuse if `operations` more are too many, and say once if they will take a while."""
        total = Wide(operations) + self.spent
        if total <= _NOTICED_OPERATIONS:
            return
        needs = f"{self.what} needs at least {total:.1e} operations"
        needs += f", roughly {total / _OPERATIONS_A_MINUTE:.2g} minutes"
        if total > MOST_OPERATIONS:
            raise TooLargeError(f"{needs}, and the limit is {MOST_OPERATIONS:.0e}: {self.cure}")
        if not self.noticed:
            logging.getLogger("markovq").info("%s.", needs.capitalize())
            self.noticed = True

    def spend(self, operations: float) -> None:
        self.foresee(operations)
        self.spent += operations
