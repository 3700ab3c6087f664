"""``markovq solve``."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from markovq.cli import options
from markovq.cli.model_argument import takes_model
from markovq.cli.output import show

if TYPE_CHECKING:
    from markovq.models.model import Model


@takes_model
def solve(
    model: "Model",
    measures: options.Measures = None,
    rational: Annotated[bool, Option("--rational", help="Give exact fractions.")] = False,
    as_json: options.Json = False,
) -> None:
    """Compute a model's measures exactly."""
    from markovq.studies import answers

    show(answers.solve(model, measures=measures, rational=rational), as_json=as_json)
