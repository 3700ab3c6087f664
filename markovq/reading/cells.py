"""The cells of delimited text: what may separate them, their rows, and the guard on formulas."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence

DELIMITERS = "\t;|,"
"""In the order of trust. Commas come last, as they may be decimal marks."""

_TAB_AS_PADDING = re.compile(r"[,;]\t|\t[,;]|^[^\t]*[,;][^\t]*\t\s*$")
# Apostrophes in front count too, so that `unguarded` can tell the one that `guarded` adds.
_FORMULA = re.compile(r"'*(\s*[-=+@]|[\t\r])")


class RowError(ValueError):
    """The lines are not CSV from this `line` on."""

    def __init__(self, message: str, line: int) -> None:
        super().__init__(message)
        self.line = line


def possible_delimiters(lines: Sequence[str]) -> str:
    """The `DELIMITERS`, less the tab if it only pads another in all of these lines."""
    padded = all(map(_TAB_AS_PADDING.search, lines))
    return DELIMITERS.replace("\t", "") if padded else DELIMITERS


def numbered_rows(
    lines: Iterable[str], delimiter: str, first_line: int
) -> Iterator[tuple[int, list[str]]]:
    """The line and the stripped cells of each row that is not blank."""
    before = first_line - 1
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    except ValueError:
        raise RowError(f"{delimiter!r} cannot separate cells", before) from None
    try:
        for row in reader:
            if any(cells := list(map(str.strip, row))):
                yield before + reader.line_num, cells
    except csv.Error as error:
        message = f"it is not CSV ({error}): is a quotation mark left open?"
        raise RowError(message, before + reader.line_num) from None


def guarded(text: str) -> str:
    """`text`, with an apostrophe in front if a spreadsheet would run it as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(cell: str) -> str:
    """The text of which `guarded` makes this cell."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
