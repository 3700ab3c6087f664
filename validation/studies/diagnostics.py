"""``python -m validation.studies.diagnostics``: how often the warning of a heavy tail appears.

Exits with 1 if it misses over 5 % of the unsound runs of any row, or marks over 2 % of the sound.
"""

import sys

import markovq as mq

RUNS = 200
# The example, the method, the samples, and whether the variance is infinite.
CASES = [
    ("coupled-c", "tilt", 1000, True),
    ("coupled-c", "tilt", 10_000, True),
    ("jackson-2", "tilt", 1000, True),
    ("jackson-2", "tilt", 10_000, True),
    ("coupled-c-7", "tilt", 10_000, None),
    ("coupled-a", "tilt", 1000, False),
    ("coupled-a", "tilt", 10_000, False),
    ("coupled-b", "tilt", 1000, False),
    ("coupled-b", "tilt", 10_000, False),
    ("coupled-c", "adaptive", 1000, False),
    ("coupled-b", "adaptive", 1000, False),
    ("jackson-2", "adaptive", 1000, False),
    ("ibp-30", "tilt", 1000, False),
    ("mmbp-bursty", "tilt", 1000, False),
    ("mmbp-bursty", "tilt", 10_000, False),
]


def main() -> int:
    print(f"| Example | Method | Samples | Variance | Warned, of {RUNS} |\n" + "| --- " * 5 + "|")
    missed = False
    for example, method, samples, infinite in CASES:
        model, warned = mq.load(example), 0
        for seed in range(RUNS):
            results = mq.simulate(model, method=method, samples=samples, rng=seed, jobs=1)
            warned += any("heavy tail" in warning for warning in results.warnings)
        variance = {True: "infinite", False: "finite", None: "just infinite"}[infinite]
        print(f"| `{example}` | `{method}` | {samples:,} | {variance} | {warned} |", flush=True)
        if infinite is not None:
            missed |= warned < 0.95 * RUNS if infinite else warned > 0.02 * RUNS
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
