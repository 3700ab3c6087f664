from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from markovq import MarkovqError, MarkovqWarning
from markovq.formats.chains.words import Origin, Words


def words(text, *, exact=False):
    return Words.split(Origin("file", exact), text, 1)


DECIMALS = st.builds("{}.{}e{}".format, *[st.integers(0, 10**40)] * 2, st.integers(-250, 250))
FRACTIONS = st.builds("{}/{}".format, st.integers(0, 10**60), st.integers(1, 10**60))


@given(st.lists(DECIMALS | FRACTIONS, min_size=1))
def test_numbers_are_correctly_rounded(texts):
    assert words(" ".join(texts)).numbers().tolist() == [float(Fraction(t)) for t in texts]
    assert words(" ".join(texts), exact=True).numbers().tolist() == list(map(Fraction, texts))


def test_the_last_of_many_digits_breaks_a_tie():
    halfway = "9007199254740993"
    assert words(f"{halfway} {halfway}.{'0' * 50}1").numbers().tolist() == [2**53, 2**53 + 2]


def test_other_spellings():
    spelt = ".5 5. +1E-3 1.5D2 −2 12.5% 0.5/4 0e999 -0 ０．２５"
    assert words(spelt).numbers().tolist() == [0.5, 5, 0.001, 150, -2, 0.125, 0.125, 0, 0, 0.25]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("1e-400", "too small"),
        ("1e-999999999", "too small"),
        (f"1/{10**400}", "too small"),
        (f"0.{'0' * 400}1", "too small"),
        ("1e400", "too large"),
        ("1e999999999", "too large"),
        ("10²", "not a number"),
        ("1/0", "divides by 0"),
        ("0,5", "with a point"),
        ("2-Jan", "is a date"),
        ("[0.1,0.2]", "interval"),
        ("1" * 20_000, "at most 10,000 characters"),
        *((text, "not a number") for text in ["nan", "inf", "1_0", "0x10", "1-p", "2**3", "٣"]),
        ("__import__('os').getcwd()", "not a number"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_numbers_are_named_with_their_line(text, complaint):
    with pytest.raises(MarkovqError, match=f"file, line 3: .*{complaint}"):
        words(f"0.5 0\n\n1 {text}\n").numbers()


def test_a_number_that_loses_digits_is_flagged():
    with pytest.warns(MarkovqWarning, match="line 1: '1e-320' is below"):
        assert words("1e-320").numbers()[0] > 0


@given(st.lists(st.integers(0, 10**18 - 1), min_size=1))
def test_integers(values):
    assert words(" ".join(map(str, values))).integers().tolist() == values


def test_integers_as_r_writes_them():
    assert np.array_equal(words("1e+05 3.0 007").integers(), [100_000, 3, 7])


@pytest.mark.parametrize("text", ["-1", "1.5", "x", "9" * 19, "1:"])
def test_bad_integers(text):
    with pytest.raises(MarkovqError, match="line 2"):
        words(f"1\n{text}").integers()
