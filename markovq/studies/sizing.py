"""The least buffer, level or service rate that meets a target."""

import math
import re
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, partial
from typing import Any, NamedTuple

from markovq.chain.wide import Scalar, Wide
from markovq.models.model import Model
from markovq.models.results import Results, shown
from markovq.simulation.estimate import Estimate
from markovq.studies import answers
from markovq.studies.search import Probe, Search
from markovq.support.description import value_at
from markovq.support.errors import MarkovqError

_FIRST_GUESS = 8
_SIGNIFICANT_DIGITS = 4
_RATIONAL_STEP = Fraction(1, 100)


@dataclass(frozen=True, eq=False, repr=False)
class Sizing(Results):
    """The least value under the varied key, the measure there, and ``MEASURE_before``."""

    def text(self, *, whole: bool = False) -> str:
        key, measure = self.details["vary"], self.details["measure"]
        before = self.get(f"{measure}_before")
        lines = [
            f"{key} = {self.details['least']} is the least with {measure} at most "
            f"{shown(self.details['below'])}",
            f"  at {self.details['before']}: "
            + (self.details["error_before"] if before is None else shown(before)),
            f"  at {self.details['least']}: {shown(self[measure])}",
        ]
        if "seed" in self.details:
            safe = self.details["with_confidence"]
            lines.append(
                f"estimated by method {self.details['method']}, seed {self.details['seed']}"
            )
            lines.append(
                f"the whole 95 % interval meets the target from {key} = {safe}"
                if safe is not None
                else "the whole 95 % interval meets the target at no value that was tried"
            )
        return "\n".join(lines)


def size(
    model: Model,
    *,
    vary: str,
    below: "Scalar | str",
    measure: str | None = None,
    step: float | Fraction | str | None = None,
    method: str | None = None,
    samples: int | None = None,
    relative_error: float | None = None,
    rng: answers.Seed = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[float], None] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Sizing:
    """The least multiple of `step` for the key `vary` at which `measure` is at most `below`.

    The measure must move one way as the key grows. `step` is 1 for a count, 1/100 for a slotted
    queue's service, and the fourth digit of any other rate. The measure is exact, unless a `method`
    is named or the model has no exact solution. Raises `MarkovqError` if no value meets the target.
    """
    target = Wide(below)
    if not 0 < target < math.inf:
        raise MarkovqError(f"below = {below} must be a number above 0")
    grid = _Grid.of(value_at(answers.require_model(model), vary), vary, step)
    first = model.replace(**{vary: grid.value(grid.start)})
    name = _measure_name(first, vary, measure)
    details: dict[str, Any] = {"vary": vary, "measure": name, "below": target}
    answer: Callable[[Model], Results] = partial(answers.solve, measures=name)
    if method is not None or not first.solvable:
        options = options or {}
        details["method"] = answers.require_options(first, method or "auto", options)
        details["seed"] = answers.seed_from(rng)
        answer = partial(
            answers.simulate,
            method=details["method"],
            measures=name,
            samples=samples,
            relative_error=relative_error,
            rng=details["seed"],
            jobs=jobs,
            executor=executor,
            progress=progress,
            **options,
        )

    @cache
    def probe(steps: int) -> Probe:
        try:
            return _probed(steps, answer(model.replace(**{vary: grid.value(steps)})), name, target)
        except MarkovqError as error:
            return Probe(steps, error=str(error))

    least = Search(probe, target, lambda steps: f"{vary} = {grid.value(steps)}").least(grid.start)
    if isinstance(least, str):
        raise MarkovqError(f"no {vary} brings {name} down to {shown(target)}: {least}")
    if "seed" in details:
        safe = Search(lambda steps: _upper_end(probe(steps)), target, str).least(least)
        details["with_confidence"] = None if isinstance(safe, str) else grid.value(safe)
    before, value = probe(least - 1), grid.value(least)
    found = {
        vary: float(value) if isinstance(value, Fraction) else value,
        name: probe(least).measure,
    }
    if before.measure is not None:
        found[f"{name}_before"] = before.measure
    details |= {"least": value, "before": grid.value(least - 1), "error_before": before.error}
    return Sizing(model.replace(**{vary: value}), found, details)


def _measure_name(model: Model, vary: str, measure: str | None) -> str:
    names = answers.chosen_measures(model, measure)
    return "loss_ratio" if vary == "buffer" and "loss_ratio" in names else names[0]


def _probed(steps: int, results: Results, name: str, target: Wide) -> Probe:
    value = results.get(name)
    if not isinstance(value, Wide | Estimate):
        raise MarkovqError(f"{name} is not given as a single number")
    if isinstance(value, Wide):
        return Probe(steps, value, value)
    if not value.value and value.interval.high > target:
        raise MarkovqError(f"the samples are too few to judge this target: {value.warnings[0]}")
    return Probe(steps, value, value.value)


def _upper_end(probe: Probe) -> Probe:
    return probe if probe.error else probe._replace(size=probe.measure.interval.high)


class _Grid(NamedTuple):
    """The values that may be tried: whole multiples of `step`."""

    step: Fraction
    kind: type
    start: int

    @classmethod
    def of(cls, current: Any, key: str, step: float | Fraction | str | None) -> "_Grid":
        if isinstance(current, tuple):
            raise MarkovqError(f"{key} is a list: vary one entry, such as {key}[0]")
        if isinstance(current, bool) or not isinstance(current, int | float | Fraction | None):
            raise MarkovqError(f"{key} is not a number, so it has no least value")
        kind = int if current is None else type(current)
        if step is None and kind is float:
            digit = math.floor(math.log10(abs(float(current or 1)))) + 1 - _SIGNIFICANT_DIGITS
            step = Fraction(10) ** digit
        elif step is None:
            step = 1 if kind is int else _RATIONAL_STEP
        if not re.fullmatch(r"\d+/0*[1-9]\d*|\d*\.?\d+(e[-+]?\d{1,3})?", str(step)):
            raise MarkovqError(f"step = {step} must be a number above 0")
        exact = Fraction(str(step))
        if not exact or (kind is int and exact.denominator != 1):
            raise MarkovqError(f"step = {step} must be above 0, and whole for a count")
        return cls(exact, kind, max(round(Fraction(current or _FIRST_GUESS) / exact), 1))

    def value(self, steps: int) -> Any:
        return self.kind(steps * self.step)
