"""A `LinearOperator` as the matrix."""

import designs
import numpy as np
import pytest
import sketchlsq as sq
from designs import conditioned, one_hot
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sketchlsq._input.operators import Products
from truth import assert_close, reference, true_residual


def by_vectors(a, **options):
    """Takes only flat vectors, and overwrites them."""

    def product(matrix, vector):
        assert vector.ndim == 1
        result = matrix @ vector
        vector[:] = 0
        return result

    products = {"matvec": lambda x: product(a, x), "rmatvec": lambda y: product(a.conj().T, y)}
    return LinearOperator(a.shape, **(products | options), dtype=a.dtype)


@pytest.mark.parametrize("shape", [(900, 300), (300, 900), (60, 7), (7, 60)])
@pytest.mark.parametrize("unit", [1, 1 + 2j])
@pytest.mark.parametrize("ridge", [0, 2.0])
@pytest.mark.thinned
def test_it_gets_the_answer_of_its_matrix(rng, shape, unit, ridge):
    a, b = unit * rng.standard_normal(shape), rng.standard_normal((shape[0], 2))
    a[:, 1], weights = 3 * a[:, 0], rng.integers(0, 9, shape[0])
    x, residuals, rank = reference(a, b, weights, ridge)
    options = {"weights": weights, "ridge": ridge}
    for fit in (
        sq.lstsq(by_vectors(a), b, **options),
        sq.factorize(by_vectors(a), **options).solve(b),
    ):
        assert_close(fit.x, x, 1e-10)
        np.testing.assert_allclose(fit.residual_norm, residuals, atol=1e-10)
        assert fit.route == ("iteration" if min(shape) > 256 else "qr")
        assert fit.rank == (None if shape == (300, 900) and not ridge else rank)


def test_columns_in_unlike_units_are_scaled(rng):
    a, b = rng.standard_normal((900, 300)), rng.standard_normal(900)
    units = np.geomspace(1e-6, 1e6, 300)
    fit = sq.lstsq(aslinearoperator(a * units), b)
    assert (fit.route, fit.rank) == ("iteration", 300)
    assert_close(fit.x * units, reference(a, b)[0])


@pytest.mark.parametrize("name", ["nested", "disconnected"])
def test_a_large_null_space_still_gets_the_least_norm(rng, name):
    a = designs.SPARSE[name](rng)
    b = rng.standard_normal(a.shape[0])
    assert_close(sq.lstsq(aslinearoperator(a), b).x, reference(a.toarray(), b)[0], 1e-9)


def counted(a):
    """An operator, and a list that grows by one with each product."""
    calls = []
    products = (lambda v, each=each: calls.append(1) or each @ v for each in (a, a.conj().T))
    return LinearOperator(a.shape, *products, dtype=a.dtype), calls


@pytest.mark.parametrize("unit", [1, 1 + 2j, np.float32(1)])
@pytest.mark.parametrize("is_transposed", [False, True])
def test_a_sparse_operator_is_found_from_few_products(rng, unit, is_transposed):
    """It has two full rows, a full column, entries that cancel, and entries of very unlike size."""
    a = sparse.random_array((9000, 8000), density=3e-4, format="lil", random_state=rng)
    a[:2], a[:, 5], a[7, 8:10], a[8, 8:10] = 1.0, 2.0, [1, -1], [1e15, 1e-15]
    a = sparse.csr_array(a.T if is_transposed else a, dtype=np.result_type(unit, 1.0)) * unit
    operator, calls = counted(a)
    assert (Products(operator).as_sparse() != a).nnz == 0 and len(calls) < 1500


