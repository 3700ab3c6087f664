"""The least whole number of steps at which a monotone measure meets a target."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from markovq.chain.wide import Wide

_MOST_STEPS = 10**15
_SETTLED = 1e-6
_REFUSALS_TO_GIVE_UP = 20


class Probe(NamedTuple):
    """The measure at some number of steps, or why there is none."""

    steps: int
    measure: Any = None
    size: Wide | None = None
    """What is held against the target."""
    error: str = ""


@dataclass(frozen=True)
class Search:
    """Doubling and bisection, both guided by the straight line through the measure's logarithm.

    The values that have an answer are taken to be one stretch: below it the queue may be unstable,
    and above it too large to solve.
    """

    probe: Callable[[int], Probe]
    target: Wide
    named: Callable[[int], str]

    def least(self, start: int) -> int | str:
        """The least number of steps that meets the target, or the reason why none does."""
        first = self._answered(start)
        if first.size is None:
            return first.error
        if self._meets(first):
            return self._bisect(-1, first.steps, self._meets)
        climb = [first]
        while climb[-1].steps < _MOST_STEPS and not _settled(climb):
            last = climb[-1].steps
            probe = self.probe(min(self._guess(climb[-2:]) or 2 * last, 2 * last))
            if probe.size is None or self._meets(probe):
                return self._boundary(last, probe.steps)
            if probe.size > first.size * (1 + _SETTLED):
                return self._lowest(first)
            climb.append(probe)
        return f"it levels off, and is {climb[-1].size:.6g} at {self.named(climb[-1].steps)}"

    def _meets(self, probe: Probe) -> bool:
        return probe.size is not None and bool(probe.size <= self.target)

    def _answered(self, start: int) -> Probe:
        """The probe nearest `start`, in powers of two, that has an answer."""
        for power in range(_REFUSALS_TO_GIVE_UP):
            for steps in (max(start >> power, 1), start << power):
                if (probe := self.probe(steps)).size is not None:
                    return probe
        return self.probe(start)

    def _boundary(self, low: int, high: int) -> int | str:
        steps = self._bisect(low, high, lambda probe: probe.size is None or self._meets(probe))
        if error := self.probe(steps).error:
            reached = f"{self.probe(steps - 1).size:.6g} at {self.named(steps - 1)}"
            return f"it is {reached}, and beyond that: {error}"
        return steps

    def _lowest(self, first: Probe) -> int | str:
        """For a measure that rises with the key, whose best value is at the lowest one."""
        lowest = self.probe(self._bisect(-1, first.steps, lambda probe: probe.size is not None))
        if self._meets(lowest):
            return lowest.steps
        return f"it rises from {lowest.size:.6g} at {self.named(lowest.steps)}"

    def _bisect(self, low: int, high: int, passes: Callable[[Probe], bool]) -> int:
        """The first step in (low, high] that passes, given that `high` does."""
        guided = True
        while high - low > 1:
            width = high - low
            guess = guided and low >= 0 and self._guess([self.probe(low), self.probe(high)])
            middle = min(max(guess, low + 1), high - 1) if guess else (low + high) // 2
            low, high = (low, middle) if passes(self.probe(middle)) else (middle, high)
            guided = not guess or 2 * (high - low) <= width
        return high

    def _guess(self, pair: list[Probe]) -> int | None:
        """Where the line through two probes passes the target, if it falls."""
        near, far = pair[0], pair[-1]
        if not near.size or not far.size or not 0 < near.size.log10 - far.size.log10 < 1e300:
            return None
        share = (near.size.log10 - self.target.log10) / (near.size.log10 - far.size.log10)
        return near.steps + int(share * (far.steps - near.steps)) + 1


def _settled(climb: list[Probe]) -> bool:
    """Whether two doublings have all but stopped moving the measure, away from certainty."""
    sizes = [probe.size for probe in climb[-3:] if probe.size is not None]
    if len(sizes) < 3 or sizes[-1] == 1 or climb[-1].steps < 2 * climb[-2].steps:
        return False
    earlier, later = (abs(a - b) for a, b in pairwise(sizes))
    return bool(later <= earlier and later <= _SETTLED * sizes[-1])
