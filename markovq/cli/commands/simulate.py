"""``markovq simulate``."""

from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from markovq.cli import options
from markovq.cli.model_argument import takes_model
from markovq.cli.output import INTERRUPTED, show, warn
from markovq.cli.run_flags import RunFlags, takes_run_flags
from markovq.support.errors import Interrupted

if TYPE_CHECKING:
    from markovq.models.model import Model
    from markovq.models.results import Results


@takes_model
@takes_run_flags
def simulate(
    model: "Model",
    run: RunFlags,
    method: options.MethodName = "auto",
    measures: options.Measures = None,
    window: Annotated[int | None, Option(help="For blind: the slots in a window.")] = None,
    threshold: Annotated[
        int | None, Option(help="For blind: the cells from which a window is always accepted.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Estimate a model's measures by simulation. Ctrl-C prints the estimate so far."""
    from markovq.studies import answers

    chosen = run.options | options.given(window=window, threshold=threshold)
    model.method_named(method, chosen)
    try:
        with run.running("Simulating") as how:
            results = answers.simulate(model, method=method, measures=measures, **how, **chosen)
    except Interrupted as stopped:
        _show(stopped.partial, as_json)
        raise Exit(INTERRUPTED) from None
    _show(results, as_json)


def _show(results: "Results", as_json: bool) -> None:
    partial = ", partial" if results.details.get("partial") else ""
    heading = f"method {results.details['method']}, seed {results.details['seed']}{partial}"
    show(results, as_json=as_json, text=f"{heading}\n{results.text(whole=True)}")
    warn(results.warnings)
