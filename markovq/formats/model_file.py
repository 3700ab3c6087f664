"""Models from TOML files, from chain files, and from the shipped examples."""

import re
import tomllib
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from markovq.formats.examples import example_files
from markovq.models.model import Model
from markovq.models.registry import build_model
from markovq.support.description import with_changes
from markovq.support.errors import MarkovqError, suggestion
from markovq.support.files import FileName, open_text, suffix

CHAIN_SUFFIXES = (".drn", ".tra", ".mtx", ".csv", ".tsv")
_LONGEST_FILE = 2**26
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": ""})


def load(model: FileName, /, **changes: Any) -> Model:
    """The model in a TOML file, or the example of that name. Keywords override its keys.

    Nested keys are reached as ``**{"source.rate": 0.4}``. For a chain file the keywords ask the
    question, as in ``load("dice.tra", reach="six")``.
    """
    if suffix(model) in CHAIN_SUFFIXES:
        from markovq.formats.chain_file import load_question

        question: Model = load_question(model, **changes)
        return question
    path = _found(model)
    try:
        return build_model(with_changes(_anchored(_read(path), path.parent), changes))
    except MarkovqError as error:
        if str(error).startswith(str(path)):
            raise
        raise type(error)(f"{model}: {error}") from None


def parse_value(text: str) -> Any:
    """A value as a TOML file would spell it; anything else is taken as text."""
    try:
        keys = tomllib.loads(f"value = {text}", parse_float=_float)
    except (ValueError, RecursionError):
        return text.strip()
    return keys["value"] if len(keys) == 1 else text


def _found(model: FileName) -> Path:
    path, examples = Path(model), example_files()
    if str(model) in examples and not path.is_file():
        return examples[str(model)]
    if not path.suffix and len(path.parts) <= 1 and not (path.name and path.exists()):
        raise MarkovqError(f"{model}: no such file or example: {suggestion(model, examples)}")
    return path


def _read(path: Path) -> dict[str, Any]:
    with open_text(path) as stream:
        text = stream.read(_LONGEST_FILE + 1)
    if len(text) > _LONGEST_FILE:
        raise MarkovqError("a model file has at most 64 MB: this is some other kind of file")
    # Old Windows tools end a file with Ctrl-Z; text pasted from a page has typographic lookalikes.
    text = text.rstrip("\x1a\0").translate(_LOOKALIKES)
    try:
        return tomllib.loads(text, parse_float=_float)
    except RecursionError:
        raise MarkovqError("not valid TOML: its lists are nested too deeply") from None
    except ValueError as error:
        raise MarkovqError(f"not valid TOML: {error}{_quoted_line(text, str(error))}") from None


def _quoted_line(text: str, message: str) -> str:
    if not (place := re.search(r"at line (\d+)", message)):
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()
    cure = ""
    if re.search(r"=\s*[-+]?\d+,\d", line):
        cure = "; write decimals with a point"
    elif re.search("[“”‘’]", line):
        cure = '; use straight quotes (")'
    elif re.search(r"=\s*(\d+\s*/\s*\d+|[A-Za-z][\w-]*)\s*(#|$)", line):
        cure = "; put text and fractions in quotes"
    elif re.search(r"(?<!\d)\.\d", line):
        cure = "; write a 0 before the point"
    return f": {line[:80]!r}{cure}"


def _float(text: str) -> float | Decimal:
    """Keep what would round to 0 as it was written, for the key's check to refuse by name."""
    return Decimal(text) if not float(text) and re.search(r"^[^eE]*[1-9]", text) else float(text)


def _anchored(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A ``file`` named in a model file lies relative to that file."""
    anchored = dict(keys)
    for key, value in keys.items():
        if isinstance(value, dict):
            anchored[key] = _anchored(value, folder)
        elif key == "file" and isinstance(value, str):
            anchored[key] = str(folder / value)
    return anchored
