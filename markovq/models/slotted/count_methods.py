"""The methods of a slotted queue that see only counts: a trace's, or a simulated stream's.

For them a run's samples are slots.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias

from markovq.support.description import Description, PositiveCount
from markovq.support.errors import MarkovqError
from markovq.support.progress import Progress, part_of
from markovq.traffic.recording import BLOCK, Recording, Tape
from markovq.traffic.sources import Poisson
from markovq.traffic.traces import Trace

if TYPE_CHECKING:
    from markovq.models.slotted_queue import SlottedQueue
    from markovq.simulation.run import Estimates, Run
    from markovq.simulation.slots.dynamics import Server
    from markovq.traffic.fitting.choice import Family

_Estimator: TypeAlias = Callable[[Recording, Progress], "Estimates"]

_DEFAULT_SLOTS = 4 * 10**6
_MOST_SLOTS = 10**9
_FEWEST_SLOTS = 200
_LONGEST_WINDOW = 1000
_SHARE_OF_READING = 0.3


class _Window(Description):
    window: PositiveCount
    threshold: PositiveCount | None


def blind(
    model: "SlottedQueue",
    run: "Run",
    *,
    window: int = 3,
    threshold: int | None = None,
    measures: Sequence[str] = (),
) -> "Estimates":
    """Blind importance sampling. Windows of `threshold` cells or more are always accepted."""
    from markovq.simulation.slots import blind as engine

    options = _Window(window=window, threshold=threshold)
    if (window := options.window) > _LONGEST_WINDOW:
        raise MarkovqError(f"window = {window} must be at most {_LONGEST_WINDOW}")

    def estimator(recording: Recording, progress: Progress) -> "Estimates":
        if recording.slots < _FEWEST_SLOTS * window:
            raise MarkovqError(f"blind needs {_FEWEST_SLOTS} windows or more: take more slots")
        servers = _servers(model, recording, measures)
        service = float(model.service)
        height = max(model.level or 0, model.buffer or 0, (model.delay or 0) * service, 1)
        acceptance = engine.acceptance_for(recording, service, window, options.threshold, height)
        ratio = engine.variance_ratio(recording, window)
        estimates: Estimates = {}
        for index, (name, server) in enumerate(servers.items()):
            part = part_of(progress, index / len(servers), (index + 1) / len(servers))
            found = engine.blind_estimate(recording, server, acceptance, run.generator(2), part)
            estimates[name] = found.warned(*engine.correlation_warnings(ratio, found))
        return estimates

    return _estimated(model, run, estimator)


def fitted(
    model: "SlottedQueue",
    run: "Run",
    *,
    family: "Family" = "auto",
    window: int = 3,
    measures: Sequence[str] = (),
) -> "Estimates":
    """The exact `measures` for a source that is fitted to the counts, as by `fit_source`."""
    from markovq.models.slotted.fitted import fitted_estimates
    from markovq.traffic.fitting import fit_recording

    def estimator(recording: Recording, progress: Progress) -> "Estimates":
        wanted = measures or tuple(_at_the_same_load(model, recording).limits())
        fit = fit_recording(
            recording, family=family, window=window, progress=part_of(progress, 0, 0.7)
        )
        return fitted_estimates(model, fit, recording, wanted, run.jobs, part_of(progress, 0.7, 1))

    return _estimated(model, run, estimator)


def replay(model: "SlottedQueue", run: "Run", *, measures: Sequence[str] = ()) -> "Estimates":
    """What the counts themselves do to the queue, with an interval from batch means."""
    from markovq.simulation.slots.replay import replayed_estimate

    def estimator(recording: Recording, progress: Progress) -> "Estimates":
        servers = _servers(model, recording, measures)
        return {name: replayed_estimate(recording, server) for name, server in servers.items()}

    return _estimated(model, run, estimator)


def _at_the_same_load(model: "SlottedQueue", recording: Recording) -> "SlottedQueue":
    """A model with a law, which knows what can be asked at the counts' load."""
    return model.replace(source=Poisson(rate=recording.mean_rate), upstream=None)


def _servers(
    model: "SlottedQueue", recording: Recording, measures: Sequence[str]
) -> dict[str, "Server"]:
    from markovq.simulation.slots.system import server_for

    limits = _at_the_same_load(model, recording).limits()
    wanted = [name for name in limits if name in measures] or limits
    return {name: server_for(model.service, name, limits[name]) for name in wanted}


def _estimated(model: "SlottedQueue", run: "Run", estimator: _Estimator) -> "Estimates":
    """From ever more slots, until the run's limits are met or the counts end."""
    from markovq.simulation.amending import warned
    from markovq.simulation.run import PARTIAL, Interrupted

    counts = _Counts(model, run)
    slots = counts.first_slots()
    estimates: Estimates = {}
    try:
        while True:
            recording = counts.take(slots, part_of(run.progress, 0, _SHARE_OF_READING))
            estimates = estimator(recording, part_of(run.progress, _SHARE_OF_READING, 1))
            if not run.relative_error or (excess := _worst(estimates) / run.relative_error) <= 1:
                return estimates
            if slots is None or recording.slots < slots or slots >= counts.most:
                return warned(estimates, run.missed_error(f"{recording.slots:,} slots"))
            slots = min(int(slots * max(2, 1.2 * min(excess, 3) ** 2)), counts.most)
    except KeyboardInterrupt:
        try:
            estimates = estimates or estimator(counts.beginning(), lambda share: None)
        except MarkovqError:
            raise KeyboardInterrupt from None
        raise Interrupted(warned(estimates, PARTIAL)) from None


class _Counts:
    """The counts that enter the queue."""

    def __init__(self, model: "SlottedQueue", run: "Run") -> None:
        self.run, self.most = run, run.samples or _MOST_SLOTS
        self.trace = model.source if isinstance(model.source, Trace) else None
        if self.trace:
            self.tape = self.trace.tape()
        else:
            self.tape = Tape(model.input_stream(self.most, run.generator(1)))

    def first_slots(self) -> int | None:
        """A trace that ends is used whole, as its beginning may not be like the rest."""
        if self.trace and not (self.run.relative_error and self.tape.may_be_endless):
            return self.run.samples
        if self.run.relative_error:
            return min(self.most, _DEFAULT_SLOTS // 4)
        return self.run.samples or _DEFAULT_SLOTS

    def take(self, slots: int | None, progress: Progress) -> Recording:
        def tick(read: int) -> None:
            progress(min(read / (slots or read + 100 * BLOCK), 1))

        recording = self.tape.take(slots, tick)
        if recording.slots < _FEWEST_SLOTS:
            raise MarkovqError(f"{recording.slots} slots are too few: {_FEWEST_SLOTS} are needed")
        if not recording.largest:
            raise MarkovqError(f"none of the {recording.slots:,} slots has a cell: take more")
        return recording

    def beginning(self) -> Recording:
        """Of what has been read, as much as gives an estimate promptly."""
        return self.take(min(self.tape.slots, BLOCK // 4, self.most), lambda share: None)


def _worst(estimates: "Estimates") -> float:
    scalars = (value for value in estimates.values() if not isinstance(value, tuple))
    return max((value.relative_error for value in scalars), default=0.0)
