from fractions import Fraction

from hypothesis import example, given
from hypothesis import strategies as st

from markovq.support.written import looks_rounded, written


@given(st.integers(-(10**5), 10**5), st.integers(1, 10**6 - 1))
@example(1, 3)
def test_a_short_fraction_is_recovered(numerator, denominator):
    assert written(numerator / denominator) == Fraction(numerator, denominator)
    assert not looks_rounded(numerator / denominator)


@given(st.integers(-(10**11), 10**11), st.integers(-290, 290))
@example(1234567891, -3)
@example(3333333, -7)
def test_a_short_decimal_is_recovered(digits, exponent):
    assert written(float(f"{digits}e{exponent}")) == Fraction(f"{digits}e{exponent}")
    assert not looks_rounded(float(f"{digits}e{exponent}"))


def test_the_result_of_rounding_is_taken_as_printed_and_noticed():
    assert written(0.1 + 0.2) == Fraction("0.30000000000000004")
    assert looks_rounded(0.1 + 0.2)
