"""What a user may give as ``rng``, checked."""

import numbers
import secrets
from typing import TypeAlias

import numpy as np

from markovq.support.errors import MarkovqError

Seed: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | None"


def random_stream(rng: Seed) -> np.random.Generator:
    """A numpy Generator from a seed, or that Generator itself."""
    is_stream = isinstance(rng, np.random.Generator | np.random.SeedSequence)
    return np.random.default_rng(rng if is_stream or rng is None else seed_from(rng))


def seed_from(rng: Seed) -> int:
    """One integer that repeats the run, so that every result can state its seed."""
    if rng is None:
        return secrets.randbits(32)
    if isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**53))
    if not isinstance(rng, numbers.Integral) or rng < 0:
        raise MarkovqError(f"the seed {rng!r} must be a whole number from 0, or a numpy Generator")
    return int(rng)
