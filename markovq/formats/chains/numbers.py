"""What counts as a number in a chain file. It is matched and converted, never evaluated."""

import math
import re
from decimal import Decimal
from fractions import Fraction

LONGEST_NUMBER = 10_000

_DECIMAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d{1,9})?"
_NUMBER = re.compile(rf"([-+]?{_DECIMAL})(?: ?/ ?({_DECIMAL})| ?(%))?", re.ASCII)
# Fortran writes 1.5D-3, and typeset pages have a minus sign and spaces of their own.
_SPELLINGS = str.maketrans({"d": "e", "\u2212": "-", "\u00a0": " ", "\u202f": " "})
_LARGEST_EXPONENT = 2 * LONGEST_NUMBER
_TOO_SMALL = "is too small for a double (below 5e-324), and would be taken for 0: rescale it"
_TOO_LARGE = "is too large for a double (above 1.8e308): rescale it"


def is_number(text: str) -> bool:
    """Whether `text` is spelt as a number, of whatever size."""
    return _match(text) is not None


def fraction(text: str) -> Fraction:
    """A decimal, a fraction or a percentage exactly. A `ValueError` says what it is instead."""
    if not (match := _match(text)):
        raise ValueError(_why_not(text))
    above, below = Decimal(match[1]), Decimal(100 if match[3] else match[2] or 1)
    if not below:
        raise ValueError("divides by 0")
    if not above:
        return Fraction(0)
    # Before any power of ten is worked out: 1e999999999 has a billion digits.
    if max(abs(above.adjusted()), abs(below.adjusted())) > _LARGEST_EXPONENT:
        raise ValueError(_TOO_SMALL if above.adjusted() < below.adjusted() else _TOO_LARGE)
    return Fraction(above) / Fraction(below)


def double(text: str) -> float:
    """The double nearest to `fraction`, unless that would be a false 0 or infinite."""
    exact = fraction(text)
    try:
        nearest = float(exact)
    except OverflowError:
        nearest = math.inf
    if math.isinf(nearest) or (exact and not nearest):
        raise ValueError(_TOO_LARGE if nearest else _TOO_SMALL)
    return nearest


def whole(text: str) -> int:
    """An index or a count, also as R and spreadsheets write one: 1e+05 or 3.0."""
    if not is_number(text) or (exact := fraction(text)).denominator != 1 or exact < 0:
        raise ValueError("must be a whole number from 0")
    if exact >= 10**18:
        raise ValueError("is too large")
    return int(exact)


def spelt(value: float) -> str:
    """The shortest text that reads back as `value`."""
    return repr(value).removesuffix(".0")


def _match(text: str) -> re.Match[str] | None:
    if len(text) > LONGEST_NUMBER:
        return None
    return _NUMBER.fullmatch(text.lower().translate(_SPELLINGS))


def _why_not(text: str) -> str:
    if len(text) > LONGEST_NUMBER:
        return f"is not a number of at most {LONGEST_NUMBER:,} characters"
    if re.fullmatch(r"\[[-\d.].*,.*", text):
        return "is an interval: interval chains are not supported, so give one value"
    if re.fullmatch(r"[-+]?\d+,\d+(e[-+]?\d+)?", text, re.IGNORECASE):
        return "is not a number: write decimals with a point"
    if re.fullmatch(r"\d+[-/. ](\d+[-/.]\d+|[A-Za-z]{3})|[A-Za-z]{3}[- ]\d+", text):
        return "is a date: a spreadsheet may have made it of a fraction, so write a decimal"
    return "is not a number: write a decimal, such as 0.25 or 1e-9, or a fraction, such as 1/4"
