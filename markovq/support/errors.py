"""The errors and the warning that markovq raises on purpose."""

import difflib
from collections.abc import Iterable
from typing import Any

_LISTED = 12


class MarkovqError(ValueError):
    """Input that cannot be answered. The message says what is wrong, where, and the cure."""


class TooLargeError(MarkovqError):
    """A sound question whose exact answer would not fit in memory."""


class UnsupportedError(MarkovqError):
    """A sound model for which the solver, method or measure asked for does not exist."""


class MarkovqWarning(UserWarning):
    """A result was returned, but it should not be taken at face value."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, after some of the work was finished. `partial` holds what came of that."""

    def __init__(self, partial: Any) -> None:
        super().__init__()
        self.partial = partial


def suggestion(name: object, known: Iterable[str]) -> str:
    """The cure for an unknown name: the nearest known one, or else a list of them."""
    names = list(known)
    if nearest := difflib.get_close_matches(str(name).lower(), names, n=1):
        return f"did you mean {nearest[0]!r}?"
    if not names:
        return "there are none"
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return f"choose from {', '.join(names[:_LISTED])}{more}"
