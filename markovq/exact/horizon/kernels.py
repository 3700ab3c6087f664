"""The inner loops, on numbers that each have their own exponent.

Here a mantissa may drift 100 bits either way before it is normalised, and 0 has the exponent
`ZERO`, so the largest exponent among a sum's terms is a safe scale for all of them.
"""

import math
from typing import NamedTuple

import numpy as np

from markovq.chain.wide import WideArray
from markovq.support.arrays import Floats, Ints, Mask
from markovq.support.kernels import inlined, kernel

ZERO = -(2**61)

_DRIFT = 2.0**100
_NEGLIGIBLE_BITS = 500
_HALVES = np.append(0.5 ** np.arange(_NEGLIGIBLE_BITS), 0.0)


class Numbers(NamedTuple):
    mantissa: Floats
    exponent: Ints

    @classmethod
    def of(cls, values: WideArray) -> "Numbers":
        exponent = np.where(values.mantissa == 0, ZERO, values.exponent)
        return cls(values.mantissa.copy(order="C"), np.ascontiguousarray(exponent))

    def wide(self) -> WideArray:
        return WideArray.from_parts(*self)


class Rows(NamedTuple):
    """A sparse matrix. A `sticky` row adds its entries to the old value instead of replacing it.

    Its diagonal entry is then minus the chance of leaving, and `residue` what rounding left of
    that, so a chance of 1e-20 is not lost against 1.
    """

    starts: Ints
    column: Ints
    mantissa: Floats
    exponent: Ints
    sticky: Mask
    residue: Floats


@inlined
def _halved(times: int) -> float:
    return _HALVES[np.uint64(min(times, _NEGLIGIBLE_BITS))]  # type: ignore[no-any-return]


@inlined
def _drifted(mantissa: float) -> bool:
    return mantissa > _DRIFT or mantissa < 1 / _DRIFT


@inlined
def _normalised(mantissa: float, exponent: int) -> tuple[float, int]:
    fraction, shift = math.frexp(mantissa)
    return fraction, (exponent + shift if mantissa else ZERO)


@kernel
def poisson_terms(mean: Numbers, first: int, terms: Numbers) -> None:
    """Fill `terms` with mean^k / k! for k = `first`, …, given its entry 0."""
    for index in range(1, len(terms.mantissa)):
        terms.mantissa[index], terms.exponent[index] = _normalised(
            terms.mantissa[index - 1] * mean.mantissa[0] / (first + index),
            terms.exponent[index - 1] + mean.exponent[0],
        )


@kernel
def advance(
    rows: Rows, values: Numbers, carry: Floats, weights: Numbers, wanted: Ints, totals: Numbers
) -> None:
    """Take a step for each weight, and add the `wanted` values, so weighted, to `totals`.

    `carry` holds what rounding dropped from each value, as in Kahan's summation.
    """
    old, new = values, Numbers(values.mantissa.copy(), values.exponent.copy())
    for step in range(len(weights.mantissa)):
        _multiply(rows, old, carry, new)
        old, new = new, old
        for index, state in enumerate(wanted):
            exponent = weights.exponent[step] + old.exponent[state]
            top = max(totals.exponent[index], exponent)
            total = totals.mantissa[index] * _halved(top - totals.exponent[index])
            total += weights.mantissa[step] * old.mantissa[state] * _halved(top - exponent)
            if _drifted(total):
                total, top = _normalised(total, top)
            totals.mantissa[index], totals.exponent[index] = total, top
    for state in range(len(carry)):
        values.mantissa[state], values.exponent[state] = old.mantissa[state], old.exponent[state]


@kernel
def _multiply(rows: Rows, old: Numbers, carry: Floats, new: Numbers) -> None:
    starts, column, weights, shifts, sticky, residue = rows
    mantissa, exponent = old
    for state in range(len(carry)):
        entries = range(starts[state], starts[state + 1])
        top = exponent[state] if sticky[state] else ZERO
        for entry in entries:
            top = max(top, shifts[entry] + exponent[column[entry]])
        total = 0.0
        for entry in entries:
            other = column[entry]
            term = weights[entry] * mantissa[other]
            total += term * _halved(top - shifts[entry] - exponent[other])
        if sticky[state]:
            scale = _halved(top - exponent[state])
            own = mantissa[state] * scale
            change = total + (own * residue[state] + carry[state] * scale)
            total = own + change
            carry[state] = (own - total) + change
        if _drifted(total):
            total, top = _normalised(total, top)
            carry[state] = 0.0
        new.mantissa[state], new.exponent[state] = total, top


@kernel
def dot_products(row: Numbers, columns: Numbers, chosen: Ints, products: Numbers) -> None:
    """Set the `chosen` entries of `products` to `row` times those rows of `columns`."""
    for index in chosen:
        mantissa, exponent = columns.mantissa[index], columns.exponent[index]
        top = np.int64(ZERO)
        for inner in range(len(exponent)):
            top = max(top, row.exponent[inner] + exponent[inner])
        total = 0.0
        for inner in range(len(exponent)):
            # These mantissas are normalised, so 80 bits below the top nothing counts.
            below = top - row.exponent[inner] - exponent[inner]
            if below < 80:
                total += row.mantissa[inner] * mantissa[inner] * _halved(below)
        products.mantissa[index], products.exponent[index] = total, top
