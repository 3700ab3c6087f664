"""One column of numbers from a text, CSV or ``.npy`` file, gzipped or not, a piece at a time.

A file gives the values that its clean form would, or a `MarkovqError` with the line and the cause.
"""

import io
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any, cast

import numpy as np
from numpy.typing import NDArray

from markovq.support.arrays import Floats, Ints, Mask
from markovq.support.errors import MarkovqError, suggestion
from markovq.support.files import FileName, open_text
from markovq.traffic.numerals import plain
from markovq.traffic.text_table import Layout, find_layout

PIECE = 2**19
"""The characters, or the rows of an array, that are read at once."""

_LONGEST_WHOLE = 15
_BEYOND_DOUBLES = re.compile(r"[1-9][\d.]*[eE]-0*[1-9]\d\d")
_NPY_MAGIC = b"\x93NUMPY"
_OTHER_FORMATS = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or an archive: save it as CSV or .npy",
    (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\n\r\r\n"): (
        "a packet capture: export its times, as with tshark -T fields -e frame.time_epoch"
    ),
}


@dataclass(frozen=True, eq=False)
class Piece:
    """Consecutive entries of a column, and where each came from."""

    entries: NDArray[Any] | list[str]
    """As an array holds them, or as a text spells them."""
    places: Sequence[int]
    origin: str
    """What precedes a place in a message, as in ``"trace.csv: line"``."""
    mark: str | None = "."

    def fault(self, index: int, cause: str) -> MarkovqError:
        """The error for one entry. `cause` goes on from the entry, as in "is negative: ..."."""
        entry = self.entries[index]
        shown = repr(entry.strip()[:60]) if isinstance(entry, str) else entry
        return MarkovqError(f"{self.origin} {self.places[index]}: {shown} {cause}")

    def refuse(self, bad: Mask, cause: str) -> None:
        """Raise the `fault` of the first entry that is `bad`, if any is."""
        if bad.any():
            raise self.fault(int(bad.argmax()), cause)

    def spelt_plainly(self, index: int) -> str:
        """An entry of a text, as `float` and `decimal.Decimal` read it."""
        try:
            return plain(self.entries[index], self.mark)
        except ValueError as error:
            raise self.fault(index, str(error)) from None

    def numbers(self) -> Floats:
        """The entries as finite doubles."""
        if isinstance(self.entries, list):
            values = self._parsed(self.entries)
        elif self.entries.dtype.kind in "biuf":
            values = self.entries.astype(np.float64)
        else:
            raise self.fault(0, f"is of type {self.entries.dtype}, and not a real number")
        self.refuse(~np.isfinite(values), "is a missing or infinite value: correct or remove it")
        return values

    def _parsed(self, cells: list[str]) -> Floats:
        try:
            if self.mark != "." and "." in "".join(cells):
                raise ValueError("a point may group thousands")
            values = np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            cells = [self.spelt_plainly(index) for index in range(len(cells))]
            values = np.fromiter(map(float, cells), np.float64, len(cells))
        for index in np.flatnonzero(values == 0).tolist():
            if len(cells[index]) > 5 and _BEYOND_DOUBLES.search(cells[index]):
                raise self.fault(index, "is too small for a double: change the unit")
        return values


def read_column(
    path: FileName, *, column: str | int | None = None, decimal: str | None = None
) -> Floats:
    """All of a column, chosen by name or by number from 1, as finite doubles.

    `decimal` is the decimal mark, for a file that does not show whether 1,234 is above 1000.
    """
    return np.concatenate(
        [piece.numbers() for piece in column_pieces(path, column=column, decimal=decimal)]
    )


def column_pieces(
    path: FileName, *, column: str | int | None = None, decimal: str | None = None
) -> Iterator[Piece]:
    """The column of `read_column` in bounded memory: at least one piece, and none empty."""
    if decimal not in (None, ".", ","):
        raise MarkovqError(f"decimal = {decimal!r} must be '.' or ','")
    with open_text(path) as text:
        stream = cast(io.BufferedReader, cast(io.TextIOWrapper, text).buffer)
        head = stream.peek(len(_NPY_MAGIC))
        try:
            for magics, what in _OTHER_FORMATS.items():
                if head.startswith(magics):
                    raise MarkovqError(f"it is {what}")
            if head.startswith(_NPY_MAGIC):
                yield from _npy_pieces(stream, column, f"{path}: index")
            else:
                yield from _text_pieces(text, column, decimal, f"{path}: line")
        except MarkovqError as error:
            raise MarkovqError(f"{path}: {error}") from None


