"""How often the 95 % intervals of `auto` cover the exact value, on the network examples.

``python -m validation.studies.network_coverage [SAMPLES]`` exits with 1 outside 90 to 99 %.
"""

import sys

import markovq as mq

MEASURE = "overflow_probability"
SEEDS = 200
EXAMPLES = [
    "coupled-a",
    "coupled-b",
    "coupled-b-400",
    "coupled-c",
    "coupled-c-6",
    "coupled-c-7",
    "jackson-2",
    "jackson-3",
]


def main(samples: int = 400) -> int:
    print("| Model | Level | Covered | Runs with a warning |\n| --- | --- | --- | --- |")
    met = True
    for name, changes in [*((name, {}) for name in EXAMPLES), ("coupled-c", {"level": 400})]:
        model = mq.load(name, **changes)
        truth = mq.solve(model)[MEASURE]
        runs = [mq.simulate(model, samples=samples, rng=seed)[MEASURE] for seed in range(SEEDS)]
        share = sum(run.interval.low <= truth <= run.interval.high for run in runs) / SEEDS
        warned = sum(bool(run.warnings) for run in runs)
        print(f"| `{name}` | {model.level} | {100 * share:.1f} % | {warned} |", flush=True)
        met &= 0.9 <= share <= 0.99
    return int(not met)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
