"""Numbers as people and spreadsheets spell them, with either decimal mark and grouped digits."""

import re
import unicodedata
from collections.abc import Iterable

MISSING = re.compile(
    r"[-+]?(nan|inf|infinity|∞)|n/?a|null|none|[-–?.]|#n/a|#[a-z/0]+[!?]|#name", re.IGNORECASE
)
"""What programs write in place of a number."""

_EXPONENT = r"([eE][-+]?\d+)?"


def _spelling(mark: str, groups: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{groups} '’]\d{{3}})+)"
    return re.compile(rf"[-+]?({whole}([{mark}]\d*)?|[{mark}]\d+){_EXPONENT}", re.ASCII)


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def tidied(cell: str) -> str:
    """`cell` with ordinary digits, spaces and minus signs."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return cell.strip()


def marks_of(cell: str) -> list[str]:
    """The decimal marks under which `cell` is a number."""
    cell = tidied(cell)
    return [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)]


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the cells that can be read in one way only, if they agree on one."""
    shown = {marks[0] for marks in map(marks_of, cells) if len(marks) == 1}
    return shown.pop() if len(shown) == 1 else None


def plain(cell: str, mark: str | None) -> str:
    """`cell` as `float` reads it, or a `ValueError` that says why it is no number.

    With no `mark`, a cell such as 1,234 has two readings and is refused.
    """
    cell, marks = tidied(cell), marks_of(cell)
    if not cell:
        raise ValueError("is empty: fill it in, or delete the row")
    if not marks:
        cause = "is a missing or infinite value" if MISSING.fullmatch(cell) else "is not a number"
        raise ValueError(f"{cause}: correct it, or put # before the line")
    if mark and mark not in marks:
        raise ValueError(f"is not a number with the decimal mark {mark!r}: use one mark throughout")
    readings = {cell.translate(_TO_PLAIN[one]) for one in ([mark] if mark else marks)}
    if len(readings) > 1:
        raise ValueError(
            f"may be {' or '.join(sorted(readings))}: set decimal = '.' or ',' to say which"
        )
    return readings.pop()
