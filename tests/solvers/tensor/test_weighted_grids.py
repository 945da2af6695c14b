"""Product designs with weights and holes, against LAPACK on the explicit product."""

import functools

import numpy as np
import pytest
import sketchlsq as sq
from designs import splines
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import khatri_rao
from sketchlsq._solvers.tensor.weighted import routes
from truth import NumpysBest, assert_close, reference


def periodic(n, count):
    basis = BSpline.design_matrix(np.linspace(3, count + 3, n), np.arange(count + 7.0), 3).toarray()
    basis[:, :3] += basis[:, -3:]
    return sparse.csr_array(basis[:, :-3])


def outside_a_hole(dims, radius=0.3):
    return (
        norm(np.meshgrid(*(np.linspace(-0.5, 0.5, n) for n in dims), indexing="ij"), axis=0)
        > radius
    )


def explicit(factors):
    return functools.reduce(np.kron, [sparse.csr_array(f).toarray() for f in factors])


GRIDS = {
    "surface": lambda: [splines(70, 18), splines(60, 16)],
    "periodic": lambda: [periodic(70, 18), splines(60, 16)],
    "volume": lambda: [splines(18, 8, 1), splines(16, 7, 1), splines(14, 6, 1)],
    "splines by polynomials": lambda: [splines(70, 18), np.vander(np.linspace(-1, 1, 30), 4)],
}


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("form", [sparse.csc_matrix, lambda f: sparse.csr_array(f).toarray()])
@pytest.mark.parametrize("ridge", [1e-6, 0.5])
def test_a_hole_with_a_ridge(rng, grid, form, ridge):
    factors = GRIDS[grid]()
    seen = outside_a_hole([f.shape[0] for f in factors])
    b = rng.standard_normal((*seen.shape, 2)) + 3
    x, residuals, _ = reference(explicit(factors), b.reshape(-1, 2), seen.ravel() * 1.0, ridge)
    b[~seen] = np.nan
    fit = sq.kron_lstsq(list(map(form, factors)), b, weights=seen, ridge=ridge)
    assert (fit.route, fit.converged, fit.rank) == ("sparse-cholesky", True, len(x))
    assert_close(fit.x.reshape(x.shape), x, 1e-9)
    assert_close(fit.residual_norm, residuals)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_hole_with_no_ridge_fits(rng, grid, dtype):
    factors = [f.astype(dtype) for f in GRIDS[grid]()]
    seen = outside_a_hole([f.shape[0] for f in factors]).ravel()
    b = (np.sin(np.arange(len(seen)) / 300) + rng.standard_normal(len(seen)) / 100).astype(dtype)
    fit = sq.kron_lstsq(factors, b, weights=seen)
    assert fit.x.dtype == dtype
    NumpysBest(explicit(factors), b, seen * 1.0).check(fit, 1.001)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_hole_that_frees_unknowns_gives_the_least_norm(rng, form):
    blocks = np.kron(np.eye(4), np.ones((5, 1))) * np.arange(1, 5)
    blocks = np.c_[blocks, np.ones(20)]
    weights, b = np.ones((20, 20)), rng.standard_normal((20, 20))
    weights[:5, 5:10] = 0
    x, _, rank = reference(np.kron(blocks, blocks), b.ravel(), weights.ravel())
    fit = sq.kron_lstsq([form(blocks)] * 2, b, weights=weights)
    assert fit.rank == rank == 15
    assert_close(fit.x.ravel(), x, 1e-10)


def test_dense_factors_with_a_hole(rng, monkeypatch):
    mixed = splines(60, 14) @ np.linalg.qr(rng.standard_normal((14, 14)))[0]
    seen, b = outside_a_hole((60, 60)).ravel(), rng.standard_normal(3600)
    x = reference(np.kron(mixed, mixed), b, seen * 1.0, 1e-6)[0]
    assert_close(sq.kron_lstsq([mixed] * 2, b, weights=seen, ridge=1e-6).x, x, 1e-8)
    NumpysBest(np.kron(mixed, mixed), b, seen * 1.0).check(
        sq.kron_lstsq([mixed] * 2, b, weights=seen)
    )

    monkeypatch.setattr(routes, "_DENSE_WORK", 0)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        assert sq.kron_lstsq([mixed] * 2, b, weights=seen).converged is False


@pytest.mark.parametrize("scale", [1e-200, 1e-20, 1e20, 1e120])
def test_sparse_factors_of_any_scale(rng, scale):
    basis, weights, b = splines(40, 12), rng.uniform(0.1, 3, 1600), rng.standard_normal(1600)
    x = reference(explicit([basis] * 2), b, weights)[0]
    assert_close(sq.kron_lstsq([scale * basis, basis], b, weights=weights).x * scale, x, 1e-10)


