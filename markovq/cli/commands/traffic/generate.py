"""``markovq traffic generate``."""

import sys
from typing import Annotated, Any

from typer import Argument, Option

from markovq.cli import options
from markovq.cli.output import note, show, warn
from markovq.cli.run_flags import Seed
from markovq.support.errors import MarkovqError


def _noise(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel="For self-similar traffic")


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
    settings: options.Settings = None,
    seed: Seed = None,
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
