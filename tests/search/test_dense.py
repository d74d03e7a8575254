"""The small dense algebra against numpy, both compiled and as plain Python."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from structured_h.search.compiled import dense
from structured_h.search.compiled.dense import (
    argsort_descending,
    cholesky,
    cholesky_solve,
    column_squares,
    draw_uniform,
    eigen,
    gram,
    identity,
    inner,
    inverse,
    large_cholesky,
    make_generator,
    solve_lower,
    times,
    transpose,
    transpose_times,
)


def products(A, B):
    return times(A, B), transpose_times(A, B), gram(B), inner(B, B), column_squares(B), transpose(B)


def factored(S, B):
    L = S.copy()
    return cholesky(L), L, solve_lower(L, B), cholesky_solve(L, B)


def spectra(A, S, values):
    return inverse(A), eigen(S), argsort_descending(values), identity(len(A))


def blocked(S, A, B):
    L = S.copy()
    return large_cholesky(L), L, dense.times_transpose(A, B)


def draws(seed):
    random = make_generator(seed)
    return [draw_uniform(random) for _ in range(2000)]


COMPILED = {
    f: numba.njit(error_model="numpy")(f) for f in (products, factored, spectra, blocked, draws)
}


@pytest.fixture(params=["compiled", "plain"])
def call(request):
    compiled = request.param == "compiled"
    return lambda function, *arguments: (COMPILED[function] if compiled else function)(*arguments)


def matrices(size):
    rng = np.random.default_rng(size)
    return rng.normal(size=(size, size)), rng.normal(size=(size, 3))


@pytest.mark.parametrize("size", [1, 2, 7])
def test_products(call, size):
    A, B = matrices(size)
    expected = A @ B, A.T @ B, B @ B.T, np.sum(B**2), np.sum(B**2, axis=0), B.T
    for ours, numpys in zip(call(products, A, B), expected, strict=True):
        assert_allclose(ours, numpys, atol=1e-13)


@pytest.mark.parametrize("size", [1, 2, 7])
def test_cholesky_and_its_solves(call, size):
    A, B = matrices(size)
    S = A @ A.T + np.eye(size)
    definite, L, half, whole = call(factored, S, B)
    assert definite
    assert_allclose(np.tril(L), np.linalg.cholesky(S), atol=1e-13)
    assert_allclose(half, np.linalg.solve(np.linalg.cholesky(S), B), atol=1e-13)
    assert_allclose(whole, np.linalg.solve(S, B), atol=1e-13)


@pytest.mark.parametrize("S", [[[1, 2], [2, 1]], [[1, 1], [1, 1]], [[1, 0], [0, np.nan]]])
def test_cholesky_refuses_what_is_not_positive_definite(call, S):
    assert not call(factored, np.array(S, dtype=float), np.ones((2, 1)))[0]


@pytest.mark.parametrize("size", [1, 2, 7])
def test_inverse_eigenvalues_and_order(call, size):
    A = matrices(size)[0]
    A[0, 0] *= size == 1  # so that it needs pivoting
    S, values = A + A.T, np.random.default_rng(size).integers(20, size=15 * size).astype(float)
    inverted, (eigenvalues, V), order, I = call(spectra, A, S, values)
    assert_allclose(inverted, np.linalg.inv(A), atol=1e-12)
    assert_allclose(eigenvalues, np.linalg.eigvalsh(S)[::-1], atol=1e-13)
    assert_allclose(V.T * eigenvalues @ V, S, atol=1e-13)
    assert_allclose(V @ V.T, I, atol=1e-14)
    assert sorted(order) == list(range(len(values)))
    assert values[order].tolist() == sorted(values, reverse=True)


def test_a_singular_inverse_is_not_finite_and_small_eigenvalues_keep_their_digits(call):
    graded = np.array([[1, 0.5e-10], [0.5e-10, 1e-20]])
    inverted, (values, _), _, _ = call(spectra, np.ones((2, 2)), graded, np.zeros(0))
    assert not np.isfinite(inverted).all()
    assert_allclose(values, [1, 0.75e-20], rtol=1e-12)


def test_random_numbers_are_uniform_and_the_same_on_both_paths(call):
    numbers = call(draws, 3)
    assert numbers[0] == (3 * 7919 * 48271 + 11) % 2147483647 / 2147483647
    assert np.abs(np.sort(numbers) - np.linspace(0, 1, 2000)).max() < 0.03


@pytest.mark.parametrize("size", [1, 3, 8, 21])
def test_the_blocked_kernels(call, size):
    A, B = matrices(size)
    S = A @ A.T + np.eye(size)
    definite, L, product = call(blocked, S, A, B.T.copy())
    assert definite and not call(blocked, S - 2 * np.diag(S.diagonal()), A, A)[0]
    assert_allclose(np.tril(L), np.linalg.cholesky(S), atol=1e-12)
    assert_allclose(product, A @ B, atol=1e-12)
