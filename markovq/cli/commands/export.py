"""``markovq export``."""

from typing import Annotated

from typer import Option

from markovq.cli import options
from markovq.cli.model_flags import ModelFlags
from markovq.cli.output import progress_bar, show


def export(
    named: ModelFlags,
    output: Annotated[
        str, Option(metavar="FILE", help="A .drn, .tra, .mtx, .csv or .tsv file; add .gz to pack.")
    ],
    write_as: Annotated[
        str | None, Option(metavar="FORMAT", help="drn, prism, storm, mtx, csv, matrix or edges.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Write a model's chain, or a chain file, for another tool."""
    from markovq.formats.chain_file import write_chain
    from markovq.models.results import Results

    model = named.load()
    with progress_bar("writing") as progress:
        files = list(map(str, write_chain(model, output, format=write_as, progress=progress)))
    show(Results(model, {}), as_json=as_json, text="\n".join(files), files=files)
