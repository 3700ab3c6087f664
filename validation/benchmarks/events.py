"""Building a chain of a million states from events, beside a search of one state at a time."""

from collections.abc import Iterator

from scipy import sparse

import markovq as mq
from validation.benchmarks.harness import Row, measure

SPACES = {
    "two queues in line, 1,000 by 1,000": (1000, 1000),
    "two queues in line, 100,000 by 10": (100_000, 10),
    "a birth-death chain": (1_000_000, 1),
}
LEAST_RATIO = 3


def tandem(first, second):
    """Changes, rates and guards. A second queue with no room lets customers leave at once."""
    passed_on = int(second > 1)
    return [
        ((1, 0), 1.0, lambda x, y: x < first - 1),
        ((-1, passed_on), 2.0, lambda x, y: (x > 0) & (y + passed_on < second)),
        ((0, -1), 2.0, lambda x, y: y > 0),
    ]


def ours(first, second):
    events = [
        mq.Event({"x": dx, "y": dy}, rate, lambda s, guard=guard: guard(s.x, s.y))
        for (dx, dy), rate, guard in tandem(first, second)
    ]
    start = {"x": 0, "y": 0}
    mq.explore(events, start, until=lambda s: s.x > 100)
    return lambda: mq.explore(events, start).moves.nnz


def one_at_a_time(first, second):
    events = tandem(first, second)

    def search():
        states, numbers, rows, columns, rates = [(0, 0)], {(0, 0): 0}, [], [], []
        for row, (x, y) in enumerate(states):
            for (dx, dy), rate, guard in events:
                if guard(x, y):
                    if (new := (x + dx, y + dy)) not in numbers:
                        numbers[new] = len(states)
                        states.append(new)
                    rows.append(row)
                    columns.append(numbers[new])
                    rates.append(rate)
        return sparse.csr_array((rates, (rows, columns))).nnz

    return search


def rows() -> Iterator[Row]:
    for name, sizes in SPACES.items():
        built, peer = measure(ours, *sizes), measure(one_at_a_time, *sizes, repeats=1)
        ratio = peer.seconds / built.seconds
        yield Row(
            f"`explore`, a million states: {name}",
            built.described(),
            f"a Python loop with a dictionary: {peer.described()}",
            f"{ratio:.1f} times faster",
            f"about a second; {LEAST_RATIO} times faster",
            built.answer == peer.answer and ratio >= LEAST_RATIO,
        )
