"""``markovq diagram``."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from markovq.cli import options
from markovq.cli.model_argument import takes_model
from markovq.cli.output import show

if TYPE_CHECKING:
    from markovq.models.model import Model


@takes_model
def diagram(
    model: "Model",
    output: Annotated[str, Option(metavar="FILE", help="A .png, .svg or .pdf file.")],
    as_json: options.Json = False,
) -> None:
    """Draw the states and moves of a small chain."""
    from markovq.models.results import Results
    from markovq.studies.drawing.diagrams import save_diagram

    save_diagram(model, output)
    show(Results(model, {}), as_json=as_json, text=output, files=[output])
