import functools
import itertools
from unittest import mock

import numpy as np
import pytest
import sketchlsq as sq
from designs import family
from numpy.linalg import norm
from scipy import sparse
from scipy.linalg import khatri_rao
from truth import assert_close, backward_error, reference, true_residual

SHAPES = [[(30, 4), (17, 3)], [(9, 3), (8, 2), (7, 4)], [(3, 5), (20, 2)]]


def problem(rng, shapes, product=np.kron, deficient=False, dtype=float):
    factors = [rng.standard_normal(shape).astype(dtype) for shape in shapes]
    if dtype is complex:
        factors[0] += 1j * rng.standard_normal(shapes[0])
    for factor in factors if deficient else []:
        factor[:, -1] = 3 * factor[:, 0]
    design = functools.reduce(product, factors)
    return factors, design, rng.standard_normal((len(design), 2))


@pytest.mark.parametrize("shapes", SHAPES)
@pytest.mark.parametrize("deficient", [False, True])
@pytest.mark.parametrize("ridge", [0, 0.7])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("weighting", ["none", "positive", "missing", "missing row"])
def test_kron_equals_the_explicit_problem(rng, shapes, deficient, ridge, dtype, weighting):
    factors, design, b = problem(rng, shapes, deficient=deficient, dtype=dtype)
    dims, widths = zip(*shapes, strict=True)
    weights = None if weighting == "none" else rng.uniform(0.1, 3, len(b))
    if weighting.startswith("missing"):
        weights[rng.random(len(b)) < 0.4] = 0
        weights.reshape(dims)[0] *= weighting == "missing"
    x, residuals, rank = reference(design, b, weights, ridge)
    if weights is not None:
        b[weights == 0] = np.nan
    fit = sq.kron_lstsq(factors, b, weights=weights, ridge=ridge)
    assert_close(fit.x, x, 1e-9)
    np.testing.assert_allclose(fit.residual_norm, residuals, atol=1e-10)
    assert (fit.rank, fit.converged, fit.residual_bound) == (rank, True, 1)
    weights = None if weights is None else weights.reshape(dims)
    shaped = sq.kron_lstsq(factors, b[:, 0].reshape(dims), weights=weights, ridge=ridge)
    assert_close(shaped.x, x[:, 0].reshape(widths), 1e-9)


@pytest.mark.parametrize("shapes", [[(30, 4), (17, 4)], [(9, 5), (3, 5), (7, 5)]])
@pytest.mark.parametrize("deficient", [False, True])
@pytest.mark.parametrize("ridge", [0, 0.7])
@pytest.mark.parametrize("dtype", [float, complex])
def test_khatri_rao_equals_the_explicit_problem(rng, shapes, deficient, ridge, dtype):
    factors, design, b = problem(rng, shapes, khatri_rao, deficient, dtype)
    x, residuals, rank = reference(design, b, ridge=ridge)
    fit = sq.khatri_rao_lstsq(factors, b.reshape(*(n for n, _ in shapes), 2), ridge=ridge)
    assert_close(fit.x, x, 1e-9)
    assert_close(fit.residual_norm, residuals)
    assert fit.rank == rank


def test_rcond_cuts_the_products_singular_values(rng):
    factors = [rng.standard_normal((20, 3)) * [1, 1e-2, 1e-4] for _ in range(2)]
    b = rng.standard_normal(400)
    x, _, rank = reference(np.kron(*factors), b, rcond=1e-5)
    for weights in (None, np.ones(400)):
        fit = sq.kron_lstsq(factors, b, rcond=1e-5, weights=weights)
        assert fit.rank == rank == 6
        assert_close(fit.x, x, 1e-9)


@pytest.mark.parametrize("noise", [1, 1e-9])
def test_the_residual_of_a_large_grid(rng, noise):
    first, second = rng.standard_normal((2500, 5)), rng.standard_normal((2000, 4))
    b = first @ rng.standard_normal((5, 4)) @ second.T + noise * rng.standard_normal((2500, 2000))
    fit = sq.kron_lstsq([first, second], b)
    assert fit.residual_norm == pytest.approx(norm(b - first @ fit.x @ second.T), rel=1e-6)


@pytest.mark.parametrize("shapes", [[(0, 2), (3, 2)], [(4, 0), (3, 0)], [(4, 2), (3, 2)]])
@pytest.mark.parametrize("options", [{}, {"method": "sketch", "eps": 0.5}, {"ridge": 1.0}])
def test_empty_and_zero_factors(shapes, options):
    factors, b = [np.zeros(shape) for shape in shapes], np.ones(shapes[0][0] * 3)
    for solve, width in [(sq.kron_lstsq, shapes[0][1] ** 2), (sq.khatri_rao_lstsq, shapes[0][1])]:
        fit = solve(factors, b, **options)
        assert_close(fit.x, np.zeros(width))
        assert fit.residual_norm == pytest.approx(norm(b))


