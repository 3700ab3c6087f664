"""Flags that travel together, as one parameter of a command."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any


def spread(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as typer wants it: each parameter that is a dataclass gives way to its fields."""
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    @functools.wraps(command, assigned=("__name__", "__doc__"))
    def gathering(**arguments: Any) -> None:
        for name, group in groups.items():
            flags = {field.name: arguments.pop(field.name) for field in dataclasses.fields(group)}
            arguments[name] = group(**flags)
        command(**arguments)

    gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathering.__annotations__ = {entry.name: entry.annotation for entry in parameters}
    return gathering
