"""``python -m validation.studies.splitting``: the bias and the coverage of splitting over seeds.

Exits with 1 if the runs' mean is over 4 standard errors from the exact value, or if under 85 % of
the runs either hold that value in their interval or carry a warning.
"""

import sys

import numpy as np

import markovq as mq

RUNS = 100
REPLICATIONS = 50
CASES = [
    ("coupled-a", {}),
    ("coupled-c", {"level": 30}),
    ("jackson-2", {"level": 20}),
    ("mmbp-bursty", {}),
    ("gg1", {}),
]


def main() -> int:
    print("| Example | Exact | Mean over exact | Intervals that hold it | Warned |")
    print("| --- " * 5 + "|")
    missed = False
    for example, keys in CASES:
        model = mq.load(example, **keys)
        measure = model.passage_measure
        exact = mq.solve(model, measures=measure)[measure]
        runs = [
            mq.simulate(model, method="splitting", samples=REPLICATIONS, rng=seed, jobs=1)[measure]
            for seed in range(RUNS)
        ]
        ratios = np.array([float(run.value / exact) for run in runs])
        error = ratios.std(ddof=1) / np.sqrt(RUNS)
        held = np.array([run.interval.low <= exact <= run.interval.high for run in runs])
        warned = np.array([bool(run.warnings) for run in runs])
        print(
            f"| `{example}`, level {model.level:g} | {exact:.3g} | {ratios.mean():.3f} ± "
            f"{error:.3f} | {held.sum()} of {RUNS} | {warned.sum()} |",
            flush=True,
        )
        missed |= abs(ratios.mean() - 1) > 4 * error or (held | warned).mean() < 0.85
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
