"""Simulating networks: speed beside Ciw, two threads, and a network too large to solve."""

from collections.abc import Callable, Iterator
from timeit import timeit
from typing import Any

import numpy as np

import markovq as mq
from validation.benchmarks.harness import Row, measure

MEASURE = "overflow_probability"
SAMPLES = {"plain": 40_000_000, "tilt": 2_000_000}
ROUNDS = 21
CIW_CUSTOMERS = 40_000
EVENTS_A_CUSTOMER = 3
"""An arrival and two services."""


def five_in_line(level: int) -> mq.Jackson:
    return mq.Jackson(
        arrival=[0.1, 0, 0, 0, 0], service=[0.18] * 5, routing=np.eye(5, k=1), level=level
    )


def simulating(model: mq.Model, options: dict[str, Any]) -> Callable[[], mq.Estimate]:
    mq.simulate(model, method=options["method"], samples=2, rng=0)
    return lambda: mq.simulate(model, rng=1, **options)[MEASURE]


def ciw_simulating(model: mq.Jackson) -> Callable[[], None]:
    import ciw

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(model.arrival[0]), None],
        service_distributions=[ciw.dists.Exponential(rate) for rate in model.service],
        number_of_servers=[1, 1],
        routing=[list(row) for row in model.routing],
    )

    def work() -> None:
        ciw.seed(1)
        ciw.Simulation(network).simulate_until_max_customers(CIW_CUSTOMERS)

    return work


def in_turns(model: mq.Model, method: str) -> Callable[[], np.ndarray]:
    """The seconds of each round, on one thread and on two."""
    options = {"method": method, "samples": SAMPLES[method]}
    runs = [simulating(model, options | {"jobs": jobs}) for jobs in (1, 2)]
    return lambda: np.array([[timeit(run, number=1) for run in runs] for _ in range(ROUNDS)])


def events_a_second(model: mq.Model, method: str) -> tuple[np.ndarray, np.ndarray]:
    """In each round, on one thread and on two.

    Events are counted by the audit's exact mean length of a path: refused draws are none.
    """
    events = SAMPLES[method] * float(mq.audit(model, method=method)["mean_path_length"])
    one, two = events / measure(in_turns, model, method, repeats=1).answer.T
    return one, two


def speed_rows() -> Iterator[Row]:
    model = mq.load("jackson-2")
    ciw = CIW_CUSTOMERS * EVENTS_A_CUSTOMER / measure(ciw_simulating, model, repeats=15).seconds
    speeds = {method: events_a_second(model, method) for method in SAMPLES}
    alone = {method: one.max() for method, (one, _) in speeds.items()}

    def row(work: str, ours: float, peer: str, theirs: float, target: float) -> Row:
        texts = f"{ours:.3g} events/s", f"{peer}: {theirs:.3g} events/s"
        ratio = ours / theirs
        return Row(work, *texts, f"{ratio:,.2f} times", f"{target:,} times", ratio >= target)

    yield row("`plain` on `jackson-2`, one thread", alone["plain"], "Ciw", ciw, 1000)
    yield row("`tilt` on `jackson-2`, one thread", alone["tilt"], "`plain`", alone["plain"], 0.5)
    for method, (one, two) in speeds.items():
        # A virtual core's speed drifts, and two are seldom at their best at once. So the best times
        # would not compare, and this is the round with the median ratio.
        middle = np.argsort(two / one)[ROUNDS // 2]
        work = f"`{method}` on `jackson-2`, two threads"
        yield row(work, two[middle], "one thread", one[middle], 1.8)


def five_queue_rows() -> Iterator[Row]:
    def run(level: int, method: str, error: float) -> tuple[mq.Estimate, str, float]:
        options = {"method": method, "relative_error": error}
        found = measure(simulating, five_in_line(level), options, repeats=1)
        return found.answer, f"{found.answer.brief} in {found.seconds:.2g} s", found.seconds

    estimate, text, seconds = run(200, "adaptive", 0.05)
    met = seconds < 60 and estimate.relative_error <= 0.05 and not estimate.warnings
    work = "Five queues in line at level 200, `adaptive`"
    yield Row(work, text, "none", f"{estimate.relative_error:.1%}", "5 % in a minute", met)
    ours, text, _ = run(60, "adaptive", 0.002)
    split, split_text, _ = run(60, "splitting", 0.03)
    spread = (ours.standard_error**2 + split.standard_error**2) ** 0.5
    gap = float(abs(ours.value - split.value) / spread)
    apart = f"{gap:.1f} standard errors apart"
    yield Row("The same at level 60", text, f"`splitting`: {split_text}", apart, "below 3", gap < 3)


def rows() -> Iterator[Row]:
    yield from speed_rows()
    yield from five_queue_rows()
