"""Writing a column of counts or times, a piece at a time, as text or ``.npy``."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovq.support.files import FileName, replacing, suffix

_LINES_AT_ONCE = 2**16


def as_lines(values: NDArray[Any]) -> Iterable[str]:
    """Text with a number on each line. Fifteen digits keep 3 × 0.1 on the edge of its bin."""
    line = "%d\n" if values.dtype.kind == "i" else "%.15g\n"
    for start in range(0, len(values), _LINES_AT_ONCE):
        part = values[start : start + _LINES_AT_ONCE].tolist()
        yield line * len(part) % tuple(part)


def write_column(path: FileName, pieces: Iterable[NDArray[Any]], *, name: str, size: int) -> None:
    """Write `size` numbers atomically, in the format of the name's ending.

    Only a CSV file gets `name` as a header.
    """
    kind = suffix(path)
    with replacing(path) as stream:
        if kind == ".csv":
            stream.write(f"{name}\n".encode())
        for index, values in enumerate(pieces):
            if kind != ".npy":
                stream.writelines(text.encode() for text in as_lines(values))
                continue
            if not index:
                header = {"descr": values.dtype.str, "fortran_order": False, "shape": (size,)}
                np.lib.format.write_array_header_1_0(stream, header)
            stream.write(values.tobytes())
