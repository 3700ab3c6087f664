"""A source as the ``[source]`` table of a model file."""

import json
from collections.abc import Iterable
from typing import Any

from markovq.traffic.sources import MMPP, MarkovSource


def source_table(source: MarkovSource | MMPP, comments: Iterable[str] = ()) -> str:
    """TOML that loads as exactly this source."""
    keys = (f"{key} = {_value(value)}" for key, value in source)
    return "\n".join([*(f"# {comment}" for comment in comments), "[source]", *keys, ""])


def _value(value: Any, indent: str = "") -> str:
    """A matrix has a line for each row."""
    if not isinstance(value, tuple):
        return json.dumps(value or 0)
    if not isinstance(value[0], tuple) or len(value) == 1:
        return f"[{', '.join(map(_value, value))}]"
    inner = indent + "  "
    return "".join(["[\n", *(f"{inner}{_value(row, inner)},\n" for row in value), indent, "]"])
