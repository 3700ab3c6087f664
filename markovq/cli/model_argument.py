"""The MODEL argument with ``--set`` and a chain file's question, shared by every command."""

import functools
import inspect
import os
from collections.abc import Callable, Sequence
from typing import Annotated, Any

from typer import Argument, Option

from markovq.cli.options import assignments, given
from markovq.support.errors import MarkovqError

_MODEL = Annotated[
    str | None, Argument(metavar="MODEL", help="A TOML file, a chain file, or an example's name.")
]
_SETTINGS = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key, such as source.rate=0.4."),
]
_ASKING = "Questions about a chain file (S: labels, or states, with commas)"
_READING = "Reading a chain file"


def _flag(name: str, metavar: str, text: str, panel: str = _ASKING) -> Any:
    return Annotated[str | None, Option(name, metavar=metavar, help=text, rich_help_panel=panel)]


def _switch(name: str, text: str) -> Any:
    return Annotated[bool | None, Option(name, help=text, rich_help_panel=_READING)]


_CHAIN_FLAGS = {
    "reach": _flag("--reach", "S", "The probability of reaching S."),
    "avoid": _flag("--avoid", "S", "With --reach: before S."),
    "within": _flag("--within", "T", "With --reach: by step or time T."),
    "time_to": _flag("--time-to", "S", "The mean time, or reward, until S."),
    "long_run": _flag("--long-run", "[S]", "The long-run share of S or of each state, or reward."),
    "at": _flag("--at", "T", "The distribution at step or time T."),
    "up_to": _flag("--up-to", "T", "The reward earned up to step or time T."),
    "reward": _flag("--reward", "NAME", "A reward, or an S that earns 1 in a unit of time."),
    "start": _flag("--start", "S", "The start, if not the state labelled init."),
    "kind": _flag("--kind", "KIND", "rates or probabilities, if the file does not say.", _READING),
    "transpose": _switch("--transpose", "Moves leave the columns, not the rows."),
    "normalize": _switch("--normalize", "Divide each row by its sum."),
    "read_as": _flag("--read-as", "FORMAT", "drn, prism, mtx, csv, matrix or edges.", _READING),
}


def completed(arguments: Sequence[str]) -> list[str]:
    """The arguments with an empty value for a bare ``--long-run``, as typer wants one.

    It is bare before another option, and before a file's name, which is MODEL.
    """
    following = [*arguments[1:], "--"]
    return [
        "--long-run=" if word == "--long-run" and _is_no_set(after) else word
        for word, after in zip(arguments, following, strict=False)
    ]


def _is_no_set(word: str) -> bool:
    # Path.is_file would raise on a list of states that is too long to be a file's name.
    return word.startswith("--") or ("." in word and os.path.isfile(word))  # noqa: PTH113


def takes_model(command: Callable[..., None]) -> Callable[..., None]:
    """Let `command` receive, as its first parameter, the model that the command line names."""
    return _with_model(command, _parameter("model", _MODEL))


def takes_optional_model(command: Callable[..., None]) -> Callable[..., None]:
    """As `takes_model`, but MODEL may be left out, and `command` then receives None."""
    return _with_model(command, _parameter("model", _MODEL, default=None))


def _with_model(command: Callable[..., None], argument: inspect.Parameter) -> Callable[..., None]:
    @functools.wraps(command, assigned=("__name__", "__doc__"))
    def run(model: str | None, settings: list[str] | None, **arguments: Any) -> None:
        from markovq.formats.model_file import load

        flags = {name: arguments.pop(name) for name in _CHAIN_FLAGS}
        flags["format"] = flags.pop("read_as")
        if flags["long_run"] == "":
            flags["long_run"] = True
        changes = assignments("--set", settings) | given(**flags)
        if model is None and changes:
            raise MarkovqError(f"{next(iter(changes))} is set, but for no model: name a MODEL")
        command(None if model is None else load(model, **changes), **arguments)

    own = list(inspect.signature(command).parameters.values())[1:]
    parameters = [
        argument,
        _parameter("settings", _SETTINGS, default=None),
        *(entry.replace(kind=entry.KEYWORD_ONLY) for entry in own),
        *(_parameter(name, annotation, default=None) for name, annotation in _CHAIN_FLAGS.items()),
    ]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {entry.name: entry.annotation for entry in parameters}
    return run


def _parameter(name: str, annotation: Any, **default: None) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, **default)
