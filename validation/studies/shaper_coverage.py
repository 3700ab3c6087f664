"""How often the shaper simulator's 95 % intervals hold the exact value.

Intervals that come with a warning are left out: the claim is about those that come without one.
"""

import sys
from collections import defaultdict

import numpy as np

import markovq as mq

SEEDS = 200
RUNS = (
    ("shaper", 4_000_000),
    ("shaper-h0", 4_000_000),
    ("shaper-light", 2_000_000),
    ("shaper", 300_000),
)
ACCEPTED = (0.90, 0.99)
FEWEST_INTERVALS = 100


def coverage(name: str, slots: int) -> dict[str, list[bool]]:
    model = mq.load(name, frequencies=(0, 0.01, 1, 3), lags=(1, 100))
    exact, covered = mq.solve(model), defaultdict(list)
    for seed in range(SEEDS):
        for measure, found in mq.simulate(model, samples=slots, rng=seed).items():
            vector = isinstance(found, tuple)
            pairs = zip(found, exact[measure], strict=True) if vector else [(found, exact[measure])]
            covered[measure] += [
                estimate.interval.low <= truth <= estimate.interval.high
                for estimate, truth in pairs
                if not estimate.warnings
            ]
    return covered


def main() -> int:
    missed = False
    for name, slots in RUNS:
        print(f"{name}, {slots:,} slots, {SEEDS} seeds")
        for measure, covered in coverage(name, slots).items():
            share = f"{np.mean(covered):.1%}" if covered else "none"
            print(f"  {measure:<16} {share} of {len(covered)} unwarned intervals", flush=True)
            if len(covered) >= FEWEST_INTERVALS:
                missed |= not ACCEPTED[0] <= np.mean(covered) <= ACCEPTED[1]
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
