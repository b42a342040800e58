import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxdfm.core._lanczos import block_eigenpairs, checked_eigenpairs, lanczos_eigenpairs
from jaxdfm.core._linalg import gram

pytestmark = pytest.mark.usefixtures("x64")
SIZE, COUNT = 80, 4


@jax.jit
def lanczos(matrix):
    return lanczos_eigenpairs(matrix, COUNT, jnp.int32(COUNT), jnp.cos(jnp.arange(SIZE, dtype=matrix.dtype)))


@jax.jit
def krylov(matrix):
    return block_eigenpairs(lambda rows: rows @ matrix, SIZE, COUNT, matrix.dtype, 1e-10, 200)


@jax.jit
def checked(matrix):
    return checked_eigenpairs(matrix, COUNT, None, 200)


def with_spectrum(values, seed=0):
    rotation = np.linalg.qr(np.random.default_rng(seed).standard_normal((SIZE, SIZE)))[0]
    return rotation * values @ rotation.T


def assert_leading_pairs(found, matrix):
    values, vectors = np.asarray(found.values), np.asarray(found.vectors)
    expected = np.linalg.eigvalsh(matrix)[::-1][:COUNT]
    assert found.converged
    np.testing.assert_allclose(values, expected, rtol=1e-9, atol=1e-13 * expected[0])
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(COUNT), atol=1e-10)
    residuals = np.linalg.norm(matrix @ vectors - vectors * values, axis=0)
    assert (residuals <= 1e-8 * values + 1e-10 * np.sqrt(abs(values * values[0])) + 1e-13 * values[0]).all()


@pytest.mark.parametrize("solver", [lanczos, krylov, checked])
@given(
    seed=st.integers(0, 10**6), strong=st.integers(0, 6), decades=st.integers(0, 8), unit=st.integers(-30, 30)
)
def test_partial_solvers_agree_with_a_full_decomposition(solver, seed, strong, decades, unit):
    rng = np.random.default_rng(seed)
    values = rng.random(SIZE)
    values[:strong] += 10.0 ** rng.uniform(0, decades, strong)
    matrix = with_spectrum(values * 10.0**unit, seed)
    assert_leading_pairs(solver(matrix), matrix)


@pytest.mark.parametrize("solver", [lanczos, krylov, checked])
@pytest.mark.parametrize("leading", [[3, 2], [5, 5, 5, 1], [1] * SIZE], ids=["low rank", "ties", "identity"])
def test_an_exhausted_krylov_space_is_no_obstacle(solver, leading):
    values = np.pad(np.array(leading, float), (0, SIZE - len(leading)))
    for matrix in (with_spectrum(values), np.diag(values)):
        assert_leading_pairs(solver(matrix), matrix)


@pytest.mark.parametrize("solver", [lanczos, krylov, checked])
def test_nan_ends_the_iteration_at_once(solver):
    found = solver(np.full((SIZE, SIZE), np.nan))
    assert not found.converged and found.iterations == 1


@pytest.mark.parametrize("solver", [krylov, checked])
def test_every_copy_of_a_repeated_eigenvalue_is_found(solver):
    values = np.concatenate([[9, 9, 9, 8.5, 8, 7.5, 7], np.linspace(0, 0.01, SIZE - 7)])
    for matrix in (with_spectrum(values), np.diag(values)):
        assert_leading_pairs(solver(matrix), matrix)


def test_the_tiled_gram_matrix_covers_ragged_edges():
    rows = np.random.default_rng(0).standard_normal((253, 4007))
    np.testing.assert_allclose(jax.jit(gram)(rows), rows @ rows.T, atol=1e-9)
