"""Sparse designs with too many columns for a dense factor, against LAPACK on the dense matrix."""

import functools
import itertools
import logging

import designs
import numpy as np
import pytest
import sketchlsq as sq
from designs import one_hot
from numpy.linalg import norm
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, lsmr
from sketchlsq.sklearn import SketchedLinearRegression
from truth import NumpysBest, assert_close, reference

LARGE = ("iteration", "sparse-cholesky")


@functools.cache
def problem(name):
    rng = np.random.default_rng(0)
    a = designs.SPARSE[name](rng)
    return a, rng.standard_normal((a.shape[0], 2)), rng.integers(0, 4, a.shape[0]) / 2


def by_svd(a, b, weights, ridge):
    """As `reference`, but in the row space: a tiny ridge would leave LAPACK noise outside it."""
    roots = 1 if weights is None else np.sqrt(weights)[:, None]
    left, values, right = np.linalg.svd(roots * a, full_matrices=False)
    rank = (values > 1e-11 * values[0]).sum()
    x = right[:rank].T / (values[:rank] + ridge / values[:rank]) @ (left[:, :rank].T @ (roots * b))
    residuals = np.hypot(norm(roots * (a @ x - b), axis=0), ridge**0.5 * norm(x, axis=0))
    return x, residuals, a.shape[1] if ridge else rank


@pytest.mark.parametrize("name", [name for name in designs.SPARSE if "numeric" not in name])
@pytest.mark.parametrize(("weighted", "ridge"), [(0, 0), (1, 0), (1, 0.5), (0, 1e-9)])
@pytest.mark.thinned
def test_the_least_norm_and_the_rank(name, weighted, ridge):
    a, b, weights = problem(name)
    weights = weights if weighted else None
    x, residuals, rank = by_svd(a.toarray(), b, weights, ridge)

    options = {"weights": weights, "ridge": ridge}
    for fit in sq.lstsq(a, b, **options), sq.factorize(a, **options).solve(b):
        assert fit.route in LARGE and fit.converged
        assert_close(fit.x, x, 1e-9)
        np.testing.assert_allclose(fit.residual_norm, residuals, rtol=1e-9, atol=1e-10)
        assert fit.rank == rank


@pytest.mark.parametrize("name", ["crossed", "chain", "disconnected", "wide", "numeric dependent"])
@pytest.mark.parametrize("alpha", [0, 2.0])
@pytest.mark.thinned
def test_the_estimator_spares_its_intercept(name, alpha, caplog):
    a, b, weights = problem(name)
    dense = a.toarray()
    means, level = np.average(dense, 0, weights), np.average(b, 0, weights)
    coef, _, rank = by_svd(dense - means, b - level, weights, alpha)
    with caplog.at_level(logging.INFO, "sketchlsq"):
        model = SketchedLinearRegression(alpha).fit(a, b, weights)
    assert "nothing dense" in caplog.text and "QR" not in caplog.text
    assert_close(model.coef_.T, coef, 1e-8)
    assert_close(model.intercept_, level - means @ coef, 1e-8)
    assert model.rank_ == rank


@pytest.mark.parametrize("name", [name for name in designs.SPARSE if "numeric" in name])
def test_numeric_columns_do_not_force_a_dense_factor(name):
    a, b, _ = problem(name)
    fit, dense = sq.lstsq(a, b), sq.lstsq(a.toarray(), b, method="direct")
    assert fit.route in LARGE and fit.rank == dense.rank
    assert_close(fit.residual_norm, dense.residual_norm, 1e-6)
    if name == "numeric dependent":
        assert_close(fit.x, reference(a.toarray(), b)[0], 1e-9)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("name", ["crossed", "chain"])
def test_extreme_scales(name, scale):
    a, b, _ = problem(name)
    assert_close(sq.lstsq(a * scale, b).x * scale, sq.lstsq(a, b).x, 1e-9)
    assert_close(sq.factorize(a).solve(b * scale).x / scale, sq.lstsq(a, b).x, 1e-9)


def test_complex_entries_threads_progress_and_faults(capsys):
    a, b, _ = problem("crossed")
    assert_close(sq.lstsq(1j * a, b, eps=0.1, progress=True).x, -1j * sq.lstsq(a, b).x)
    assert "rows" in capsys.readouterr().err
    with sq.num_threads(1):
        alone = sq.lstsq(a, b).x
    np.testing.assert_array_equal(sq.lstsq(a, b).x, alone)
    a = a.copy()
    a.data[15] = np.nan
    with pytest.raises(ValueError, match="a: NaN or infinity at row 7"):
        sq.lstsq(a, b)


