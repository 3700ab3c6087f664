"""``python -m validation.studies.fitted accuracy|coverage [CASE ...]``: fitted against the truth.

``accuracy`` fits 1e8 slots for each of five seeds, and exits with 1 if the median answer misses the
exact one by more than the case's factor. ``coverage`` makes estimates from 1e6 slots, and exits
with 1 if under 85 % of a case's intervals hold the exact value.
"""

import sys

import numpy as np

import markovq as mq

MEASURE = "tail_probability"
THREE_PHASES = mq.MMPP(
    rates=(0.2, 0.8, 1.6), switch=((0.98, 0.015, 0.005), (0.04, 0.94, 0.02), (0.05, 0.1, 0.85))
)
CASES = {
    **{f"departures-{case}": mq.load(f"departures-{case}") for case in range(1, 6)},
    "three-phase MMPP": mq.SlottedQueue(service=1, level=111, source=THREE_PHASES),
    "mmbp-bursty": mq.load("mmbp-bursty"),
    "burke-20": mq.load("burke-20"),
}
FACTORS = dict(zip(CASES, (2, 2, 2, 2, 3, 3), strict=False))
RUNS = 20


def accuracy(names: list[str]) -> bool:
    print("| Case | Exact | Phases | Fitted over exact | Median |\n" + "| --- " * 5 + "|")
    met = True
    for name in names or FACTORS:
        model = CASES[name]
        exact = mq.solve(model, measures=MEASURE)[MEASURE]
        ratios, orders = [], set()
        for seed in range(5):
            source = mq.fit_source(model.input_stream(10**8, np.random.default_rng(seed)))
            queue = model.replace(source=source, upstream=None)
            ratios.append(float(mq.solve(queue, measures=MEASURE)[MEASURE] / exact))
            orders.add(source.phases)
            print(f"{name}, seed {seed}: {ratios[-1]:.2f}, {source.phases} phases", file=sys.stderr)
        phases = ", ".join(map(str, sorted(orders)))
        each, median = ", ".join(f"{ratio:.2f}" for ratio in ratios), np.median(ratios)
        print(f"| {name} | {exact:.2g} | {phases} | {each} | {median:.2f} |", flush=True)
        met &= 1 / FACTORS[name] <= median <= FACTORS[name]
    return met


def coverage(names: list[str]) -> bool:
    print(
        "| Case | Intervals that hold it | Median high over low | Warned |\n" + "| --- " * 4 + "|"
    )
    met = True
    for name in names or CASES:
        model = CASES[name]
        exact = mq.solve(model, measures=MEASURE)[MEASURE]
        runs = [
            mq.simulate(model, method="fitted", samples=10**6, rng=seed, measures=MEASURE)[MEASURE]
            for seed in range(RUNS)
        ]
        held = sum(run.interval.low <= exact <= run.interval.high for run in runs)
        span = 10 ** np.median([run.interval.high.log10 - run.interval.low.log10 for run in runs])
        warned = sum(bool(run.warnings) for run in runs)
        print(f"| {name} | {held} of {RUNS} | {span:.2g} | {warned} |", flush=True)
        met &= held >= 0.85 * RUNS
    return met


if __name__ == "__main__":
    studies = {"accuracy": accuracy, "coverage": coverage}
    if len(sys.argv) < 2 or sys.argv[1] not in studies:
        sys.exit(__doc__)
    sys.exit(not studies[sys.argv[1]](sys.argv[2:]))