def test_a_dense_operator_is_not_taken_for_sparse(rng):
    assert Products(aslinearoperator(rng.random((900, 800)))).as_sparse() is None


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_a_slow_operator_is_solved_from_its_entries(rng, dtype):
    """Each group has a trend in the year, and one covariate is in tiny units."""
    groups, t = one_hot(np.arange(60_000) // 6), rng.integers(20, size=(60_000, 1))
    t[::6], z = 21, rng.standard_normal((60_000, 1))
    a = sparse.hstack([groups, groups * (t + 2000.0), 1e-6 * z], "csr").astype(dtype)
    b = (z[:, 0] + t[:, 0] + 0.01 * rng.standard_normal(60_000)).astype(dtype)
    operator, calls = counted(a)
    for fit in sq.lstsq(operator, b), sq.factorize(operator).solve(b):
        assert (fit.converged, fit.rank) == (True, 20_001)
        residual = np.linalg.norm(a.astype(float) @ fit.x - b)
        assert residual == pytest.approx(0.01 * 40_000**0.5, rel=0.02)
    assert len(calls) < 3000


def test_products_in_single_precision(rng):
    a, b = rng.standard_normal((900, 300), "f4"), rng.standard_normal(900, "f4")
    rough = by_vectors(a, matvec=lambda x: a @ x.astype("f4"), rmatvec=lambda y: y.astype("f4") @ a)
    fit = sq.lstsq(rough, b)
    assert (fit.route, fit.x.dtype) == ("iteration", "f4")
    assert_close(fit.x, reference(a, b)[0], 1e-5)


@pytest.mark.parametrize("options", [{}, {"rcond": 1e-13}, {"method": "direct"}])
@pytest.mark.thinned(most=1)
def test_it_is_formed_where_iteration_cannot_serve(rng, options):
    a, b = conditioned(rng, 600, 260, 1e9, 1e-3)
    fit = sq.lstsq(aslinearoperator(a), b, **options)
    assert (fit.route, fit.rank) == ("qr", 260) and fit.residual_norm == pytest.approx(1e-3)


def test_faults(rng):
    a, b = rng.standard_normal((900, 300)), np.ones(900)
    with pytest.raises(TypeError, match="a: is a LinearOperator with no adjoint"):
        sq.lstsq(by_vectors(a, rmatvec=None), b)
    with pytest.raises(ValueError, match="a: its `rmatvec` is not the adjoint"):
        sq.lstsq(by_vectors(a, rmatvec=lambda y: 2 * y @ a), b)
    with pytest.raises(ValueError, match="a: NaN or infinity"):
        sq.lstsq(by_vectors(a * np.nan), b)
    with pytest.raises(ValueError, match="b: NaN or infinity at row 0"):
        sq.lstsq(by_vectors(a), b * np.nan)


def test_a_tiny_column_of_a_wide_operator_is_not_overlooked(rng):
    a, b = rng.standard_normal((300, 900)), rng.standard_normal(300)
    a[0] = 0
    a[:, 0] = 1e-20 * np.eye(300)[0]
    assert_close(a @ sq.lstsq(aslinearoperator(a), b).x, b)


@pytest.mark.parametrize("seed", [1, 3])
def test_rounding_x_to_float32_keeps_the_fit_of_the_formed_matrix(seed):
    """Rounding each entry of x alone would give four times the residual."""
    rng = np.random.default_rng(seed)
    year = rng.integers(1990, 2021, 4000).astype(float)
    a = np.c_[np.vander(year, 5), rng.standard_normal((4000, 300))].astype(np.float32)
    t = (year - 2005) / 15
    b = (t**2 + t**3 + 0.01 * rng.standard_normal(4000)).astype(np.float32)

    fit, formed = (sq.lstsq(each, b, ridge=1e-5) for each in (aslinearoperator(a), a))
    assert true_residual(a, b, fit.x, ridge=1e-5) <= 1.005 * true_residual(
        a, b, formed.x, ridge=1e-5
    )


@pytest.mark.parametrize("dtype", [np.longdouble, np.clongdouble])
def test_products_in_long_double(rng, dtype):
    a, x = rng.standard_normal((700, 280)), rng.standard_normal(280)
    wide = a.astype(dtype)
    operator = LinearOperator(a.shape, lambda v: wide @ v, lambda v: v @ wide, dtype=dtype)
    assert_close(sq.lstsq(operator, a @ x).x, x)
