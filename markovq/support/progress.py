"""Reporting the share of a job that is done."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[float], None]


def part_of(progress: Progress | None, start: float, end: float) -> Progress:
    """The progress of a step that takes the whole job from the share `start` to `end`."""
    return lambda share: progress(start + share * (end - start)) if progress else None
