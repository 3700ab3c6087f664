"""The main job: the exact value beside each method's estimate, with a verdict on each."""

import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from markovq.auditing.moments import moments
from markovq.auditing.verdict import Verdict, compare
from markovq.chain.wide import Wide
from markovq.models.model import Model
from markovq.models.results import Results, aligned, shown
from markovq.simulation.estimate import Estimate
from markovq.simulation.run import Interrupted
from markovq.studies import answers
from markovq.studies.auditing import audit
from markovq.support.errors import MarkovqError, TooLargeError, UnsupportedError
from markovq.support.progress import Progress, part_of
from markovq.support.seeds import Seed, seed_from

_WORST_FIRST = ("unsound", "disagrees", "agrees", "inconclusive")
_ONE_PERCENT = 0.01
_TOO_RARE_TO_SPLIT = 1e-100
"""The work of splitting grows as log²(1/p), and from here on it takes minutes."""
_CONVERGENCE_STEPS = 10
_CONVERGENCE_SPAN = 300


class Finding(NamedTuple):
    """What came of one method."""

    verdict: str
    """``agrees``, ``inconclusive``, ``disagrees``, ``unsound``, or ``skipped`` (did not run)."""
    reason: str
    estimates: Mapping[str, Any]
    comparisons: Mapping[str, Verdict]
    relative_variance: Wide | None = None
    """Of one sample, exactly, where the method can be audited."""

    @property
    def faulty(self) -> bool:
        return self.verdict in ("unsound", "disagrees")


