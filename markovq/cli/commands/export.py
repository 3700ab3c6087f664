"""``markovq export``."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from markovq.cli import options
from markovq.cli.model_argument import takes_model
from markovq.cli.output import progress_bar, show

if TYPE_CHECKING:
    from markovq.models.model import Model


@takes_model
def export(
    model: "Model",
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

    with progress_bar("writing") as progress:
        files = list(map(str, write_chain(model, output, format=write_as, progress=progress)))
    show(Results(model, {}), as_json=as_json, text="\n".join(files), files=files)
