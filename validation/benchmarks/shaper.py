"""The cost of the shaper's measures against its buffer, which should be linear."""

import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import markovq as mq
from validation.benchmarks.harness import Row, measure

BUFFERS = (1_000, 10_000)
MOST_GROWTH = 15
WORK = {
    "loss, queue, delay and throughput": ("loss_ratio", "mean_queue", "mean_delay", "throughput"),
    "output spectrum at three frequencies": ("output_spectrum",),
}


def solving(buffer: int, measures: tuple[str, ...]) -> Callable[[], Any]:
    """The thresholds grow with the buffer, as the levels above the last one are cheaper."""
    mq.solve(mq.load("shaper"))
    model = mq.load("shaper", buffer=buffer, thresholds=(3 * buffer // 10, 7 * buffer // 10))
    return lambda: dict(mq.solve(model, measures=measures))


def megabytes(buffer: int, measures: tuple[str, ...]) -> float:
    """The peak of what the solve itself allocates. Its kernels work in arrays made by numpy."""
    solve = solving(buffer, measures)
    tracemalloc.start()
    solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def rows() -> Iterator[Row]:
    for work, measures in WORK.items():
        seconds = [measure(solving, buffer, measures).seconds for buffer in BUFFERS]
        memory = [megabytes(buffer, measures) for buffer in BUFFERS]
        short, long = (f"{t:.3g} s, {m:.3g} MB" for t, m in zip(seconds, memory, strict=True))
        growth = seconds[1] / seconds[0], memory[1] / memory[0]
        yield Row(
            f"Shaper at buffer {BUFFERS[1]:,}: {work}",
            long,
            f"buffer {BUFFERS[0]:,}: {short}",
            f"{growth[0]:.1f} times the time, {growth[1]:.1f} times the memory",
            f"at most {MOST_GROWTH} times each",
            max(growth) <= MOST_GROWTH,
        )
