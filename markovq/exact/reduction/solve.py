"""The three things that can be asked of a `System`."""

from markovq.chain.wide import WideArray
from markovq.exact.reduction import small
from markovq.exact.reduction.system import System


def solve(system: System) -> WideArray:
    """The solution, with a row for each state and a column for each of the system's."""
    return small.solve(system)


def solve_at(system: System, state: int) -> WideArray:
    """One row of the solution, in far less memory: no factor is kept."""
    return small.solve(system)[state, :]  # type: ignore[no-any-return]


def balance(system: System) -> WideArray:
    """A stationary measure of a system of closed classes, on a scale of its own in each class."""
    return small.balance(system)
