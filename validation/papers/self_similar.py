"""Koo and Lim: figures 7 to 9."""

import markovq as mq
from validation.papers.report import SEED, Report

PLACEMENTS = ("start", "bursts", "even", "exponential")
MEASURES = ("loss_ratio", "mean_queue", "utilisation")
BUFFERS = (100, 200, 400, 700, 1000, 2000, 4000)
TRACES = 100


def reproduce(report: Report) -> None:
    report.text(
        "## Koo and Lim, *A Study on the Data Traffic Generation Model by Simulation*",
        "The example `self-similar` has the paper's setting. No exact values exist, and the paper "
        "publishes only curves. Its methods 1 to 4 are the placements `start`, `bursts`, `even` "
        "and `exponential`; it does not give the number of bursts.",
    )
    model = mq.load("self-similar", buffer=BUFFERS)
    table = mq.table(model, {"placement": PLACEMENTS}, samples=report.samples(TRACES), rng=SEED)
    caption = (
        f"Figures 7 to 9: loss, queue and utilisation against the buffer, from {TRACES} traces."
    )
    with report.figure("self-similar", caption, across=3) as panels:
        for ax, measure in zip(panels, MEASURES, strict=True):
            mq.plot(table, measure=measure, ax=ax).set_xscale("log")
    loss, queue, use = (
        [
            [each.value for each in column]
            for column in zip(*table.series("plain", name), strict=True)
        ]
        for name in MEASURES
    )
    gaps = [abs(exponential / even - 1) for *_, even, exponential in loss]
    shortest = [row[2] == min(row) and row[0] == max(row) for row in queue]
    small, large = slice(0, BUFFERS.index(400)), slice(BUFFERS.index(400), None)
    report.finding(
        "Loss is highest for `start`, then for `bursts`",
        all(start > bursts > max(smooth) for start, bursts, *smooth in loss),
    )
    report.finding("Loss is alike (within 20 %) for the other two", max(gaps[large]) < 0.2)
    report.finding(
        "… also at buffers below 400",
        max(gaps[small]) < 0.2,
        why="`exponential` crowds the start of a bin, which a small buffer feels",
    )
    report.finding("The queue is shortest for `even` and longest for `start`", all(shortest[large]))
    report.finding(
        "… also at buffers below 400",
        all(shortest[small]),
        why="`start` loses most of its cells there, and so has the shortest queue",
    )
    report.finding(
        "Utilisation is highest for `even` and lowest for `start`",
        all(row[2] == max(row) and row[0] == min(row) for row in use),
    )
