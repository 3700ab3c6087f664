"""``python -m validation.studies.slotted_coverage``: do a slotted queue's intervals hold?

Exits with 1 if the 95 % intervals of any row cover the exact value in under 89 % of the runs.
"""

import sys

import markovq as mq

RUNS = 200
LEAST_COVERAGE = 0.89
FAST_SERVER = mq.SlottedQueue(service=3, level=40, buffer=40, source=mq.Poisson(rate=2))
CASES = [
    ("`mmbp-bursty` at 10", mq.load("mmbp-bursty", level=10, buffer=10), "plain", 10_000),
    ("`ibp-30`", mq.load("ibp-30"), "tilt", 2000),
    ("`mmbp-bursty`", mq.load("mmbp-bursty"), "tilt", 2000),
    ("Poisson 2, service 3, at 40", FAST_SERVER, "tilt", 2000),
    ("`departures-2`", mq.load("departures-2"), "tilt", 2000),
    ("`burke-20`", mq.load("burke-20"), "tilt", 30_000),
    ("`mmbp-bursty` at 30", mq.load("mmbp-bursty", level=30), "splitting", 50),
]


def main() -> int:
    print("| Model | Method | Samples | Overflow | Tail | Loss |\n" + "| --- " * 6 + "|")
    missed = False
    for name, model, method, samples in CASES:
        exact = mq.solve(model)
        runs = [mq.simulate(model, method=method, samples=samples, rng=n) for n in range(RUNS)]
        cells = []
        for measure in ("overflow_probability", "tail_probability", "loss_ratio"):
            intervals = [run[measure].interval for run in runs if measure in run]
            covered = sum(low <= exact[measure] <= high for low, high in intervals)
            cells.append(f"{100 * covered / RUNS:.1f} %" if intervals else "")
            missed |= covered < LEAST_COVERAGE * len(intervals)
        print(f"| {name} | `{method}` | {samples:,} | {' | '.join(cells)} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
