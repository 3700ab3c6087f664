"""What a method adds to a sampler's estimates: its own doubts, or its own count of samples."""

from collections.abc import Callable

from markovq.simulation.estimate import Estimate
from markovq.simulation.run import Estimates, Interrupted


def amended(
    simulate: Callable[[], Estimates], amend: Callable[[Estimates], Estimates]
) -> Estimates:
    """``amend(simulate())``. After Ctrl-C the partial estimates are amended in the same way."""
    try:
        estimates = simulate()
    except Interrupted as stopped:
        raise Interrupted(amend(stopped.partial)) from None
    return amend(estimates)


def each(estimates: Estimates, change: Callable[[str, Estimate], Estimate]) -> Estimates:
    """``change(measure, estimate)`` for every estimate, the entries of vectors included."""
    return {
        name: tuple(change(name, entry) for entry in value)
        if isinstance(value, tuple)
        else change(name, value)
        for name, value in estimates.items()
    }


def warned(estimates: Estimates, *warnings: str) -> Estimates:
    """Every estimate with these `warnings` too."""
    return each(estimates, lambda _, estimate: estimate.warned(*warnings))
