"""How a source's counts vary: their autocovariance, their spectrum, the gaps between cells.

With π the phases' shares, P = Σ D_k, M = Σ k·D_k and λ = π·M·1, the autocovariance at lag n ≥ 1
is π·M·(P − 1·π)^(n−1)·(M·1 − λ). Taking 1·π out first lets it decay to 0 and not to rounding.
"""

from typing import Any

import numpy as np

from markovq.support.arrays import Floats, Ints
from markovq.support.errors import MarkovqError
from markovq.traffic.arrivals import Arrivals, balance

_SINGULAR = 1e-13


def variance(arrivals: Arrivals) -> float:
    """Of one slot's count."""
    gaps = np.arange(len(arrivals.batches))[:, None] + arrivals.rates - arrivals.mean_rate
    within = (gaps**2 * arrivals.batches.sum(axis=2)).sum(axis=0)
    return float(arrivals.stationary @ (within + arrivals.rates))


def autocovariance(arrivals: Arrivals, lags: Ints) -> Floats:
    """Between the counts of slots that lie `lags` apart."""
    before, memory, after = _covariance_factors(arrivals)
    distinct, positions = np.unique(np.abs(lags), return_inverse=True)
    values, reached = [], 1
    for lag in distinct.tolist():
        if lag:
            before, reached = before @ np.linalg.matrix_power(memory, lag - reached), lag
        values.append(before @ after if lag else variance(arrivals))
    return np.array(values)[positions].reshape(lags.shape)


def spectrum(arrivals: Arrivals, frequencies: Floats) -> Floats:
    """Σ autocovariance(n)·e^(−iωn) over all whole n, for ω in radians a slot."""
    before, memory, after = _covariance_factors(arrivals)
    poles, values = np.linalg.eigvals(memory), np.empty(frequencies.shape)
    for index, frequency in np.ndenumerate(frequencies):
        turn = np.exp(1j * frequency)
        if np.abs(poles - turn).min() < _SINGULAR:
            raise MarkovqError(
                f"the phases are periodic, with a spectral line at the frequency {frequency:g}: "
                "ask beside it"
            )
        one_side = before @ np.linalg.solve(turn * np.eye(len(memory)) - memory, after)
        values[index] = max(variance(arrivals) + 2 * one_side.real, 0.0)
    return values


def _covariance_factors(arrivals: Arrivals) -> tuple[Floats, Floats, Floats]:
    return (
        arrivals.stationary @ arrivals.weighted,
        arrivals.switch - arrivals.stationary,
        arrivals.weighted.sum(axis=1) - arrivals.mean_rate,
    )


def interarrival(arrivals: Arrivals, z: complex) -> Any:
    """E[z^T], where T is the number of slots from a cell to the next."""
    empty = arrivals.generating(0.0)
    if abs(z) * np.abs(np.linalg.eigvals(empty)).max() >= 1:
        raise MarkovqError(f"the generating function diverges at z = {z}: take z nearer to 0")
    occupied = arrivals.tails(1)[1].rounded()
    waits = np.linalg.solve(np.eye(arrivals.phases) - z * empty, z * occupied.sum(axis=1))
    together = arrivals.excesses(1)[1].rounded().sum(axis=1)
    return arrivals.stationary @ (together + occupied @ waits) / arrivals.mean_rate


def interarrival_formula(batches: Any, rates: Any, z: Any) -> Any:
    """`interarrival` as a sympy expression, from arrays of sympy's numbers and symbols."""
    import sympy

    switch = batches.sum(axis=0)
    empty = np.array([sympy.exp(-rate) for rate in rates])[:, None] * batches[0]
    occupied = switch - empty
    cells = rates + sum(count * batch.sum(axis=1) for count, batch in enumerate(batches))
    shares, chance = balance(switch), occupied.sum(axis=1)
    waiting = sympy.eye(len(switch)) - z * sympy.Matrix(empty)
    waits = np.array(list(waiting.LUsolve(sympy.Matrix([z * entry for entry in chance]))))
    return sympy.factor(shares @ (cells - chance + occupied @ waits) / (shares @ cells))
