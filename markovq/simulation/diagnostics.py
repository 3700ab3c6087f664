"""What a sample can show about its own trustworthiness, when no exact answer is at hand."""

import math

import numpy as np

from markovq.simulation.tally import Tally

FEW_EFFECTIVE_SAMPLES = 20
_FEWEST_HITS_FOR_A_TAIL = 100


def effective_samples(tally: Tally) -> float:
    """(Σx)² / Σx²: how many equal samples would carry as much as these."""
    if not tally.hits:
        return 0.0
    return float((tally.count * tally.means[0]) ** 2 / _sum_of_squares(tally))


def tail_index(tally: Tally) -> float | None:
    """Hill's estimate of the α in P(sample > x) ∝ x^−α. Below 2 the variance is infinite.

    It rests on the largest √hits samples; None if the hits are too few, and inf if those are equal.
    """
    if tally.hits < _FEWEST_HITS_FOR_A_TAIL:
        return None
    largest = tally.log_largest[-1 - math.isqrt(tally.hits) :]
    excess = float(np.mean(largest[1:] - largest[0]))
    return 1 / excess if excess > 1e-9 else math.inf


def heavy_tail(tally: Tally) -> str | None:
    """Why the weights look as if their variance were infinite, if they do."""
    index = tail_index(tally) if tally.weighted else None
    if index is None or index > 1.5:
        return None
    return f"the weights have a tail of index {index:.2g}: the interval cannot be trusted"


def sample_warnings(tally: Tally) -> tuple[str, ...]:
    """Reasons to doubt the interval that `tally` gives."""
    if tail := heavy_tail(tally):
        return (tail,)
    effective = effective_samples(tally) if tally.bounds[0] >= 0 else tally.hits
    if effective >= FEW_EFFECTIVE_SAMPLES:
        return ()
    if tally.trials:
        return (f"only {tally.hits} of {tally.count:,} samples hit: the estimate is rough",)
    return (
        f"only {effective:.3g} effective samples of {tally.count:,} carry the estimate: "
        "its interval cannot be trusted",
    )


def _sum_of_squares(tally: Tally) -> float:
    return float(tally.moments[0, 0] + tally.count * tally.means[0] ** 2)
