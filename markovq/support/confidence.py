"""The level of every interval, and the quantiles that go with it."""

from statistics import NormalDist

TAIL = 0.025
"""What a 95 % interval leaves out on each side."""
NORMAL_FACTOR = NormalDist().inv_cdf(1 - TAIL)


def student_factor(samples: float) -> float:
    """How many standard errors the interval reaches to each side, from this many samples."""
    from scipy.special import stdtrit

    return float(stdtrit(max(samples - 1, 1), 1 - TAIL))


def unseen_share(samples: int) -> float:
    """The upper end of the interval for the chance of what none of so many `samples` showed."""
    return float(1 - TAIL ** (1 / samples))
