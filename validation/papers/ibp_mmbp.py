"""Kook, Lee, Oh and Kang: the two examples' tilts, and tables 2 and 4."""

from collections.abc import Iterator
from typing import Any

import markovq as mq
from markovq.auditing.growth import Growth
from validation.papers.report import SEED, Report, Row

P = "overflow_probability"
LEVELS = range(3, 8)
HITS = 200
PUBLISHED = {
    "ibp-7": {
        "plain": ("0.18904", "0.03630", "0.00656", "0.00180", "0.00044"),
        "tilt": ("0.17112", "0.03455", "0.00643", "0.00167", "0.00036"),
    },
    "mmbp-7": {
        "plain": ("0.23419", "0.06991", "0.02211", "0.00667", "0.00200"),
        "tilt": ("0.24435", "0.07204", "0.02147", "0.00636", "0.00208"),
    },
}
THETA = {"ibp-7": "0.75377", "mmbp-7": "0.575"}
WHY = {
    ("ibp-7", 5, "plain"): "3.2 standard errors low, at this level alone; the cause is unknown",
    ("ibp-7", 5, "tilt"): "the weights of the paper's table 1 have infinite variance from level 5",
}
TILTED_CELL = {"ibp-7": {"cell": 0.85}, "mmbp-7": {"cell": [0.7111, 0.3556]}}


def reproduce(report: Report) -> None:
    report.text(
        "## Kook, Lee, Oh and Kang, on fast simulation of ATM teletraffic",
        f"The paper ran until it had seen {HITS} overflows, which leaves a relative standard error "
        f"of √((1 − p)/{HITS}) in a plain run; its tilted runs are held to the same. Its tables 1 "
        "and 3 list likelihood ratios, and hold no results.",
    )
    for number, example in ((2, "ibp-7"), (4, "mmbp-7")):
        report.text(f"### Table {number}: `{example}`")
        model = mq.load(example, buffer=None)
        theta = Row("θ*", THETA[example], mq.Wide(model.critical_tilt().log_growth))
        report.compare([theta, *_rows(report, example, model)])
    report.text(
        "### The cost of a given error",
        "By the exact audit. The paper changes the chance of a cell and keeps the phases' moves; "
        "our `tilt` gives the cells the same law, but changes the phases' moves too.",
    )
    for example in PUBLISHED:
        _cost(report, example)


def _rows(report: Report, example: str, model: mq.SlottedQueue) -> Iterator[Row]:
    methods, samples = list(PUBLISHED[example]), report.samples(10**6)
    table = mq.table(
        model, {"level": LEVELS}, measures=P, methods=methods, samples=samples, rng=SEED
    )
    for index, point in enumerate(table):
        level, exact = point.keys["level"], point.values["exact"][P]
        for method, published in PUBLISHED[example].items():
            error, estimate = exact * ((1 - exact) / HITS) ** 0.5, point.values[method][P]
            why = WHY.get((example, level, method), "")
            yield Row(f"N = {level}, {method}", published[index], exact, estimate, error, why)


def _cost(report: Report, example: str) -> None:
    def growth(**how: Any) -> str:
        audit = mq.audit(mq.load(example, buffer=None), levels=(5, 10, 20, 40, 80), **how)
        return str(Growth(**audit.details["growth"]))

    plain, ours = growth(method="plain"), growth(method="tilt")
    theirs = growth(rates=TILTED_CELL[example])
    report.finding(f"`{example}`: the cost of plain runs explodes", plain.startswith("exponential"))
    report.finding(
        "… and that of tilted runs does not: with our `tilt`", ours.startswith("bounded")
    )
    report.finding(
        "… with the paper's parameters",
        theirs.startswith("bounded"),
        why=f"their relative variance is {theirs}",
    )
