"""``markovq traffic``: make a trace, or study one."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from markovq.cli import options, trace_options
from markovq.cli.fit import fit
from markovq.cli.output import note, show, warn
from markovq.support.errors import MarkovqError

if TYPE_CHECKING:
    from markovq.traffic.self_similar.hurst import HurstEstimate

traffic = Typer(no_args_is_help=True, help="Make a trace, or study one.")


def _noise(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel="For self-similar traffic")


@traffic.command()
def generate(
    model: Annotated[
        str | None,
        Argument(
            metavar="[MODEL]",
            help="A self-similar model, or one with a Markov source. Without one: the example "
            "self-similar, from the exact generator.",
        ),
    ] = None,
    output: Annotated[
        str | None, Option(metavar="FILE", help="Text, .csv or .npy, or .gz of them.")
    ] = None,
    bins: Annotated[
        float | None, Option("--bins", "--slots", metavar="N", help="The length, such as 1e6.")
    ] = None,
    times: Annotated[bool, Option("--times", help="Write arrival times, not counts.")] = False,
    bin_width: Annotated[float | None, Option(metavar="T", help="A bin's length.")] = None,
    placement: Annotated[
        str | None, Option(metavar="NAME", help="With --times: start, bursts, even or exponential.")
    ] = None,
    bursts: Annotated[int | None, Option(metavar="N", help="The bursts in a bin.")] = None,
    hurst: Annotated[float | None, _noise("H", "The Hurst parameter.")] = None,
    mean_rate: Annotated[float | None, _noise("M", "Cells per unit of time.")] = None,
    variance_coefficient: Annotated[
        float | None, _noise("A", "A bin of width t has variance A·M·t^(2H).")
    ] = None,
    generator: Annotated[str | None, _noise("NAME", "exact or paxson.")] = None,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a model's key.")
    ] = None,
    seed: options.Seed = None,
    as_json: options.Json = False,
) -> None:
    """Write counts per bin, or arrival times, one to a line."""
    from markovq.formats.model_file import load
    from markovq.formats.trace_file import as_lines, write_column
    from markovq.studies.generating import generated_trace
    from markovq.support.files import require_writable
    from markovq.support.seeds import seed_from

    if output is not None:
        require_writable(output)
    elif as_json:
        raise MarkovqError("--json prints the summary, so the trace needs a file: add --output")
    changes = ({} if model else {"generator": "exact"}) | options.assignments("--set", settings)
    keys = options.given(
        bins=options.whole("--bins", bins),
        bin_width=bin_width,
        placement=placement,
        bursts=bursts,
        hurst=hurst,
        mean_rate=mean_rate,
        variance_coefficient=variance_coefficient,
        generator=generator,
    )
    trace = generated_trace(load(model or "self-similar", **changes), seed_from(seed), **keys)
    pieces, summary = trace.times() if times else trace.counts(), trace.summary
    text = f"seed {summary.details['seed']}\n{summary.text()}"
    if output is None:
        sys.stdout.writelines(lines for piece in pieces for lines in as_lines(piece))
        note(text)
    else:
        name, size = ("time", summary["cells"]) if times else ("cells", summary["bins"])
        write_column(output, pieces, name=name, size=size)
        show(summary, as_json=as_json, text=text, warnings=trace.warnings)
    warn(trace.warnings)


@traffic.command()
def hurst(
    file: Annotated[str, Argument(metavar="FILE", help="Counts, or any stationary series.")],
    column: trace_options.Column = None,
    decimal: trace_options.Decimal = None,
    bin_width: trace_options.BinWidth = None,
    unit: trace_options.Unit = None,
    size_column: trace_options.SizeColumn = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Estimate the Hurst parameter: Whittle's fit, with two other estimates beside it."""
    from markovq.models.results import Results
    from markovq.studies.drawing.figures import figure_format, save_figure
    from markovq.traffic.columns import column_pieces
    from markovq.traffic.self_similar.hurst import hurst as estimate_hurst
    from markovq.traffic.traces import Trace

    if plot is not None:
        figure_format(plot)
    if timing := options.given(bin_width=bin_width, unit=unit, size_column=size_column):
        series: Any = Trace(file=file, column=column, decimal=decimal, **timing)
    else:
        series = (piece.numbers() for piece in column_pieces(file, column=column, decimal=decimal))
    estimate = estimate_hurst(series)
    if plot is not None:
        from markovq.studies.drawing.hurst import hurst_figure

        save_figure(hurst_figure(estimate), plot)
    results = Results(None, _as_estimates(estimate), {"file": file})
    dependent = estimate.long_range_dependent
    show(results, as_json=as_json, text=str(estimate), long_range_dependent=dependent)
    warn(estimate.warnings)


traffic.command()(fit)


def _as_estimates(found: "HurstEstimate") -> dict[str, Any]:
    from markovq.chain.wide import Wide
    from markovq.simulation.estimate import Estimate, Interval

    def converted(fit: Any, *warnings: str) -> Estimate:
        interval = Interval(*map(Wide, fit.interval))
        return Estimate(
            Wide(fit.value), Wide(fit.standard_error), interval, found.samples, warnings
        )

    return {
        "hurst": converted(found, *found.warnings),
        "wavelet": converted(found.wavelet),
        "variance_time": found.variance_time,
    }
