"""``python -m validation.studies.placements``: what placement and generator do to the loss ratio.

Exits with 1 if the paper's order (all at the start, then bursts, then the other two) is lost at a
buffer of 300.
"""

import sys

import markovq as mq

TRACES = 400
BUFFERS = (100, 300, 1000, 3000)
PLACEMENTS = ("start", "bursts", "exponential", "even")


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
    start, bursts, *smooth = at_300.values()
    return int(not start > bursts > max(smooth))


if __name__ == "__main__":
    sys.exit(main())
