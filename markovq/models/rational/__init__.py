"""A model's measures as fractions.

A chain of doubles holds rounded sums and products of the model's keys, so each chain is built again
here from the keys themselves.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from pkgutil import resolve_name
from typing import Any

from markovq.exact.rational.field import Reader
from markovq.models.model import Model
from markovq.support.errors import UnsupportedError

_SOLVERS = {
    "coupled-inputs": "passages:network_values",
    "jackson": "passages:network_values",
    "events": "passages:event_values",
    "chain": "questions:question_values",
    "slotted-queue": "slotted:slotted_values",
    "shaper": "controlled:controlled_values",
    "ocqs": "controlled:controlled_values",
}


def rational_values(model: Model, measures: Collection[str]) -> Mapping[str, Any]:
    """Each measure as a `Fraction`, a tuple of them for a vector, or ``math.inf``."""
    if model.name not in _SOLVERS:
        raise UnsupportedError(
            f"{model.name} has no answers in fractions: leave out rational, or use one of "
            f"{', '.join(_SOLVERS)}"
        )
    solver: Callable[..., Mapping[str, Any]] = resolve_name(f"{__name__}.{_SOLVERS[model.name]}")
    values, read = solver(model, measures), Reader()
    # Only for the warning, if a key looks like the result of rounding.
    for key, number in _numbers(model.described(), ""):
        read(number, key)
    return values


def _numbers(keys: Any, path: str) -> Iterator[tuple[str, float]]:
    if isinstance(keys, float):
        yield path.lstrip("."), keys
    elif isinstance(keys, dict):
        for key, value in keys.items():
            if key != "frequencies":
                yield from _numbers(value, f"{path}.{key}")
    elif isinstance(keys, list):
        for index, value in enumerate(keys):
            yield from _numbers(value, f"{path}[{index}]")
