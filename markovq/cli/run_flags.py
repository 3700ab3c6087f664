"""The flags of every command that may simulate: how much, from which seed, and where."""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from markovq.cli.options import assignments, whole
from markovq.cli.output import progress_bar


def _flag(name: str, metavar: str, text: str) -> Any:
    return Option(name, metavar=metavar, help=text, rich_help_panel="Simulation")


@dataclass(frozen=True, kw_only=True)
class RunFlags:
    samples: Annotated[float | None, _flag("--samples", "N", "Stop after N, such as 1e6.")] = None
    relative_error: Annotated[
        float | None,
        _flag("--relative-error", "E", "Stop at a standard error of E times the value."),
    ] = None
    seed: Annotated[int | None, _flag("--seed", "S", "Repeat a run digit for digit.")] = None
    jobs: Annotated[int | None, _flag("--jobs", "J", "Threads; by default one a core.")] = None
    scheduler: Annotated[
        str | None, _flag("--scheduler", "ADDRESS", "Run on this Dask scheduler.")
    ] = None
    option: Annotated[
        list[str] | None, _flag("--option", "KEY=VALUE", "An option of the method; repeatable.")
    ] = None

    @property
    def options(self) -> dict[str, Any]:
        return assignments("--option", self.option)

    @contextmanager
    def running(self, title: str) -> Iterator[dict[str, Any]]:
        """The keywords of `simulate` and its kin, with a progress bar and the cluster connected."""
        from markovq.studies.cluster import connected

        limits = {
            "samples": whole("--samples", self.samples),
            "relative_error": self.relative_error,
        }
        with connected(self.scheduler) as executor, progress_bar(title) as progress:
            yield limits | {
                "rng": self.seed,
                "jobs": self.jobs,
                "executor": executor,
                "progress": progress,
            }


def takes_run_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Let `command` receive these flags together, as its parameter ``run``."""
    flags = inspect.signature(RunFlags).parameters

    @functools.wraps(command)
    def gathering(*first: Any, **arguments: Any) -> None:
        run = RunFlags(**{name: arguments.pop(name) for name in flags})
        command(*first, run=run, **arguments)

    own = [entry for entry in inspect.signature(command).parameters.values() if entry.name != "run"]
    gathering.__signature__ = inspect.Signature([*own, *flags.values()])  # type: ignore[attr-defined]
    return gathering
