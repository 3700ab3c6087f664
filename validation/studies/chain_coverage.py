"""How often the 95 % intervals for a chain's ``reach`` question hold the exact value.

Exits with 1 if a share lies outside 90 to 99 %.
"""

import sys

import numpy as np

import markovq as mq

SEEDS = 200
LEAST, MOST = 0.90, 0.99


def buffer(size: int, *, continuous: bool) -> mq.Chain:
    """It fills at 0.2 and empties at 0.5."""
    moves = 0.2 * np.eye(size + 1, k=1) + 0.5 * np.eye(size + 1, k=-1)
    if continuous:
        return mq.Chain.from_rates(moves)
    return mq.Chain.from_probabilities(moves + np.diag(1 - moves.sum(axis=1)))


def questions() -> dict[str, tuple[mq.ChainQuestion, int]]:
    """Each with its number of samples."""
    ask, network = mq.ChainQuestion, mq.load("coupled-c", level=30).to_chain()
    steps, times = buffer(20, continuous=False), buffer(20, continuous=True)
    births = mq.Chain.from_rates(7 * np.eye(26, k=1))
    return {
        "buffer, 4 before 0": (ask(chain=steps, start=1, reach=4, avoid=0), 10_000),
        "buffer, 20 before 0": (ask(chain=steps, start=1, reach=20, avoid=0), 50),
        "buffer, 12 within 30 steps": (ask(chain=steps, start=0, reach=12, within=30), 50),
        "buffer, 12 by time 100": (ask(chain=times, start=0, reach=12, within=100), 50),
        "births, 25 by time 1": (ask(chain=births, start=0, reach=25, within=1), 50),
        "coupled-c at level 30": (ask(chain=network, reach="target", avoid="avoid"), 50),
    }


def main() -> int:
    missed = False
    for name, (question, samples) in questions().items():
        truth = mq.solve(question)["reach_probability"]
        estimates = [
            mq.simulate(question, samples=samples, rng=seed, jobs=1)["reach_probability"]
            for seed in range(SEEDS)
        ]
        share = np.mean([found.interval.low <= truth <= found.interval.high for found in estimates])
        mean = np.mean([float(found.value / truth) for found in estimates])
        print(
            f"{name}: {truth:.3g}, by {question.default_method()}; "
            f"{share:.1%} covered, mean estimate {mean:.3f} of the truth",
            flush=True,
        )
        missed |= not LEAST <= share <= MOST
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
