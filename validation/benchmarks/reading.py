"""Reading a DRN file, against stormpy, and at ten times the size."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

import markovq as mq
from validation.benchmarks.harness import Row, measure

TRANSITIONS = 10**6
MOVES_A_STATE = 4
MOST_OVER_STORM = 3
MOST_FOR_TEN_TIMES = 12


def write_file(path: Path, transitions: int) -> None:
    """Every probability differs and has all its digits, which is the slowest kind to read."""
    rng, size = np.random.default_rng(0), transitions // MOVES_A_STATE
    sources = np.repeat(np.arange(size), MOVES_A_STATE)
    destinations = (sources + np.tile([-500, -1, 1, 500], size)) % size
    weights = sparse.csr_array((rng.uniform(0.1, 1, transitions), (sources, destinations)))
    chain = mq.Chain.from_probabilities(
        weights,
        normalize=True,
        labels={"init": 0, "target": rng.random(size) < 0.1},
        rewards={"cost": rng.integers(0, 9, size)},
    )
    mq.write_chain(chain, path)


def ours(path: Path) -> Callable[[], int]:
    read_chain = mq.read_chain
    return lambda: read_chain(path).moves.nnz


def storms(path: Path) -> Callable[[], int]:
    import stormpy

    return lambda: stormpy.build_model_from_drn(str(path)).nr_transitions


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "chain.drn")
        write_file(path, 8000)
        idle = measure(ours, path, repeats=1).peak_megabytes
        write_file(path, TRANSITIONS)
        small, storm = measure(ours, path), measure(storms, path)
        write_file(path, 10 * TRANSITIONS)
        large = measure(ours, path, repeats=2)
    assert (small.answer, storm.answer, large.answer) == (
        TRANSITIONS,
        TRANSITIONS,
        10 * TRANSITIONS,
    )
    ratio = small.seconds / storm.seconds
    yield Row(
        "Read a DRN file of a million transitions",
        small.described(),
        f"stormpy: {storm.described()}",
        f"{ratio:.2f} times its time",
        f"at most {MOST_OVER_STORM}",
        ratio <= MOST_OVER_STORM,
    )
    time = large.seconds / small.seconds
    memory = (large.peak_megabytes - idle) / (small.peak_megabytes - idle)
    yield Row(
        "Read a DRN file of ten million transitions",
        large.described(),
        f"a million: {small.described()}",
        f"{time:.1f} times the time, {memory:.1f} times the memory beyond the interpreter's",
        f"at most {MOST_FOR_TEN_TIMES} each",
        max(time, memory) <= MOST_FOR_TEN_TIMES,
    )
