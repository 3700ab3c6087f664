"""``markovq solve``."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from markovq.cli import options
from markovq.cli.model_argument import takes_model
from markovq.cli.output import drawing, show

if TYPE_CHECKING:
    from markovq.models.model import Model


@takes_model
def solve(
    model: "Model",
    measures: options.Measures = None,
    rational: Annotated[bool, Option("--rational", help="Give exact fractions.")] = False,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Compute a model's measures exactly."""
    from markovq.studies import answers

    draw = drawing(plot)
    results = answers.solve(model, measures=measures, rational=rational)
    show(results, as_json=as_json)
    draw(results)
