"""``python -m validation.studies.hurst``: bias, spread and coverage of the Hurst estimates.

Exits with 1 if Whittle's estimate is more than 0.01 from H on average.
"""

import sys

import numpy as np

import markovq as mq

POINTS, TRACES = 4096, 400


def coverage(fits, truth: float) -> str:
    return f"{np.mean([fit.interval[0] <= truth <= fit.interval[1] for fit in fits]):.1%}"


def errors(values, truth: float) -> str:
    return f"{np.mean(values) - truth:+.4f} ± {np.std(values):.3f}"


def main() -> int:
    rng, worst = np.random.default_rng(1), 0.0
    print("| H | Whittle | Covers | Wavelet | Covers | Variance-time | Warned |")
    print("| --- " * 7 + "|")
    for truth in (0.5, 0.6, 0.7, 0.8, 0.9, 0.95):
        fits = [mq.hurst(mq.fractional_noise(POINTS, truth, rng=rng)) for _ in range(TRACES)]
        values, wavelets = [fit.value for fit in fits], [fit.wavelet for fit in fits]
        worst = max(worst, abs(np.mean(values) - truth))
        cells = [
            f"{truth}",
            errors(values, truth),
            coverage(fits, truth),
            errors([fit.value for fit in wavelets], truth),
            coverage(wavelets, truth),
            errors([fit.variance_time for fit in fits], truth),
            f"{np.mean([bool(fit.warnings) for fit in fits]):.1%}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)
    return int(worst > 0.01)


if __name__ == "__main__":
    sys.exit(main())
