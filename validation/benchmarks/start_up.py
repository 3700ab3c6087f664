"""A whole run of the command on a small model, against only importing numba and scipy."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from validation.benchmarks.harness import Row


def _seconds(*arguments: str, cache: str) -> float:
    started, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - started


def rows() -> Iterator[Row]:
    for model, limits in (("coupled-a", (15, 2)), ("coupled-c", (None, None))):
        with tempfile.TemporaryDirectory() as cache:
            peer = min(_seconds("-c", "import numba, scipy.sparse", cache=cache) for _ in range(7))
            first, *later = (
                _seconds("-m", "markovq", "solve", model, cache=cache) for _ in range(8)
            )
        for run, ours, limit in zip(("first", "later"), (first, min(later)), limits, strict=True):
            yield Row(
                f"`markovq solve {model}`, {run} run",
                f"{ours:.3g} s",
                f"importing numba and scipy.sparse: {peer:.3g} s",
                f"{ours / peer:.1f} times the time",
                f"at most {limit} times" if limit else "",
                ours <= limit * peer if limit else None,
            )
