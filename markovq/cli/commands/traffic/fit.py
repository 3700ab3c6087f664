"""``markovq traffic fit``."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from markovq.cli import options
from markovq.cli.output import note, progress_bar, show, warn
from markovq.cli.trace_flags import TraceFlags
from markovq.support.errors import MarkovqError


def fit(
    file: Annotated[str, Argument(metavar="FILE", help="Counts per slot, or arrival times.")],
    reading: TraceFlags,
    output: Annotated[
        str | None, Option(metavar="FILE", help="Write the TOML here, and not to the screen.")
    ] = None,
    cell_size: Annotated[
        float | None, Option(metavar="N", help="The bytes, or other units, that make a cell.")
    ] = None,
    family: Annotated[
        str, Option(metavar="NAME", help="auto, contexts, phases or windows.")
    ] = "auto",
    window: Annotated[int, Option(metavar="N", help="For the family windows: its slots.")] = 3,
    as_json: options.Json = False,
) -> None:
    """Learn a Markov source from a trace, and write it as the source table of a model file."""
    from markovq.formats.source_table import source_table
    from markovq.models.results import Results
    from markovq.support.files import require_writable, write_text
    from markovq.traffic.fitting import fit_recording
    from markovq.traffic.traces import Trace

    if output is not None:
        require_writable(output)
        if Path(output).resolve() == Path(file).resolve():
            raise MarkovqError(f"--output {output} is the trace itself: name another file")
    trace = Trace(file=file, cell_size=cell_size, **asdict(reading))
    with progress_bar("Fitting") as progress:
        recording = trace.tape().take(tick=lambda slots: progress(0))
        found = fit_recording(
            recording, progress=progress, **options.given(family=family, window=window)
        )
    source = found.source
    facts = {"slots": recording.slots, "phases": source.phases, "mean_rate": source.mean_rate}
    results = Results(None, facts, {"file": file, "law": found.summary})
    comments = [f"Fitted to {recording.slots:,} slots: {found.summary}", *found.warnings]
    table, summary = source_table(source, comments), f"{found.summary}\n{results.text()}"
    if output is not None:
        write_text(output, table)
    elif not as_json:
        note(summary)
    text = table.rstrip() if output is None else summary
    keys = source.model_dump(mode="json")
    show(results, as_json=as_json, text=text, source=keys, warnings=found.warnings)
    warn(found.warnings)
