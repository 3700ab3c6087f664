"""Checking a user's matrix, and splitting it into moves and self-loops."""

from typing import Any

import numpy as np
from scipy import sparse

from markovq.support.arrays import Floats
from markovq.support.description import ROW_TOLERANCE
from markovq.support.errors import MarkovqError


def probability_rows(matrix: Any, *, normalize: bool) -> tuple[sparse.csr_array, Floats]:
    """The moves and the self-loops of a stochastic matrix."""
    entries, tolerance = _square(matrix)
    _require(entries, np.isfinite(entries.data) & (entries.data >= 0), "probability")
    sums = entries.sum(axis=1)
    if (empty := np.flatnonzero(sums == 0)).size:
        raise MarkovqError(f"row {empty[0]} is all zero: put 1 on its diagonal to make it absorb")
    if normalize:
        entries.data /= np.repeat(sums, np.diff(entries.indptr))
    elif (bad := np.flatnonzero(np.abs(sums - 1) > tolerance)).size:
        by_columns = (np.abs(entries.sum(axis=0) - 1) <= tolerance).all()
        cure = (
            "its columns sum to 1, so transpose the matrix"
            if by_columns
            else "correct it, or pass normalize=True to divide each row by its sum"
        )
        raise MarkovqError(f"row {bad[0]} sums to {sums[bad[0]]:.12g}, not 1: {cure}")
    loops = entries.diagonal()
    return _without_diagonal(entries), loops


def rate_rows(matrix: Any) -> sparse.csr_array:
    """The moves of a generator. A zero on the diagonal stands for minus the rest of its row."""
    entries, tolerance = _square(matrix)
    diagonal = entries.diagonal()
    moves = _without_diagonal(entries)
    _require(moves, np.isfinite(moves.data) & (moves.data >= 0), "rate")
    with np.errstate(over="ignore"):
        sums = moves.sum(axis=1)
    if (huge := np.flatnonzero(np.isinf(sums))).size:
        raise MarkovqError(f"the rates of row {huge[0]} sum beyond 1.8e308: change the time unit")
    sound = (diagonal == 0) | (np.abs(diagonal + sums) <= tolerance * sums)
    if (bad := np.flatnonzero(~sound)).size:
        row = bad[0]
        raise MarkovqError(
            f"row {row} has {diagonal[row]:.12g} on the diagonal and its rates sum to "
            f"{sums[row]:.12g}: the diagonal must be 0 or minus that sum"
        )
    return moves


def _square(matrix: Any) -> tuple[sparse.csr_array, float]:
    """A private copy in doubles, and the tolerance that suits the precision it came in."""
    try:
        given = matrix if sparse.issparse(matrix) else np.asarray(matrix)
        if given.dtype.kind == "c":
            raise TypeError
        doubles = given.astype(np.float64)
    except (TypeError, ValueError):
        raise MarkovqError("the matrix must hold real numbers, in rows of one length") from None
    if doubles.ndim != 2 or doubles.shape[0] != doubles.shape[1] or not doubles.shape[0]:
        raise MarkovqError(f"the matrix has shape {doubles.shape}: it must be square, not empty")
    if given.dtype == object and (lost := np.argwhere((doubles == 0) & (given != 0))).size:
        raise MarkovqError(f"row {lost[0, 0]}, column {lost[0, 1]} is too small for a double")
    entries = sparse.csr_array(doubles)
    entries.sum_duplicates()
    rounding = 16 * float(np.finfo(given.dtype).eps) if given.dtype.kind == "f" else 0
    return entries, max(ROW_TOLERANCE, rounding)


def _require(entries: sparse.csr_array, sound: Any, kind: str) -> None:
    if not sound.all():
        position = int(np.argmin(sound))
        row = np.searchsorted(entries.indptr, position, side="right") - 1
        raise MarkovqError(
            f"row {row}, column {entries.indices[position]} is {entries.data[position]}: "
            f"a {kind} must be finite and not negative"
        )


def _without_diagonal(entries: sparse.csr_array) -> sparse.csr_array:
    rows = np.arange(entries.shape[0], dtype=entries.indices.dtype)
    entries.data[np.repeat(rows, np.diff(entries.indptr)) == entries.indices] = 0
    entries.eliminate_zeros()
    return entries
