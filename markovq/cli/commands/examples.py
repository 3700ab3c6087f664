"""``markovq examples``."""

from typing import Annotated

from typer import Argument

from markovq.cli import options
from markovq.cli.output import show
from markovq.formats.examples import example_files
from markovq.support.errors import MarkovqError, suggestion


def examples(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The example to print.")] = None,
    as_json: options.Json = False,
) -> None:
    """List the shipped models, or print one to edit."""
    texts = {key: path.read_text(encoding="utf-8") for key, path in example_files().items()}
    if name is not None and name not in texts:
        raise MarkovqError(f"no example is {name!r}: {suggestion(name, texts)}")
    summaries = {key: text.partition("\n")[0].lstrip("# ") for key, text in texts.items()}
    if as_json:
        from markovq.formats.model_file import load
        from markovq.models.results import Results

        listing = {name: summaries[name]} if name else summaries
        show(Results(load(name) if name else None, {}), as_json=True, examples=listing)
    elif name:
        print(texts[name], end="")
    else:
        width = max(map(len, summaries))
        print("\n".join(f"{key:<{width}}  {summary}" for key, summary in summaries.items()))
