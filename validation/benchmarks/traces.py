"""A trace of 1e8 slots, from its text file to an estimate, and the reader beside numpy's."""

import tempfile
from pathlib import Path

import numpy as np

import markovq as mq
from markovq.reading.columns import column_pieces
from validation.benchmarks.harness import Row, measure

SLOTS = 10**8
SLOTS_FOR_READING = 10**7
MOST_MEGABYTES = 500
SOURCE = mq.MMPP(rates=(0.2, 1.2), switch=((0.98, 0.02), (0.06, 0.94)))


def write(path: Path, slots: int) -> Path:
    """One digit a line."""
    with path.open("wb") as stream:
        for counts in SOURCE.stream(slots, rng=1):
            lines = np.full((len(counts), 2), ord("\n"), np.uint8)
            lines[:, 0] = np.minimum(counts, 9) + ord("0")
            stream.write(lines.tobytes())
    return path


def estimating(path: Path, method: str):
    model = mq.SlottedQueue(service=1, buffer=80, source=mq.Trace(file=path))
    return lambda: mq.simulate(model, method=method, rng=1)["loss_ratio"].samples


def reading(path: Path, ours: bool):
    if ours:
        return lambda: np.concatenate([piece.numbers() for piece in column_pieces(path)]).sum()
    return lambda: np.loadtxt(path).sum()


def rows():
    with tempfile.TemporaryDirectory() as folder:
        path = write(Path(folder) / "counts.txt", SLOTS_FOR_READING)
        ours, peer = (measure(reading, path, own) for own in (True, False))
        assert ours.answer == peer.answer
        ratio = f"{ours.seconds / peer.seconds:.2f} of the time"
        work = "Reading 1e7 counts from text"
        yield Row(work, ours.described(), f"numpy.loadtxt: {peer.described()}", ratio, "", None)
        write(path, SLOTS)
        for method in ("fitted", "blind"):
            run = measure(estimating, path, method, repeats=1)
            assert run.answer == SLOTS
            yield Row(
                f"`{method}` on a text file of 1e8 slots",
                run.described(),
                "",
                f"{run.peak_megabytes:.0f} MB",
                f"under {MOST_MEGABYTES} MB",
                run.peak_megabytes < MOST_MEGABYTES,
            )
