"""The chance that a run of the largest count goes on, beyond the lengths that are often seen.

Such runs are what fills a buffer, and the rarest overflows need longer ones than any in the trace.
The lengths of a queue's busy periods have a tail n^-b·r^n, which includes the geometric law and
the power law. It is fitted from the length at which it starts to hold.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import rel_entr

from markovq.support.arrays import Floats

_FEWEST_EVENTS = 30
_FEWEST_LENGTHS = 3
_HORIZON = 200
_NEARLY_CERTAIN = 1 - 1e-9
_BOUNDS = ((-30.0, -3.0), (0.0, 6.0))
"""Of ln r and b."""


class Runs(NamedTuple):
    """Of the runs that reached each length from 1. The last entry is for all greater ones too."""

    continued: Floats
    ended: Floats

    def smoothed(self, start: int) -> Floats:
        """The chances of going on, under the tail that best fits the entries from `start`."""
        geometric = (self.continued[start:].sum() + 1) / (
            (self.continued + self.ended)[start:].sum() + 2
        )
        found = least_squares(
            lambda tail: self._residuals(start, self._going_on(start, *tail)),
            [np.log(geometric), 0.5],
            bounds=_BOUNDS,
            x_scale="jac",
        )
        return self._going_on(start, *found.x)

    def best_start(self, price: float) -> int | None:
        """Where the tail should start, when each length left out costs `price` in likelihood."""
        lengths = int(np.count_nonzero(self.continued + self.ended))
        events = np.minimum(*(part[::-1].cumsum()[::-1] for part in self))
        starts = min(lengths - _FEWEST_LENGTHS + 1, int((events >= _FEWEST_EVENTS).sum()))
        best, least = None, price * (lengths - 2)
        for start in range(starts):
            if price * start >= least:
                break
            misfit = (self._residuals(start, self.smoothed(start)) ** 2).sum()
            if misfit + price * start < least:
                best, least = start, misfit + price * start
        # A misfit too slight to show still grows when it is carried far, so the start is put later.
        return None if best is None else min(2 * best + 1, starts - 1)

    def _going_on(self, start: int, log_ratio: float, power: float) -> Floats:
        last = len(self.ended) - start - 1
        lengths = np.arange(start, len(self.ended) + _HORIZON) + 1.0
        logs = log_ratio * lengths - power * np.log(lengths)
        # Beyond the horizon the law is taken as geometric.
        beyond = -np.log(-np.expm1(min(logs[-1] - logs[-2], -1e-9)))
        for _ in range(2):
            logs[-1] += beyond
            reaching, logs = logs, np.logaddexp.accumulate(logs[::-1])[::-1]
        # The last entry goes on with the one chance that keeps the mean length.
        steps = np.append(np.diff(reaching[: last + 1]), logs[last + 1] - logs[last])
        return np.asarray(np.clip(np.exp(steps), 1e-12, _NEARLY_CERTAIN))

    def _residuals(self, start: int, chances: Floats) -> Floats:
        """Their squares sum to the log-likelihood that `chances` lose against free ones."""
        continued, ended = self.continued[start:], self.ended[start:]
        expected = (continued + ended) * chances, (continued + ended) * (1 - chances)
        loss = rel_entr(continued, expected[0]) + rel_entr(ended, expected[1])
        return np.asarray(np.sign(continued - expected[0]) * np.sqrt(np.abs(loss)))