@pytest.mark.parametrize("kind", ["crossed", "chain"])
def test_a_planted_solution_among_forty_thousand_columns(rng, kind):
    first = rng.integers(20_000, size=200_000)
    second = first + rng.integers(3, size=200_000) if kind == "chain" else rng.permutation(first)
    # Many small islands, which only the constant joins to the rest.
    first[:900] = second[:900] = 20_009 + np.arange(900) // 3
    a = sparse.hstack([one_hot(first, second), np.ones((200_000, 1))], format="csr")
    # In the row space, so of least norm.
    x = a.T @ rng.standard_normal(200_000)
    fit = sq.lstsq(a, a @ x)
    assert_close(fit.x, x, 1e-9)
    graph = sparse.csr_array(a[:, :-1].T @ a[:, :-1])
    assert fit.rank == a.shape[1] - 1 - sparse.csgraph.connected_components(graph)[0]


def by_groups(columns, b):
    """The residual of b, for groups of rows that each have their own columns: (groups, rows, k)."""
    basis = np.linalg.qr(columns)[0]
    b = b.reshape(*columns.shape[:2], 1)
    return norm(b - basis @ (basis.mT @ b))


@pytest.mark.parametrize(("first", "degree"), [(2000, 2), (20_200_101, 1), (1.7e9, 1)])
def test_each_of_many_groups_has_its_own_trend_in_a_date(rng, first, degree):
    t, b = np.argsort(rng.random((8000, 20)))[:, :6], rng.standard_normal(48_000)
    groups = one_hot(np.arange(48_000) // 6)
    a = sparse.hstack([groups * (first + t.reshape(-1, 1)) ** k for k in range(degree + 1)], "csr")
    fit = sq.lstsq(a, b)
    assert (fit.converged, fit.rank) == (True, a.shape[1]) and fit.route in LARGE
    best = by_groups(t[..., None] ** np.arange(degree + 1.0), b)
    assert norm(a @ fit.x - b) == pytest.approx(best, rel=1e-8)


def test_columns_that_differ_in_their_sixth_digit_are_independent(rng):
    a = sparse.random_array((1500, 600), density=0.01, format="csc", random_state=rng)
    inches = a[:, :4] / 2.54
    inches.data = inches.data.round(6)
    fit = sq.lstsq(sparse.hstack([a, inches, 2 * a[:, :3]]), rng.standard_normal(1500))
    assert fit.route in LARGE and fit.rank == 604


def test_the_rank_of_a_grid_with_a_polynomial_in_the_year(rng):
    seen = rng.random((50, 18)) < 0.17
    factors = [sparse.eye_array(50), np.vander(np.arange(2003.0, 2021), 3)]
    fit = sq.kron_lstsq(factors, rng.standard_normal(seen.shape), weights=seen)
    assert fit.rank == seen.sum(axis=1).clip(max=3).sum()


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_a_panel_has_its_rank_in_any_order_of_its_factors(rng, order):
    firms = np.where(rng.random(60_000) < 0.01, rng.random(60_000), rng.random(6000).repeat(10))
    factors = np.arange(60_000) // 10, (900 * firms).astype(int), np.arange(60_000) % 10
    a = one_hot(*(factors[i] for i in order))
    x = a.T @ rng.standard_normal(60_000)
    fit = sq.lstsq(a, a @ x)
    assert_close(fit.x, x, 1e-9)
    two = one_hot(*factors[:2])
    assert fit.rank == a.shape[1] - 1 - sparse.csgraph.connected_components(two.T @ two)[0]


@pytest.mark.slow
def test_a_problem_that_nothing_resolves_says_so_and_gives_its_best_fit(rng):
    """A dense and ill-conditioned operator, too large to form."""
    scales, b = np.geomspace(1, 1e-9, 2**13 + 1), rng.standard_normal(2**13 + 1)

    def blur(x):
        return fft.idct(scales * fft.dct(x, norm="ortho"), norm="ortho")

    a = LinearOperator((len(b), len(b)), blur, blur)
    with pytest.warns(RuntimeWarning, match="did not converge.*add a small ridge"):
        fit = sq.lstsq(a, b)
    assert (fit.converged, fit.rank, fit.residual_bound) == (False, None, None)
    assert fit.residual_norm == pytest.approx(norm(a @ fit.x - b), rel=1e-3)
    assert fit.residual_norm <= 1.1 * norm(a @ lsmr(a, b, maxiter=1000)[0] - b) < norm(b)
    assert sq.lstsq(a, b, ridge=1e-4).converged


def test_a_ridge_that_is_faint_beside_huge_numeric_columns():
    a, _, _ = problem("crossed")
    t = np.linspace(0, 1, a.shape[0])
    a, b = sparse.hstack([1e12 * np.vander(t, 14), a], "csr"), np.sin(14 * t)
    fit = sq.lstsq(a, b, ridge=1.0)
    assert fit.route in LARGE
    NumpysBest(a.toarray(), b, ridge=1.0).check(fit)


def test_a_heavy_row_does_not_lower_the_rank():
    a, b, _ = problem("crossed")
    weights = np.where(np.arange(a.shape[0]) == 7, 1e40, 1.0)
    assert sq.lstsq(a, b, weights=weights).rank == sq.lstsq(a, b).rank
