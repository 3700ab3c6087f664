from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import markovq as mq
from markovq.exact.series import series_sum
from tests.exact import reference
from tests.exact.reference import assert_exact, both_solvers, grid


@both_solvers
@given(size=st.integers(1, 7), seed=st.integers(0, 99), radius=st.sampled_from([0.3, 0.9, 1.1, 9]))
def test_against_fractions_under_any_scaling(solver, size, seed, radius):
    rng = np.random.default_rng(seed)
    matrix = rng.random((size, size)) * (rng.random((size, size)) < 0.5) + np.eye(size)[::-1]
    matrix += np.roll(np.eye(size), 1, axis=1)
    scale = 2.0 ** rng.integers(-400, 400, size)
    matrix *= radius / matrix.sum(axis=1, keepdims=True) * scale / scale[:, None]
    terms = rng.random(size)
    rest = [[(i == j) - Fraction(matrix[i, j]) for j in range(size)] for i in range(size)]
    with solver:
        computed = series_sum(sparse.csr_array(matrix), terms, 0)
    assert_exact([computed], [reference.solve(rest, terms)[0] if radius < 1 else np.inf])


def test_only_loops_between_the_start_and_a_term_count():
    matrix = sparse.csr_array([[0.5, 1, 0], [0, 2, 0], [1, 0, 2]])
    assert series_sum(matrix, np.array([1.0, 0, 0]), 0) == 2
    assert series_sum(matrix, np.array([1.0, 0, 0]), 1) == 0
    assert series_sum(matrix, np.array([1.0, 0, 0]), 2) == np.inf


def test_a_sum_above_the_doubles():
    matrix = sparse.diags_array([np.full(500, 0.5), np.full(499, 16.0)], offsets=[0, 1])
    assert_exact([series_sum(matrix, np.arange(500) == 499, 0)], [2 * 32**499])


@pytest.mark.parametrize(("share", "finite"), [(0.9999, True), (1.0001, False)])
def test_divergence_begins_at_the_spectral_radius(share, finite):
    chain = grid(150, 1, 1, 1, 1)
    matrix = chain.moves * (share / (4 * np.cos(np.pi / 151)))
    total = series_sum(matrix, np.ones(chain.size), 0, coordinates=chain.coordinates)
    assert (total < np.inf) == finite


@pytest.mark.parametrize("escape", [0, 1e-13])
def test_a_sum_that_depends_on_rounding_warns(escape):
    with pytest.warns(mq.MarkovqWarning, match="close to diverging"):
        series_sum(sparse.csr_array([[0, 1 - escape], [1, 0]]), np.ones(2), 0)


@pytest.mark.parametrize("weight", [-1, np.inf, np.nan])
def test_bad_weights_are_refused(weight):
    with pytest.raises(mq.MarkovqError, match="finite and not negative"):
        series_sum(sparse.csr_array([[weight]]), np.ones(1), 0)
