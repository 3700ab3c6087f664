"""The audit: what a change of measure will do, computed exactly and without drawing a sample."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from markovq.auditing import proposals
from markovq.auditing.growth import Growth, first_infinite, growth
from markovq.auditing.moments import Moments, mean_path_length, moments
from markovq.chain.chain import Chain
from markovq.chain.passage import ChangeOfMeasure
from markovq.chain.selection import state_variables
from markovq.chain.state_functions import StateFunction
from markovq.chain.wide import Wide, WideArray
from markovq.models.model import Model
from markovq.models.results import aligned
from markovq.studies.answers import require_model, require_options
from markovq.studies.judgement import Judgement
from markovq.studies.sweeps.values import swept_values
from markovq.support.description import Description, Positive
from markovq.support.errors import MarkovqError, UnsupportedError
from markovq.support.files import FileName

_LONG_PATH = 1e9
"""The series loses about one digit for each digit of the paths' length."""


class _Wanted(Description):
    relative_error: Positive


@dataclass(frozen=True, eq=False, repr=False)
class Audit(Judgement):
    """The verdict is ``sound``, ``biased``, ``infinite variance`` or ``endless``."""

    digits = 7

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self.details["warnings"])

    def text(self, *, whole: bool = False) -> str:
        parts = [f"{self.details['method']}: {super().text()}"]
        if "levels" in self.details:
            pairs = zip(self.details["levels"], self["relative_variance_by_level"], strict=True)
            rows = [(str(level), f"{variance:.{self.digits}g}") for level, variance in pairs]
            parts.append(aligned([("level", "relative_variance"), *rows]))
            parts.append(f"growth: {Growth(**self.details['growth'])}")
        return "\n\n".join(parts)


def audit(
    model: Model,
    *,
    method: str = "auto",
    rates: Mapping[str, Any] | None = None,
    proposal: Any = None,
    importance: StateFunction | None = None,
    relative_error: float = 0.01,
    levels: Iterable[int] | str | None = None,
    **options: Any,
) -> Audit:
    """The exact bias, variance and cost of one of the model's methods, or of your own proposal.

    Your own is one of:

    - `rates`: new values for some of the model's keys, to simulate with;
    - `proposal`: a matrix, a `Chain` or a chain file on the states of ``model.passage().chain``,
      or a function of two states that gives the rate of the move between them;
    - `importance`: a function g of the state, for moves in proportion to p(x, y)·g(y).

    The cost is that of a standard error of `relative_error` times the value. With three or more
    `levels`, the audit also says how the relative variance grows. Other keywords are options of
    the method.
    """
    error = _Wanted(relative_error=relative_error).relative_error
    own = {"rates": rates, "proposal": proposal, "importance": importance}
    name, change_for = _chosen_change(require_model(model), method, options, own)
    rising = _checked_levels(model, levels, proposal)
    change, level = change_for(model), getattr(model, "level", None)
    found, length = moments(change), mean_path_length(change)

    @cache
    def variance_at(other: int) -> Wide:
        if other == level:
            return found.relative_variance
        return moments(change_for(model.replace(level=other))).relative_variance

    figures = _figures(model, change, found, length, error)
    verdict, reason = _verdict(change, found, figures, error)
    fits_any_level = proposal is None and importance is None
    if verdict == "infinite variance" and level and fits_any_level:
        reason = f"from level {first_infinite(variance_at, 0, level)} on, {reason}"
    details: dict[str, Any] = {"method": name, "relative_error": error}
    details |= {"verdict": verdict, "reason": reason}
    details["warnings"] = _warnings(change, length)
    if rising:
        details |= {"levels": rising, "growth": growth(rising, variance_at)._asdict()}
        figures["relative_variance_by_level"] = WideArray(list(map(variance_at, rising)))
    return Audit(model, figures, details)


def _chosen_change(
    model: Model, method: str, options: Mapping[str, Any], own: Mapping[str, Any]
) -> tuple[str, Callable[[Model], ChangeOfMeasure]]:
    """What to call the change of measure, and how to get it for the model at any level."""
    given = [kind for kind, value in own.items() if value is not None]
    if not given:
        name = require_options(model, method, options)
        if name == "splitting":
            raise UnsupportedError(
                "splitting changes no probabilities, so it has no exact audit: choose another "
                "method, give a proposal, or use check"
            )
        if name == "plain":
            return name, lambda model: proposals.unchanged(model.passage())
        return name, lambda model: model.change_of_measure(name, **options)
    if method != "auto" and (method, given) != ("tilt", ["rates"]):
        given.append(f"method {method}")
    if len(clashing := [*given, *options]) > 1:
        raise MarkovqError(f"{clashing[0]} and {clashing[1]} exclude each other: give one")
    kind, value = given[0], own[given[0]]
    if kind == "rates":
        if not isinstance(value, Mapping) or not value:
            raise MarkovqError(f"rates = {value!r:.60} must give new values to the model's keys")
        return kind, lambda model: model.change_of_measure("tilt", **value)
    if kind == "importance" or callable(value):
        build = proposals.from_importance if kind == "importance" else proposals.from_rates
        return kind, lambda model: build(model.passage(), value, _constants(model))
    if isinstance(value, str | os.PathLike):
        value = _read_proposal(value)
    return kind, lambda model: proposals.from_matrix(model.passage(), value)


