"""What numpy does for arrays of doubles, and the solvers need for arrays of wide numbers."""

import numpy as np

from markovq.chain.wide import WideArray
from markovq.support.arrays import Ints


def joined(first: WideArray, second: WideArray) -> WideArray:
    """One array after the other."""
    return WideArray.from_parts(
        np.concatenate([first.mantissa, second.mantissa]),
        np.concatenate([first.exponent, second.exponent]),
    )


def group_sums(values: WideArray, groups: Ints, count: int) -> WideArray:
    """For each of `count` groups, the sum of the `values` that belong to it."""
    positive = np.flatnonzero(values.mantissa)
    positive = positive[np.argsort(groups[positive], kind="stable")]
    present, starts, sizes = np.unique(groups[positive], return_index=True, return_counts=True)
    terms, sums = values[positive], WideArray(np.zeros(count))
    top = np.maximum.reduceat(terms.exponent, starts)
    scaled = WideArray.from_parts(terms.mantissa, terms.exponent - np.repeat(top, sizes)).rounded()
    # Unlike bincount, reduceat adds in pairs, so a large group's rounding errors stay small.
    sums[present] = WideArray.from_parts(np.add.reduceat(scaled, starts), top)
    return sums