def _text_pieces(
    stream: IO[str], column: str | int | None, decimal: str | None, origin: str
) -> Iterator[Piece]:
    blocks = _whole_lines(stream)
    # Two blocks, so that the table is seen even if a long preamble nearly fills the first.
    head = "".join(itertools.islice(blocks, 2))
    if "\0" in head:
        raise MarkovqError("it is not text: save it as text, CSV or .npy")
    layout = find_layout(head, column, decimal)
    # Beside semicolons, 1.234 is as likely to be a thousand and more.
    mark = layout.mark or (None if layout.separator == ";" else ".")
    line = layout.first_line
    for text in itertools.chain([head.split("\n", line - 1)[-1]], blocks):
        if (wholes := _whole_numbers(text, layout)) is not None:
            yield Piece(wholes, range(line, line + len(wholes)), origin)
        else:
            cells, lines = layout.cells(text, line)
            if cells:
                undecided = layout.mark is None and "," in "".join(cells)
                yield Piece(cells, lines, origin, None if undecided else mark)
        line += text.count("\n")


def _whole_lines(stream: IO[str]) -> Iterator[str]:
    while text := stream.read(PIECE):
        rest = stream.readline(PIECE)
        if len(rest) == PIECE:
            raise MarkovqError("it has a line of half a megabyte or more: put one value on a line")
        text += rest
        # Old Windows tools end a file with Ctrl-Z, and files that were joined keep their marks.
        yield (text if text.endswith("\n") else text.rstrip("\x1a") + "\n").replace("\ufeff", "")


def _whole_numbers(text: str, layout: Layout) -> Ints | None:
    """The lines' values by array arithmetic, if each line is digits alone: most long traces."""
    if layout.width > 1 or not text.isascii():
        return None
    codes = np.frombuffer(text.encode(), np.uint8)
    digits = codes - np.uint8(ord("0"))
    ends = np.flatnonzero(codes == ord("\n"))
    lengths = np.diff(ends, prepend=-1) - 1
    if np.count_nonzero(digits > 9) > len(ends) or not lengths.all():
        return None
    if (longest := lengths.max()) > _LONGEST_WHOLE:
        return None
    values = digits[ends - 1].astype(np.int64)
    for power in range(1, longest):
        longer = np.flatnonzero(lengths > power)
        values[longer] += digits[ends[longer] - 1 - power].astype(np.int64) * 10**power
    return values


def _npy_pieces(
    stream: io.BufferedReader, column: str | int | None, origin: str
) -> Iterator[Piece]:
    shape, by_columns, dtype = _npy_header(stream)
    if len(shape) == 2 and shape[0] == 1 and column is None:
        shape = shape[::-1]
    rows, width = (*shape, 1)[:2]
    chosen = _npy_column(column, dtype.names or width)
    if by_columns and not dtype.names:
        stream.seek(chosen * rows * dtype.itemsize, io.SEEK_CUR)
        chosen, width = 0, 1
    step = max(PIECE // width, 1)
    for start in range(0, rows, step):
        count = min(step, rows - start)
        data = stream.read(size := count * width * dtype.itemsize)
        if len(data) < size:
            raise MarkovqError(f"it is cut short of the {rows:,} rows that its header promises")
        table = np.frombuffer(data, dtype)
        entries = table[dtype.names[chosen]] if dtype.names else table[chosen::width]
        yield Piece(entries, range(start, start + count), origin)


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    npy: Any = np.lib.format
    try:
        first = npy.read_magic(stream) == (1, 0)
        read = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
        shape, by_columns, dtype = read(stream)
    except (ValueError, SyntaxError) as error:
        raise MarkovqError(f"its .npy header is damaged ({error})") from None
    if dtype.hasobject:
        raise MarkovqError("it holds Python objects: save an array of numbers")
    if not 1 <= len(shape) <= (1 if dtype.names else 2) or not all(shape):
        raise MarkovqError(f"its array has the shape {shape}: save a column or a table of numbers")
    return shape, by_columns, dtype


def _npy_column(column: str | int | None, columns: tuple[str, ...] | int) -> int:
    names, width = ((), columns) if isinstance(columns, int) else (columns, len(columns))
    if column in names:
        return names.index(column)
    if column is None and width == 1:
        return 0
    if str(column).isdecimal() and 1 <= int(str(column)) <= width:
        return int(str(column)) - 1
    cure = suggestion(column or "", names) if names else f"give its number, from 1 to {width}"
    what = "no column was named" if column is None else f"there is no column {column!r}"
    raise MarkovqError(f"it has {width} columns, and {what}: {cure}")