def test_weighted_eps_stops_early_within_its_bound(rng):
    factors, design, b = problem(rng, [(40, 6), (30, 5)])
    weights, b = rng.uniform(0.05, 5, 1200), b[:, 0] + design.sum(axis=1)
    optimum = reference(design, b, weights)[1]
    rough, full = (sq.kron_lstsq(factors, b, weights=weights, eps=eps) for eps in (0.1, None))
    assert rough.method == "precondition" and rough.iterations < full.iterations
    assert norm(np.sqrt(weights) * (design @ rough.x - b)) / optimum <= rough.residual_bound <= 1.1


@pytest.mark.parametrize("route", ["srht", "srct", "countsketch", "function"])
@pytest.mark.parametrize("name", ["gaussian", "heavy", "identity"])
@pytest.mark.parametrize("dims", [(150, 120), (30, 25, 28)])
@pytest.mark.parametrize("solve", [sq.kron_lstsq, sq.khatri_rao_lstsq])
def test_random_routes_meet_eps(rng, route, name, dims, solve):
    factors = [family(rng, name, n, 5 - len(dims))[0] for n in dims]
    design = functools.reduce(np.kron if solve is sq.kron_lstsq else khatri_rao, factors)
    b = design @ rng.standard_normal(design.shape[1]) + rng.standard_normal(len(design)) / 100
    optimum, grid = reference(design, b)[1], b.reshape(dims)
    fits = [
        solve(factors, lambda *index: grid[index], eps=0.1, rng=seed)
        if route == "function"
        else solve(factors, b, eps=0.1, method="sketch", sketch=route, rng=seed)
        for seed in range(16)
    ]
    ratios = np.array([norm(design @ fit.x.ravel() - b) / optimum for fit in fits])
    assert all(fit.method == ("sample" if route == "function" else "sketch") for fit in fits)
    # The calibrated size itself must do, without the help of a second, larger draw.
    sizes = np.array([fit.sketch_size for fit in fits])
    assert np.mean((ratios <= 1.1) & (sizes == sizes.min())) >= 0.75
    if route != "function":
        assert ratios.max() <= 1.1
        np.testing.assert_allclose([fit.residual_bound for fit in fits], ratios, rtol=1e-9)


def test_a_given_operator_is_the_one_solved(rng):
    factors, design, b = problem(rng, [(40, 3), (30, 2)])
    s = sq.TensorSRCT(100, (40, 30), rng=5)
    fit = sq.kron_lstsq(factors, b, sketch=s, ridge=3.0)
    assert_close(fit.x, reference(s.toarray() @ design, s.toarray() @ b, ridge=3.0)[0])
    assert (fit.method, fit.sketch_size, fit.seed) == ("sketch", 100, 5)


def test_a_trillion_rows(rng):
    factors = [rng.standard_normal((10**6, 16)) for _ in range(2)]
    # A rank-one term orthogonal to the design is the whole optimal residual.
    u, v = rng.standard_normal((2, 10**6))
    u -= factors[0] @ np.linalg.solve(factors[0].T @ factors[0], factors[0].T @ u)
    x, computed = rng.standard_normal((16, 16)), []

    def entries(i, j):
        computed.append(len(i))
        return ((factors[0][i] @ x) * factors[1][j]).sum(axis=1) + u[i] * v[j]

    fit = sq.kron_lstsq(factors, entries, eps=0.1, rng=0)
    first, second = (np.linalg.cholesky(f.T @ f) for f in factors)
    assert np.hypot(1, norm(first.T @ (fit.x - x) @ second) / (norm(u) * norm(v))) <= 1.1
    assert sum(computed) < 10**6
    with pytest.raises(ValueError, match="b: an exact solve would evaluate"):
        sq.kron_lstsq(factors, entries)


def test_a_function_on_a_small_grid_is_solved_exactly(rng):
    factors, design, b = problem(rng, SHAPES[0])
    fit = sq.kron_lstsq(factors, lambda i, j: b[17 * i + j])
    assert_close(fit.x, reference(design, b)[0].reshape(4, 3, 2))


