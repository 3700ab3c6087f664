"""Models from TOML files, from chain files, and from the shipped examples."""

import os
import re
import tomllib
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from markovq.formats.examples import example_files
from markovq.formats.file_keys import with_files
from markovq.models.model import Model
from markovq.models.registry import build_model
from markovq.support.description import with_changes
from markovq.support.errors import MarkovqError, suggestion
from markovq.support.files import FileName, open_text, suffix

CHAIN_SUFFIXES = (".drn", ".tra", ".mtx", ".csv", ".tsv")
_CHAIN_KEYS = {
    *("reach", "avoid", "within", "time_to", "long_run", "at", "up_to", "reward", "start"),
    *("format", "kind", "transpose", "normalize"),
}
_OTHER_SUFFIXES = {
    **dict.fromkeys((".lab", ".sta", ".srew", ".trew"), "name the .tra file that it belongs to"),
    **dict.fromkeys(
        (".pm", ".sm", ".nm", ".prism", ".jani", ".umb"),
        "PRISM programs, JANI and UMB are not supported: export the chain as .tra or .drn",
    ),
    **dict.fromkeys(
        (".xls", ".xlsx", ".ods"), "workbooks are not supported: save the sheet as CSV"
    ),
    **dict.fromkeys(
        (".npy", ".npz", ".mat"),
        "binary arrays are not read: save the matrix as .csv or .mtx, or load it in Python and use "
        "Chain.from_probabilities or Chain.from_rates",
    ),
}
_NAME_THE_FORMAT = "if it is a chain file, name its format, as with --read-as csv (format=)"
_LONGEST_FILE = 2**26
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": ""})


def load(model: FileName, /, **changes: Any) -> Model:
    """The model in a TOML file, or the example of that name. Keywords override its keys.

    Nested keys are reached as ``**{"source.rate": 0.4}``. For a chain file the keywords ask the
    question, as in ``load("dice.tra", reach="six")``.
    """
    if not isinstance(model, str | os.PathLike):
        raise MarkovqError(f"{model!r:.60} is not the name of a file or of an example")
    if suffix(model) in CHAIN_SUFFIXES or ("format" in changes and suffix(model) != ".toml"):
        return _built({"model": "chain", "file": str(model), **changes})
    if suffix(model) in _OTHER_SUFFIXES:
        raise MarkovqError(f"{model}: {_OTHER_SUFFIXES[suffix(model)]}")
    path = _found(model)
    try:
        if suffix(path) != ".toml" and _CHAIN_KEYS & set(changes):
            raise MarkovqError(_NAME_THE_FORMAT)
        return _built(with_changes(_anchored(_read(path), path.parent), changes))
    except MarkovqError as error:
        if str(error).startswith(str(path)):
            raise
        raise type(error)(f"{model}: {error}") from None


def model_from_keys(keys: Mapping[str, Any], folder: FileName = ".") -> Model:
    """The model that a file in `folder` with these keys describes: the inverse of `described`."""
    return _built(_anchored(keys, Path(folder)))


def _built(keys: Mapping[str, Any]) -> Model:
    if keys.get("model") == "chain":
        from markovq.formats.chain_file import load_question

        rest = {key: value for key, value in keys.items() if key != "model"}
        if not isinstance(file := rest.pop("file", None), str):
            raise MarkovqError('file is missing: add file = "NAME", the chain file')
        return load_question(file, **rest)
    if misplaced := sorted(_CHAIN_KEYS & set(keys)):
        raise MarkovqError(
            f"{misplaced[0]} is for a chain file, and this model has measures of its own: leave "
            "it out, or ask it of the file that 'markovq export MODEL --output chain.drn' writes"
        )
    return build_model(keys)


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
        line = _quoted_line(text, str(error))
        other = "" if suffix(path) == ".toml" else f"; {_NAME_THE_FORMAT}"
        raise MarkovqError(f"not valid TOML: {error}{line}{other}") from None


def _quoted_line(text: str, message: str) -> str:
    if not (place := re.search(r"at line (\d+)|at end of document", message)):
        return ""
    line = text.split("\n")[int(place[1]) - 1] if place[1] else text.rstrip().rpartition("\n")[2]
    line = line.strip()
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
    if float(text) or not re.search(r"^[^eE]*[1-9]", text):
        return float(text)
    try:
        return Decimal(text)
    except ArithmeticError:
        raise ValueError(f"{text[:40]} is too small for a double") from None


def _anchored(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A ``file`` named in a model file lies relative to that file."""
    return with_files(keys, lambda name: str(folder / name))
