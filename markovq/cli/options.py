"""The arguments that several commands share, beside the model."""

from collections.abc import Iterable
from typing import Annotated, Any

from typer import Option

from markovq.support.errors import MarkovqError

Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Measures = Annotated[
    list[str] | None, Option("--measure", metavar="NAME", help="Give this measure; repeatable.")
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key, such as source.rate=0.4."),
]
Decimal = Annotated[
    str | None, Option("--decimal", metavar="MARK", help="The decimal mark: . or ,")
]
Plot = Annotated[
    str | None, Option("--plot", metavar="FILE", help="Draw a figure: .png, .svg or .pdf.")
]


def assignments(flag: str, texts: Iterable[str] | None) -> dict[str, Any]:
    """The ``KEY=VALUE`` texts of a repeated flag, each value read as TOML would."""
    from markovq.formats.model_file import parse_value

    pairs = (assignment(flag, text, "level=50") for text in texts or ())
    return {key: parse_value(value) for key, value in pairs}


def assignment(flag: str, text: str, example: str) -> tuple[str, str]:
    """The two sides of one ``KEY=VALUE``."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise MarkovqError(f"{flag} {text}: write KEY=VALUE, as in {flag} {example}")
    return key, value


def given(**flags: Any) -> dict[str, Any]:
    """The flags that were on the command line: the others are None or False."""
    return {key: value for key, value in flags.items() if value is not None and value is not False}


def whole(flag: str, count: float | None) -> int | None:
    """A count that was read as a float, so that 1e6 can be typed."""
    if count is not None and not count.is_integer():
        raise MarkovqError(f"{flag} {count} must be a whole number")
    return None if count is None else int(count)
