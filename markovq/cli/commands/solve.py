"""``markovq solve``."""

from typing import Annotated

from typer import Option

from markovq.cli import options
from markovq.cli.model_flags import ModelFlags
from markovq.cli.output import drawing, show


def solve(
    named: ModelFlags,
    measures: options.Measures = None,
    rational: Annotated[bool, Option("--rational", help="Give exact fractions.")] = False,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Compute a model's measures exactly."""
    from markovq.studies import answers

    model = named.load()
    draw = drawing(plot)
    results = answers.solve(model, measures=measures, rational=rational)
    show(results, as_json=as_json)
    draw(results)
