import pytest
from hypothesis import given
from hypothesis import strategies as st

from markovq.reading.cells import RowError, guarded, numbered_rows, unguarded


@given(st.text("'=+-@ \t\ra", max_size=5))
def test_a_guarded_text_is_no_formula_and_can_be_restored(text):
    cell = guarded(text)
    assert not cell.startswith(("\t", "\r"))
    assert not cell.lstrip().startswith(tuple("=+-@"))
    assert unguarded(cell) == text


@pytest.mark.parametrize("text", ["a-b", "'tis", " x", ""])
def test_other_text_gets_no_guard(text):
    assert guarded(text) == text


def test_rows_keep_their_lines_past_blank_ones():
    lines = ['a ; "b;c"\n', ";\n", "\n", "1;2\n"]
    assert list(numbered_rows(lines, ";", 5)) == [(5, ["a", "b;c"]), (8, ["1", "2"])]


def test_a_quotation_mark_left_open_is_suspected():
    with pytest.raises(RowError, match="left open") as caught:
        list(numbered_rows(["1,2\n", '"' + "3" * 10**6], ",", 5))
    assert caught.value.line == 6
