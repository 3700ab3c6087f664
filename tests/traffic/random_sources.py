"""Hypothesis strategies for sources whose phases all communicate."""

import numpy as np
from hypothesis import strategies as st

from markovq import MMBP, MMPP, MarkovSource, superpose


@st.composite
def sources(draw, *, bounded=False):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    phases = draw(st.integers(1, 3))
    switch = rng.random((phases, phases)) * (rng.random((phases, phases)) < 0.7)
    switch += 0.2 * np.roll(np.eye(phases), 1, axis=1)
    switch /= switch.sum(axis=1, keepdims=True)
    means = rng.uniform(0.05, 0.9, phases)
    kind = draw(st.sampled_from(["mmbp", "markov", *(() if bounded else ("mmpp", "both"))]))
    if kind == "mmbp":
        return MMBP(switch=switch, cell=means)
    if kind == "mmpp":
        return MMPP(switch=switch, rates=means)
    batches = rng.uniform(0.1, 1, (4, phases, phases)) * np.array([5, 1, 1, 0.3])[:, None, None]
    source = MarkovSource(matrices=switch * batches / batches.sum(axis=0))
    poisson = MMPP(switch=[[0.9, 0.1], [0.3, 0.7]], rates=[0.1, 0.5])
    return source if kind == "markov" else superpose(source, poisson)
