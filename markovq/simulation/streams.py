"""The independent random streams that one seed stands for."""

import numpy as np

BLOCKS, COUNTS, ACCEPTANCE, PILOT = range(4)
"""Their uses. Block k has the key (`BLOCKS`, k)."""


def stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def fixed_stream() -> np.random.Generator:
    """For a pilot whose choices, such as a block's size, must depend on the model alone."""
    return np.random.default_rng(0)