FACTORS, GRID = [np.vander(np.arange(60.0), 2)] * 2, np.ones((60, 60))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"factors": FACTORS[:1]}, "factors: needs two or more"),
        ({"factors": [GRID[0], GRID]}, r"factors\[0\]: must be a matrix"),
        ({"factors": [GRID, GRID * np.nan]}, r"factors\[1\]: NaN or infinity"),
        ({"b": GRID[1:]}, r"b: has shape \(59, 60\)"),
        ({"b": GRID * np.inf}, "b: NaN or infinity at row 0, column 0"),
        ({"b": GRID * np.nan, "weights": GRID}, "b: NaN or infinity"),
        ({"b": lambda i, j: 1.0, "eps": 0.5}, r"b: returned shape \(\)"),
        ({"b": lambda i, j: i * np.nan, "eps": 0.5}, "b: returned NaN or infinity at"),
        ({"b": np.add, "eps": 0.5, "method": "sketch"}, "b: a sketch needs every entry"),
        ({"weights": -GRID}, "weights: must not be negative"),
        ({"weights": GRID[0]}, "weights: must have shape"),
        ({"weights": GRID, "method": "sketch", "eps": 0.5}, "weights: break the product"),
        ({"method": "sketch"}, "eps: method 'sketch' needs"),
        ({"method": "leverage"}, "eps: method 'leverage' needs"),
        ({"factors": [GRID, sparse.csr_array(GRID * np.nan)]}, r"factors\[1\]: NaN or infinity"),
        ({"method": "als"}, "method: .*'sample'"),
        ({"sketch": "fjlt"}, "sketch: .*'countsketch'"),
        ({"sketch": "srht", "method": "direct"}, "sketch: has no use"),
        ({"sketch": sq.TensorSRHT(9, (30, 120))}, "sketch: has dims"),
        ({"sketch_size": 3}, "sketch_size: 3 rows are too few"),
    ],
)
def test_errors(arguments, message):
    with pytest.raises(ValueError, match=message):
        sq.kron_lstsq(**{"factors": FACTORS, "b": GRID, **arguments})


def test_a_small_problem_past_memory(rng):
    with pytest.raises(MemoryError, match="the small problem would be"):
        sq.kron_lstsq([rng.standard_normal((50_000, 60))] * 3, lambda i, j, k: i, eps=1e-5)


@pytest.mark.parametrize("small", [0, 10**9])
def test_b_is_read_in_slabs(rng, monkeypatch, small):
    monkeypatch.setattr(sq._linalg.modes, "_SLAB_ENTRIES", 100)
    monkeypatch.setattr(sq._linalg.modes, "_SMALL", small)
    factors, b = [rng.standard_normal((n, 3)) for n in (31, 17)], rng.standard_normal(31 * 17)
    x, optimum, _ = reference(np.kron(*factors), b)
    # The crate does not take a grid in Fortran order.
    with mock.patch.object(sq._linalg.modes, "_squares", wraps=sq._linalg.modes._squares) as each:
        fit = sq.kron_lstsq(factors, np.asfortranarray(b.reshape(31, 17)))
    assert each.call_count == 7
    assert_close(fit.x.ravel(), x)
    assert_close(fit.residual_norm, optimum)


@pytest.mark.parametrize("closeness", [1, 1e-1, 1e-2, 1e-4, 1e-7])
@pytest.mark.parametrize("noise", [0, 1e-9, 1])
@pytest.mark.parametrize("dims", [(30, 20), (500, 400), (60, 3, 50)])
@pytest.mark.thinned
def test_khatri_rao_is_as_accurate_as_qr(rng, closeness, noise, dims):
    factors = [rng.standard_normal((n, 1)) + closeness * rng.standard_normal((n, 14)) for n in dims]
    design = functools.reduce(khatri_rao, factors)
    b = design @ rng.standard_normal(14) + noise * rng.standard_normal(len(design))
    fit = sq.khatri_rao_lstsq(factors, b)
    # Corrected normal equations serve to κ = 1e5, unless the product is small enough to form.
    is_small, cond = len(design) < 100_000, np.linalg.cond(design / norm(design, axis=0))
    fallback = "qr" if is_small else "factors"
    assert fit.route == ("gram" if cond < (100 if is_small else 1e5) else fallback)
    assert backward_error(design, b, fit.x) < 2e-15
    assert abs(
        fit.residual_norm - true_residual(design, b, fit.x)
    ) < 1e-6 * fit.residual_norm + 3e-14 * norm(b)


@pytest.mark.parametrize("axes", list(itertools.permutations(range(4))))
def test_khatri_rao_reads_b_in_any_layout(rng, axes):
    factors, design, _ = problem(rng, [(19, 5), (3, 5), (33, 5)], khatri_rao)
    b = rng.standard_normal((19, 3, 33, 9))
    stored = np.ascontiguousarray(b.transpose(axes)).transpose(np.argsort(axes))
    x, residuals, _ = reference(design, b[::-1].reshape(-1, 9))
    fit = sq.khatri_rao_lstsq(factors, stored[::-1])
    assert_close(fit.x, x)
    assert_close(fit.residual_norm, residuals)
