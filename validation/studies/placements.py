"""``python -m validation.studies.placements``: what placement and generator do to the loss ratio.

Exits with 1 if the paper's order (all at the start, then bursts, then the other two) is lost at a
buffer of 300.
"""

import sys

import markovq as mq

TRACES, RUNS = 400, 200
BUFFERS = (100, 300, 1000, 3000)
PLACEMENTS = ("start", "bursts", "exponential", "even")


def print_coverage(model: mq.Model) -> None:
    """How often default runs' intervals cover the mean of all the runs."""
    model = model.replace(generator="exact", placement="start")
    runs = [mq.simulate(model, rng=seed)["loss_ratio"] for seed in range(RUNS)]
    for buffer, losses in zip(BUFFERS, zip(*runs, strict=True), strict=True):
        pooled = sum(loss.value for loss in losses) / RUNS
        covered = sum(loss.interval.low <= pooled <= loss.interval.high for loss in losses)
        warned = sum(bool(loss.warnings) for loss in losses)
        print(f"buffer {buffer}: {covered / RUNS:.1%} covered, {warned / RUNS:.1%} warned")


def main() -> int:
    model, at_300 = mq.load("self-similar", buffer=BUFFERS), {}
    print(f"| Generator | Placement | {' | '.join(map(str, BUFFERS))} |")
    print("| --- " * (2 + len(BUFFERS)) + "|")
    for generator, placement in [*(("paxson", name) for name in PLACEMENTS), ("exact", "even")]:
        changed = model.replace(generator=generator, placement=placement)
        losses = mq.simulate(changed, samples=TRACES, rng=1)["loss_ratio"]
        at_300.setdefault(placement, losses[1].value)
        cells = (f"{loss.shown(loss.value)} ± {loss.standard_error:.1g}" for loss in losses)
        print(f"| `{generator}` | `{placement}` | {' | '.join(cells)} |", flush=True)
    print_coverage(model)
    start, bursts, *smooth = at_300.values()
    return int(not start > bursts > max(smooth))


if __name__ == "__main__":
    sys.exit(main())
