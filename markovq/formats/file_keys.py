"""The files that a model's keys name, such as its trace or its chain."""

from collections.abc import Callable, Mapping
from typing import Any


def with_files(keys: Mapping[str, Any], change: Callable[[str], Any]) -> dict[str, Any]:
    """A copy of `keys` in which the name under each ``file``, at any depth, is changed."""
    changed = dict(keys)
    for key, value in keys.items():
        if isinstance(value, dict):
            changed[key] = with_files(value, change)
        elif key == "file" and isinstance(value, str):
            changed[key] = change(value)
    return changed
