"""Saving a table, and reading a saved one."""

import json
import os
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from markovq.formats.file_keys import with_files
from markovq.formats.results_json import dumps
from markovq.formats.tables.document import table_document, table_from
from markovq.formats.tables.table import Table
from markovq.formats.tables.text import rendered
from markovq.reading.cells import DELIMITERS, RowError, numbered_rows
from markovq.reading.lines import read_text
from markovq.support.errors import MarkovqError
from markovq.support.files import FileName, require_writable, suffix, write_text

_LONGEST_PREAMBLE = 100
_STYLES = {".csv": "csv", ".json": "json", ".md": "markdown", ".tex": "latex", ".txt": "terminal"}


def file_style(path: FileName) -> str:
    """The style that `path` asks for, if a table can be saved there."""
    if suffix(path) not in _STYLES:
        raise MarkovqError(f"{path}: a table's name must end in {', '.join(_STYLES)}")
    require_writable(path)
    return _STYLES[suffix(path)]


def record_of(path: FileName) -> Path:
    """The JSON file that holds the model, version and seed of the table at `path`."""
    return Path(path) if suffix(path) == ".json" else Path(f"{path}.json")


def save_table(table: Table, path: FileName) -> None:
    """Write the table, and its record if that is another file."""
    style, content = file_style(path), table_document(table)
    # Relative, so that a table and the trace or chain file of its model can move together.
    folder = Path(path).parent.resolve()
    content["model"] = with_files(
        content["model"], lambda file: os.path.relpath(Path(file).resolve(), folder)
    )
    write_text(record_of(path), dumps(content) + "\n")
    if style != "json":
        write_text(path, rendered(table, style))


def read_table(path: FileName) -> tuple[Table, str]:
    """The table in the record of `path`, and the version that made it."""
    record = record_of(path)
    if Path(path).is_file() and not record.exists():
        raise MarkovqError(f"{record} is missing: it holds the model of {path}, so keep both")
    text = read_text(record if Path(path).is_file() else path)
    try:
        content = json.loads(text)
        return table_from(content, record.parent), str(content.get("version"))
    except (ValueError, RecursionError) as error:
        raise MarkovqError(f"{record}: {error}") from None


def read_csv_rows(path: FileName, columns: Sequence[str]) -> dict[int, dict[str, str]]:
    """The cells of these `columns` by line, also after a spreadsheet has moved or added some.

    The header is known, so nothing is guessed: the delimiter is the one that reveals it.
    """
    lines = read_text(path).split("\n")
    known = {name.lower(): name for name in columns}
    try:
        for start, delimiter in product(range(_LONGEST_PREAMBLE), DELIMITERS):
            rows = numbered_rows(lines[start:], delimiter, start + 1)
            _, cells = next(rows, (0, []))
            header = [known.get(cell.lower()) for cell in cells]
            if len(header) > 1 and columns[0] in header:
                return {
                    line: {name: cell for name, cell in zip(header, row, strict=False) if name}
                    for line, row in rows
                    if not row[0].startswith("#")
                }
    except RowError as error:
        raise MarkovqError(f"{path}: line {error.line}: {error}") from None
    raise MarkovqError(f"{path}: no header row has the column {columns[0]!r}")