def test_complex_data_on_sparse_factors(rng):
    basis, seen = splines(40, 12), outside_a_hole((40, 40)).ravel()
    b = rng.standard_normal((1600, 2)) @ [1, 1j]
    for factors in ([basis, basis], [basis, (1 + 2j) * basis]):
        x = reference(explicit(factors), b, seen * 1.0, 1e-4)[0]
        assert_close(sq.kron_lstsq(factors, b, weights=seen, ridge=1e-4).x, x, 1e-9)


@pytest.mark.parametrize("options", [{}, {"method": "direct"}, {"rcond": 1e-9}, {"ridge": 0.1}])
def test_sparse_factors_without_weights(rng, options):
    factors, b = [splines(40, 12), periodic(30, 9)], rng.standard_normal(1200)
    x = reference(explicit(factors), b, ridge=options.get("ridge", 0))[0]
    assert_close(sq.kron_lstsq(factors, b, **options).x, x)


def test_long_sparse_factors_are_not_made_dense(rng):
    long, short = splines(100_000, 20_000, 1), splines(6, 4)
    x = rng.standard_normal((20_000, 4))
    fit = sq.kron_lstsq([long, short], long @ x @ short.T)
    assert fit.route == "sparse-cholesky"
    assert_close(fit.x, x, 1e-10)


@pytest.mark.parametrize(
    ("solve", "product"), [(sq.kron_lstsq, np.kron), (sq.khatri_rao_lstsq, khatri_rao)]
)
@pytest.mark.parametrize("ridge", [0, 0.3])
def test_each_right_hand_side_may_have_its_own_weights(rng, solve, product, ridge):
    factors = [rng.standard_normal((n, 4)) for n in (20, 15)]
    b, weights = rng.standard_normal((300, 3)), rng.random((300, 3)).round() * [1, 2, 0]
    each = [reference(product(*factors), b[:, j], weights[:, j], ridge) for j in range(2)]
    fit = solve(factors, np.where(weights > 0, b, np.nan), weights=weights, ridge=ridge)
    assert_close(fit.x[:, :2], np.array([x for x, _, _ in each]).T)
    assert_close(fit.residual_norm[:2], np.array([residual for _, residual, _ in each]))
    assert np.isnan(fit.x[:, 2]).all() and np.isnan(fit.residual_norm[2])


@settings(max_examples=60)
@given(
    sizes=st.lists(st.tuples(st.integers(1, 14), st.integers(1, 6)), min_size=2, max_size=3),
    density=st.sampled_from([0.2, 0.5, 1]),
    seen=st.sampled_from([0.1, 0.6, 1]),
    ridge=st.sampled_from([0, 1e-3]),
    is_kron=st.booleans(),
    seed=st.integers(0, 10**6),
)
def test_any_pattern(sizes, density, seen, ridge, is_kron, seed):
    rng = np.random.default_rng(seed)
    shapes = [(n, d if is_kron else sizes[0][1]) for n, d in sizes]
    factors = [rng.integers(1, 4, shape) * (rng.random(shape) < density) for shape in shapes]
    design = functools.reduce(np.kron if is_kron else khatri_rao, factors)
    b = rng.standard_normal(len(design))
    weights = rng.uniform(0.5, 2, len(b)) * (rng.random(len(b)) < seen)
    x, _, rank = reference(design, b, weights, ridge)
    solve = sq.kron_lstsq if is_kron else sq.khatri_rao_lstsq
    fit = solve(list(map(sparse.coo_array, factors)), b, weights=weights, ridge=ridge)
    assert fit.rank == rank
    np.testing.assert_allclose(fit.x, x, atol=1e-8 * max(norm(x), 1))


@pytest.mark.parametrize("seed", range(6))
def test_a_penalty_beside_columns_in_mixed_units_costs_no_digits(seed):
    rng = np.random.default_rng(seed)
    factors = [rng.standard_normal((7, 4)) * 10 ** rng.uniform(-5, 5, 4) for _ in range(3)]
    penalty = [10 ** rng.uniform(-5, 5) * np.diff(np.eye(4), axis=0) for _ in factors]
    blocks = [
        factors,
        *([p if j == i else np.eye(4) for j in range(3)] for i, p in enumerate(penalty)),
    ]
    a = np.vstack([functools.reduce(np.kron, block) for block in blocks])
    b, lengths = np.pad(rng.standard_normal(343), (0, len(a) - 343)), np.linalg.norm(a, axis=0)
    x = sq.kron_lstsq(factors, b[:343], penalty=penalty).x
    y = np.linalg.lstsq(a / lengths, b, rcond=1e-15)[0]
    assert np.linalg.norm(a @ x - a / lengths @ y) < 1e-11 * (np.linalg.norm(b) + np.linalg.norm(y))