def _read_proposal(path: FileName) -> Chain:
    """Rows are normalised anyway, so numbers that could be either kind may be read as rates."""
    from markovq.formats.chain_file import read_chain

    try:
        return read_chain(path)
    except MarkovqError:
        with suppress(MarkovqError):
            return read_chain(path, kind="rates")
        raise


def _constants(model: Model) -> dict[str, float]:
    level = getattr(model, "level", None)
    return {} if level is None else {"level": level}


def _checked_levels(model: Model, levels: Iterable[int] | str | None, proposal: Any) -> list[int]:
    if levels is None:
        return []
    if getattr(model, "level", None) is None:
        raise MarkovqError(f"this {model.name} model has no level to vary: leave out levels")
    if proposal is not None and not callable(proposal):
        raise MarkovqError("a matrix fits one level only: for levels, give rates or a function")
    listed = swept_values({"level": levels})["level"]
    if not all(isinstance(level, int) and level > 0 for level in listed) or len(set(listed)) < 3:
        raise MarkovqError(f"levels = {levels!r:.60} must be three or more whole numbers from 1")
    return sorted(set(listed))


def _figures(
    model: Model, change: ChangeOfMeasure, found: Moments, length: Wide, error: float
) -> dict[str, Any]:
    figures = {model.passage_measure: found.probability}
    if found.missed_move:
        figures |= {"converges_to": found.mean, "relative_bias": -found.missed_share}
    figures |= {"relative_variance": found.relative_variance, "mean_path_length": length}
    if found.missed_move:
        return figures
    samples = _samples(found.relative_variance, error)
    figures |= {"samples_needed": samples, "work_needed": samples * length}
    if change.scale is not None:
        plain = proposals.unchanged(model.passage())
    elif length and (change.proposed != change.probability).any():
        plain = replace(change, proposed=change.probability)
    else:
        return figures | {"gain_over_plain": Wide(1)}
    plain_variance = (1 - found.probability) / found.probability if found.probability else Wide(0)
    plain_work = _samples(plain_variance, error) * max(mean_path_length(plain), Wide(1))
    return figures | {"gain_over_plain": plain_work / (samples * max(length, Wide(1)))}


def _samples(relative_variance: Wide, error: float) -> Wide:
    needed = relative_variance / error / error
    return Wide(max(math.ceil(needed.rounded()), 1)) if needed < 2**53 else needed


def _verdict(
    change: ChangeOfMeasure, found: Moments, figures: Mapping[str, Wide], error: float
) -> tuple[str, str]:
    if found.missed_move:
        chain = change.passage.chain
        variables, states = state_variables(chain)
        source, destination = (
            chain.names[state] if chain.names else f"({variables.shown(states[state])})"
            for state in found.missed_move
        )
        return "biased", (
            f"it never moves from {source} to {destination}, and so converges to "
            f"{found.mean:.4g}, {100 * found.missed_share:.3g} % too low"
        )
    if found.relative_variance == math.inf:
        return "infinite variance", (
            "paths too rare to be seen carry weights so large that no interval can be trusted"
        )
    if figures["mean_path_length"] == math.inf:
        return "endless", "a path may go on for ever without reaching either end"
    samples, length = (_count(figures[name]) for name in ("samples_needed", "mean_path_length"))
    cost = f"{samples} sample{'s' * (samples != '1')} of about {length} moves"
    return "sound", f"unbiased; a standard error of {100 * error:g} % takes {cost}"


def _count(number: Wide) -> str:
    return f"{number:,.0f}" if number < 1e9 else f"{number:.2g}"


def _warnings(change: ChangeOfMeasure, length: Wide) -> list[str]:
    if _LONG_PATH < length < math.inf and (change.proposed != change.probability).any():
        return [f"paths of {length:.2g} moves leave the variance few of its digits, or none"]
    return []