@dataclass(frozen=True, eq=False, repr=False)
class Check(Results):
    """The exact values by measure, and the `findings` by method."""

    findings: Mapping[str, Finding] = field(default_factory=dict)
    rerun: Callable[..., Results] = answers.simulate

    @property
    def passed(self) -> bool:
        """Whether no fault was found in the methods asked for, or else in the default one."""
        return bool(self.details["passed"])

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(
            f"{method}: {warning}"
            for method, finding in self.findings.items()
            for warning in Results(None, finding.estimates).warnings
            if finding.verdict != "inconclusive" or "no hits" not in warning
        )

    def convergence(self, measure: str) -> dict[str, list[Estimate]]:
        """Each method's estimate of `measure` from ever more samples, by running it again."""
        paths: dict[str, list[Estimate]] = {}
        for method, finding in self.findings.items():
            if last := finding.estimates.get(measure):
                first = min(max(last.samples // _CONVERGENCE_SPAN, 10), last.samples)
                counts = np.geomspace(first, last.samples, _CONVERGENCE_STEPS).round().astype(int)
                paths[method] = []
                for count in np.unique(counts)[:-1]:
                    with suppress(MarkovqError):
                        paths[method].append(self.rerun(method=method, samples=count)[measure])
                paths[method].append(last)
        return paths

    def text(self, *, whole: bool = False) -> str:
        header = ("", "value", "95 % interval", "samples", "verdict")
        tables = []
        for measure in self:
            index, which = self._shown_entry(measure)
            tables.append(f"{measure}{which}\n" + aligned([header, *self._rows(measure, index)]))
        reasons = [
            (f"{self._title(method)}:", f"{finding.verdict}: {finding.reason}")
            for method, finding in self.findings.items()
        ]
        partial = ", partial" if self.details.get("partial") else ""
        return "\n\n".join([*tables, aligned(reasons), f"seed {self.details['seed']}{partial}"])

    def _title(self, method: str) -> str:
        return f"{method} (auto)" if method == self.details["auto"] else method

    def _shown_entry(self, measure: str) -> tuple[int | None, str]:
        """Of a vector, the entry at which some estimate is furthest off, and words that say so."""
        if isinstance(exact := self[measure], Wide):
            return None, ""
        gaps = [
            (abs(estimate.value - exact[index]) / estimate.standard_error, index)
            for finding in self.findings.values()
            for index, estimate in enumerate(finding.estimates.get(measure, ())[: len(exact)])
        ]
        index = max(gaps, default=(0, 0))[1]
        return index, f"[{index}], the furthest off of {len(exact):,} entries"

    def _rows(self, measure: str, index: int | None) -> list[tuple[str, ...]]:
        def entry(value: Any) -> Any:
            return value if index is None else value[index]

        rows: list[tuple[str, ...]] = [("  exact", shown(entry(self[measure])), "", "", "")]
        for method, finding in self.findings.items():
            if measure not in finding.estimates:
                continue
            estimate, unsound = entry(finding.estimates[measure]), finding.verdict == "unsound"
            verdict = finding.verdict if unsound else finding.comparisons[measure].outcome
            value = "no hits" if estimate.hitless else estimate.shown(estimate.value)
            interval = " to ".join(map(estimate.shown, estimate.interval))
            rows.append(
                (f"  {self._title(method)}", value, interval, f"{estimate.samples:,}", verdict)
            )
        return rows


def check(
    model: Model,
    *,
    methods: str | Iterable[str] | None = None,
    measures: str | Iterable[str] | None = None,
    samples: int | None = None,
    relative_error: float | None = None,
    rng: Seed = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    options: Mapping[str, Any] | None = None,
) -> Check:
    """Solve the model, run its methods or those named, and judge each by the truth.

    A method whose exact audit shows a bias or an infinite variance is unsound, however good its
    sample looks. The limits and `options` are those of `simulate`. With no method named, the limits
    are for ``auto`` and for the methods whose sample is one path, as the others' samples cost more.

    Ctrl-C raises a `KeyboardInterrupt` whose ``partial`` is the check so far.
    """
    options, measures = dict(options or {}), measures and answers.chosen_measures(model, measures)
    named = [methods] if isinstance(methods, str) else list(methods or ())
    judged = [answers.require_options(model, name, options) for name in named or ["auto"]]
    answers.Limits(samples=samples, relative_error=relative_error, jobs=jobs)
    seed, auto = seed_from(rng), model.default_method()
    exact = answers.solve(model, measures=measures)
    to_run = list(dict.fromkeys(judged if named else [*model.checked_methods(), *judged]))
    findings: dict[str, Finding] = {}

    def run(method: str, **limits: Any) -> Results:
        given = limits | (options if method in judged else {})
        return answers.simulate(
            model, method=method, measures=measures, rng=seed, jobs=jobs, **given
        )

    def so_far(**more: bool) -> Check:
        passed = not any(findings[name].faulty for name in judged if name in findings)
        details = {"seed": seed, "auto": auto, "passed": passed, **more}
        return Check(model, exact.measures, details, findings, run)

    for index, method in enumerate(to_run):
        share = part_of(progress, index / len(to_run), (index + 1) / len(to_run))
        limits = {"samples": samples, "relative_error": relative_error}
        if method not in judged:
            # A method that cannot reach the error would otherwise run for minutes.
            limits = {"samples": samples if method in ("plain", "tilt", "adaptive") else None}
            if (
                method == "splitting"
                and 0 < exact.get(model.passage_measure, 1) < _TOO_RARE_TO_SPLIT
            ):
                findings[method] = Finding(
                    "skipped", "it would take minutes: name it to run it", {}, {}
                )
                continue
        try:
            estimates = run(method, executor=executor, progress=share, **limits)
            findings[method] = _finding(exact, estimates, options if method in judged else {})
        except MarkovqError as error:
            if method in judged:
                raise
            findings[method] = Finding("skipped", str(error), {}, {})
        except KeyboardInterrupt as stopped:
            if isinstance(stopped, Interrupted):
                findings[method] = _compared(exact, stopped.partial)
            raise Interrupted(so_far(partial=True)) from None
    return so_far()


def _finding(exact: Results, estimates: Results, options: Mapping[str, Any]) -> Finding:
    """The comparison, and what the exact second moment adds to it."""
    finding, model, method = _compared(exact, estimates), exact.model, estimates.details["method"]
    if model is None or not (chance := exact.get(model.passage_measure)):
        return finding
    if method == "plain":
        variance = (1 - chance) / chance
    else:
        try:
            found = moments(model.change_of_measure(method, **options))
        except (UnsupportedError, TooLargeError):
            return finding
        variance = found.relative_variance
        if found.missed_move or variance == math.inf:
            audited = audit(model, method=method, **options)
            reason = f"{audited.verdict}: {audited.reason}"
            return finding._replace(verdict="unsound", reason=reason, relative_variance=variance)
    if finding.verdict == "inconclusive":
        needed = f"1 % would take {variance / _ONE_PERCENT**2:.2g} samples"
        finding = finding._replace(reason=f"{finding.reason}; {needed}")
    return finding._replace(relative_variance=variance)


def _compared(exact: Results, estimates: Results) -> Finding:
    shared = {name: estimates[name] for name in exact if name in estimates}
    comparisons = {name: _comparison(shared[name], exact[name]) for name in shared}
    if not comparisons:
        return Finding("inconclusive", "it estimates none of these measures", {}, {})
    name = min(comparisons, key=lambda name: _WORST_FIRST.index(comparisons[name].outcome))
    outcome, reason = comparisons[name]
    if len(comparisons) > 1 and outcome == "agrees":
        unsure = [name for name, each in comparisons.items() if each.outcome != outcome]
        reason = f"on {len(comparisons) - len(unsure)} of {len(comparisons)} measures"
        reason += f"; inconclusive on {', '.join(unsure)}" if unsure else ""
    elif len(exact) > 1:
        reason = f"{name}: {reason}"
    return Finding(outcome, reason, shared, comparisons)


def _comparison(estimate: Any, exact: Any) -> Verdict:
    if isinstance(estimate, Estimate):
        return compare(estimate, exact)
    scale = max(abs(exact))
    verdicts = [compare(*pair, scale=scale) for pair in zip(estimate, exact, strict=False)]
    index = min(range(len(verdicts)), key=lambda at: _WORST_FIRST.index(verdicts[at].outcome))
    return verdicts[index]._replace(reason=f"entry {index}: {verdicts[index].reason}")
