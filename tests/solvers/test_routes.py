"""Large dense problems take the route that suits them, and lose no accuracy by it."""

import numpy as np
import pytest
import sketchlsq as sq
from designs import conditioned
from numpy.linalg import norm
from scipy.interpolate import BSpline
from truth import assert_close, backward_error, reference

pytestmark = pytest.mark.usefixtures("avx2_prices")


def complex_normal(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize(
    ("cond", "route"), [(10, "gram"), (1e6, "gram"), (1e7, "gram"), (1e9, "qr"), (1e12, "qr")]
)
@pytest.mark.parametrize("residual", [1e-12, 1e-4, 1])
@pytest.mark.parametrize("d", [20, 100])
@pytest.mark.thinned
def test_the_route_follows_the_condition_number(rng, cond, route, residual, d):
    a, b = conditioned(rng, 9000, d, cond, residual)
    fit = sq.lstsq(a, b)
    assert (fit.route, fit.rank, fit.converged, fit.seed) == (route, d, True, None)
    assert backward_error(a, b, fit.x) < 5e-16
    assert norm(a @ sq.lstsq(a, b, eps=0.1).x - b) <= 1.1 * residual


@pytest.mark.parametrize("size", [0, 1e-11, 1e-9])
def test_rounding_in_the_gram_matrix_does_not_pass_for_a_direction(rng, size):
    for seed in range(8):
        a, b = conditioned(np.random.default_rng(seed), 20_000, 12, 1e6, 1)
        a[:, 0], a[:, 1] = 0.1, 0.7 + size * rng.standard_normal(20_000)
        fit = sq.lstsq(a, b)
        assert fit.rank == (12 if size else 11)
        assert backward_error(a, b, fit.x) < 5e-16


@pytest.mark.parametrize("leak", [0, 1e-10])
def test_one_real_direction_among_many_null_ones(rng, leak):
    a = rng.standard_normal((9000, 40)) @ rng.standard_normal((40, 70))
    a[4321, 55] += leak * norm(a[:, 55])
    b = rng.standard_normal(9000)
    fit = sq.lstsq(a, b)
    assert (fit.rank, fit.route) == ((41, "qr") if leak else (40, "gram"))
    x, residual, rank = reference(a, b, rcond=1e-13)
    # Wedin's bound, for a backward error of four epsilons in our x and in LAPACK's.
    largest, smallest = np.linalg.svd(a, compute_uv=False)[[0, rank - 1]]
    assert norm(fit.x - x) <= 2.0**-49 * largest / smallest * (norm(x) + residual / smallest)


def test_local_columns_that_a_sample_misjudges_keep_the_gram_matrix(rng):
    t = rng.random(30_000)
    a = BSpline.design_matrix(t, np.arange(-3, 304) / 300, 3).toarray()
    assert sq.lstsq(a, np.sin(9 * t)).route == "gram"


def test_a_spectrum_with_no_gap(rng):
    points, centres = rng.random((30_000, 1, 2)), rng.random((200, 2))
    a = np.exp(-((points - centres) ** 2).sum(axis=2) / 0.3)
    b = np.sin(5 * points).prod(axis=2)[:, 0] + 0.01 * rng.standard_normal(30_000)
    optimum, full, rough = reference(a, b)[1], sq.lstsq(a, b), sq.lstsq(a, b, eps=0.1)
    assert (full.route, rough.route, rough.seed) == ("qr", "sketch", None)
    assert norm(a @ full.x - b) <= 1.001 * optimum
    assert norm(a @ rough.x - b) <= rough.residual_bound * 1.001 * optimum <= 1.11 * optimum


@pytest.mark.parametrize(("cond", "route"), [(10, "gram"), (1e9, "sketch")])
def test_an_unseeded_answer_repeats_from_the_seed_that_it_reports(rng, cond, route):
    a, b = conditioned(rng, 20_000, 100, cond, 1)
    fit = sq.lstsq(a, b, eps=0.1)
    assert (fit.route, fit.seed is None) == (route, route == "gram")
    np.testing.assert_array_equal(sq.lstsq(a, b, eps=0.1, rng=fit.seed).x, fit.x)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("method", ["auto", "precondition", "direct"])
@pytest.mark.parametrize("kind", ["plain", "deficient", "correlated", "huge"])
def test_a_complex_matrix_in_place(rng, order, method, kind):
    a, b = complex_normal(rng, 14_000, 10), complex_normal(rng, 14_000, 2)
    a[:, 3] = {"deficient": 2j * a[:, 1], "correlated": a[:, 3] / 1e3 + 1j * a[:, 1]}.get(
        kind, a[:, 3]
    )
    weights, scale = rng.integers(0, 3, 14_000), 1e120 if kind == "huge" else 1
    x, residuals, rank = reference(a, b, weights)
    fit = sq.lstsq(np.asarray(scale * a, order=order), b, weights=weights, method=method, rng=0)
    assert_close(scale * fit.x, x)
    assert_close(fit.residual_norm, residuals)
    assert fit.rank == rank


def test_a_fault_in_a_large_complex_or_wide_matrix_is_placed(rng):
    tall, wide = complex_normal(rng, 14_000, 10), rng.standard_normal((30, 9000))
    for a in (tall, wide):
        a[17, 4] = np.inf
        with pytest.raises(ValueError, match="a: NaN or infinity at row 17, column 4"):
            sq.lstsq(a, np.ones(len(a)))
    with pytest.raises(ValueError, match="b: NaN or infinity at row 0"):
        sq.lstsq(wide[:, 5:], np.full(30, np.nan))


@pytest.mark.parametrize("order", "CF")
def test_luck_in_a_residual_at_rounding_level_does_not_cost_the_least_norm(order):
    rng = np.random.default_rng(78)
    b = rng.standard_normal(40 * 7002)[-80:].reshape(40, 2)
    a = np.asarray(conditioned(rng, 7000, 40, 1e8, 1)[0].T, order=order)
    assert_close(sq.lstsq(a, b, weights=np.ones(40)).x, reference(a, b)[0], 1e-6)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("ridge", [0, 3.0])
@pytest.mark.parametrize("kind", ["plain", "centred", "graded", "weighted"])
def test_a_large_wide_matrix(rng, order, ridge, kind):
    a, b = rng.standard_normal((40, 7000)), rng.standard_normal((40, 2))
    a = {"centred": a - a.mean(axis=0), "graded": conditioned(rng, 7000, 40, 1e8, 1)[0].T}.get(
        kind, a
    )
    weights = rng.integers(0, 3, 40) if kind == "weighted" else np.ones(40)
    left, values, right = np.linalg.svd(np.sqrt(weights[:, None]) * a, full_matrices=False)
    values = np.where(values > 1e-11, values, np.inf)
    x = right.T / (values + ridge / values) @ left.T @ (np.sqrt(weights[:, None]) * b)

    a = np.asarray(a, order=order)
    fit = sq.lstsq(a, b, weights=weights, ridge=ridge)
    assert fit.route == ("qr" if kind == "graded" and not ridge else "gram")
    assert_close(fit.x, x, 1e-6 if kind == "graded" else 1e-12)
    assert_close(sq.factorize(a, weights=weights, ridge=ridge).solve(b).x, fit.x)
    objective = weights @ (a @ fit.x - b) ** 2 + ridge * (fit.x**2).sum(axis=0)
    np.testing.assert_allclose(fit.residual_norm, np.sqrt(objective), atol=1e-7)
