"""The MODEL argument with ``--set`` and a chain file's question, shared by every command."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, Option

from markovq.cli.options import assignments, given

_MODEL = Annotated[
    str, Argument(metavar="MODEL", help="A TOML file, a chain file, or an example's name.")
]
_SETTINGS = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key, such as source.rate=0.4."),
]


def _flag(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel="For a chain file")


_QUESTION = {
    "reach": Annotated[str | None, _flag("S", "The probability of reaching S.")],
    "avoid": Annotated[str | None, _flag("S", "With --reach: before S.")],
    "start": Annotated[str | None, _flag("S", "The start, if not the state labelled init.")],
}


def takes_model(command: Callable[..., None]) -> Callable[..., None]:
    """Let `command` receive, as its first parameter, the model that the command line names."""

    @functools.wraps(command, assigned=("__name__", "__doc__"))
    def run(model: str, settings: list[str] | None, **arguments: Any) -> None:
        from markovq.formats.model_file import load

        question = given(**{name: arguments.pop(name) for name in _QUESTION})
        command(load(model, **(assignments("--set", settings) | question)), **arguments)

    def parameter(name: str, annotation: Any, **default: None) -> inspect.Parameter:
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, **default
        )

    own = list(inspect.signature(command).parameters.values())[1:]
    parameters = [
        parameter("model", _MODEL),
        parameter("settings", _SETTINGS, default=None),
        *(entry.replace(kind=entry.KEYWORD_ONLY) for entry in own),
        *(parameter(name, annotation, default=None) for name, annotation in _QUESTION.items()),
    ]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {entry.name: entry.annotation for entry in parameters}
    return run
