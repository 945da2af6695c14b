import pickle

import designs
import numpy as np
import pandas as pd
import pytest
import sketchlsq as sq
from designs import conditioned
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import norm
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, lsq_linear, nnls
from sketchlsq.sklearn import SketchedLinearRegression
from sklearn.linear_model import LinearRegression
from storages import STORAGES
from truth import assert_close, gradient, true_residual


def assert_optimal(a, b, fit, lower, upper):
    """The Karush–Kuhn–Tucker conditions, in extended precision."""
    x, lengths = fit.x, norm(a, axis=0) + ~a.any(axis=0)
    residual, descent = gradient(a, b, x)
    descent, size = descent / lengths, norm(residual) + norm(lengths * x)
    assert fit.converged and ((lower <= x) & (x <= upper)).all()
    assert (np.where(x > lower, -descent, 0) <= 1e-11 * size).all()
    assert (np.where(x < upper, descent, 0) <= 1e-11 * size).all()
    assert abs(fit.residual_norm - norm(residual)) <= 1e-13 * size


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("cond", [3, 1e5, 1e10])
def test_against_scipy(rng, storage, cond):
    a, b = conditioned(rng, 2000, 30, cond, 0.1)
    for box, peer in [
        ((0, np.inf), nnls(a, b)[0]),
        ((-0.1, 0.2), lsq_linear(a, b, (-0.1, 0.2), "bvls", 1e-15).x),
    ]:
        fit = sq.lstsq(STORAGES[storage](a), b, bounds=box)
        assert_optimal(a, b, fit, *box)
        assert fit.residual_norm <= norm(a @ peer - b) * (1 + 1e-9)
        if cond < 10:
            assert_close(fit.x, peer)


@given(
    n=st.integers(1, 40), d=st.integers(1, 12), rank=st.integers(0, 15), seed=st.integers(0, 999)
)
def test_any_box_shape_and_rank(n, d, rank, seed):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.integers(-8, 9, d)
    a = rng.integers(-3, 4, (n, rank)) @ rng.integers(-3, 4, (rank, d)) * units
    lower = rng.choice([-np.inf, -1e30, -0.3, 0, 0.1], d) / units
    upper = np.maximum(lower, rng.choice([np.inf, np.inf, 0.1, 0.5], d) / units)
    b = rng.standard_normal(n) * 9
    fit = sq.lstsq(a, b, bounds=(lower, upper))
    assert_optimal(a, b, fit, lower, upper)
    assert norm(fit.x * units) < 1e6


@pytest.mark.parametrize("design", designs.DESIGNS)
@pytest.mark.parametrize("noise", [0, 1e-2])
def test_hard_designs(design, noise):
    a, b, _, _ = designs.problem(design, np.float64, noise)
    lengths = norm(a, axis=0)
    peer = nnls(a / lengths, b, maxiter=10_000)[0] / lengths
    fit = sq.lstsq(a, b, bounds=(0, np.inf))
    assert_optimal(a, b, fit, 0, np.inf)
    assert true_residual(a, b, fit.x) <= 1.01 * true_residual(a, b, peer) + 1e-10 * norm(b)


def test_weights_ridges_and_several_right_hand_sides(rng):
    a, b, weights = rng.standard_normal((400, 6)), rng.standard_normal((400, 7)), rng.random(400)
    for ridge in (50.0, 50 * np.arange(6)):
        fit = sq.lstsq(a, b, bounds=Bounds(0), weights=weights, ridge=ridge, eps=0.1)
        stacked = np.vstack([a * np.sqrt(weights)[:, None], np.sqrt(ridge) * np.eye(6)])
        x, residuals = zip(
            *(nnls(stacked, np.r_[c * np.sqrt(weights), [0] * 6]) for c in b.T), strict=True
        )
        assert_close(fit.x, np.transpose(x))
        assert_close(fit.residual_norm, residuals)


def test_float32_is_rounded_into_the_box(rng):
    a, b = rng.standard_normal((400, 6), np.float32), rng.standard_normal(400, np.float32)
    fit = sq.lstsq(a, b, bounds=(-0.01, 0.001))
    x = fit.x.astype(float)
    assert fit.x.dtype == np.float32 and fit.converged and -0.01 <= x.min() <= x.max() <= 0.001
    assert_close(x, lsq_linear(a.astype(float), b.astype(float), (-0.01, 0.001), "bvls").x, 1e-6)
    assert fit.residual_norm == pytest.approx(true_residual(a, b, x), rel=1e-13)


def test_extreme_units(rng):
    a, b, units = rng.standard_normal((99, 3)), rng.random(99) - 0.5, np.array([1e-200, 1, 1e200])
    for sign in (1, -1):
        fit = sq.lstsq(a * units, sign * b * 1e90, bounds=(0, None))
        assert_close(fit.x * units / 1e90, nnls(a, sign * b)[0])


def test_bounds_that_dwarf_b_and_rows_that_say_nothing():
    fit = sq.lstsq(np.eye(3, 2), [1, 1, 1], bounds=(1e200, np.inf))
    assert fit.converged and fit.residual_norm == pytest.approx(2**0.5 * 1e200)
    assert sq.lstsq(np.ones((0, 2)), [], bounds=(1, 2)).x.tolist() == [1, 1]


def test_bounds_that_are_not_met_leave_the_least_norm():
    assert_close(sq.lstsq([[1, 1], [1, 1]], [2, 2], bounds=(0, 5)).x, [1, 1])


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("intercept", [True, False])
def test_the_estimator(rng, storage, intercept):
    x, y, weights = (
        rng.random((500, 8)),
        rng.standard_normal((500, 2)) - 3 * intercept,
        rng.random(500),
    )
    peer = LinearRegression(fit_intercept=intercept, positive=True).fit(x, y, weights)
    model = SketchedLinearRegression(fit_intercept=intercept, positive=True)
    model.fit(STORAGES[storage](x), y, weights)
    assert_close(model.coef_, peer.coef_)
    assert_close(model.intercept_, peer.intercept_)


def test_the_estimators_ridge_spares_the_intercept(rng):
    x, y = rng.random((500, 8)), rng.standard_normal(500) - 3
    model = SketchedLinearRegression(alpha=9.0, positive=True).fit(x, y)
    assert_close(model.coef_, nnls(np.r_[x - x.mean(0), 3 * np.eye(8)], np.r_[y, [0] * 8])[0])


def test_an_estimator_pickled_without_positive_opens():
    model = SketchedLinearRegression()
    del model.positive
    opened = pickle.loads(pickle.dumps(model))
    assert opened.get_params()["positive"] is False and opened.fit([[0], [1]], [1, 0]).coef_ < 0


def test_labels_in_another_order_warn():
    a = pd.DataFrame({"u": [1, 0], "v": [0, 1]})
    with pytest.warns(UserWarning, match="bounds has the index of a.columns in another order"):
        sq.lstsq(a, [1, 1], bounds=(pd.Series({"v": 0, "u": 2}), 9))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": ([0, 2], 1)}, r"bounds: those of column 1, \(2.0, 1.0\), are crossed"),
        ({"bounds": (np.nan, 1)}, "hold NaN"),
        ({"bounds": (np.inf, np.inf)}, "leave no finite value"),
        ({"bounds": 0}, "bounds: must be a pair"),
        ({"bounds": LinearConstraint([[1, 1]], 1, 1)}, "bounds: .* a LinearConstraint is not"),
        ({"bounds": NonlinearConstraint(sum, 1, 1)}, "bounds: .* a NonlinearConstraint is not"),
        ({"bounds": ([0, 0, 0], 1)}, "bounds: must be a number, or one for each of a's 2 columns"),
        ({"method": "sketch", "eps": 0.1}, "bounds: do not combine with method 'sketch'"),
        ({"sketch": "srht"}, "do not combine with sketch"),
        ({"rcond": 1e-3}, "do not combine with rcond"),
        ({"b": [1j, 0]}, "bounds: need real"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        sq.lstsq(**{"a": np.eye(2), "b": [1, 2], "bounds": (0, 1)} | options)


@pytest.mark.parametrize(("method", "route"), [("auto", "gram"), ("direct", "qr")])
def test_the_route_is_the_one_that_gave_the_triangle(rng, method, route):
    a, b = rng.standard_normal((500, 4)), rng.standard_normal(500)
    assert sq.lstsq(a, b, bounds=(0, np.inf), method=method).route == route


def planted(rng, a):
    """A known x that fits b almost exactly, and a box with x on its faces and inside it."""
    size = 1 / np.abs(a).mean(axis=0)
    x = size * rng.random(len(size)).clip(0.3, 0.7)
    return x, a @ x + 1e-9 * rng.standard_normal(len(a)), (0.3 * size, 0.7 * size)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("name", ["blur", "decays", "years", "heavy row"])
def test_an_ill_conditioned_box_fits_as_well_as_a_planted_point(name, seed):
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 120)[:, None]
    a = {
        "blur": 1 / (1 + 30 * (t - np.linspace(0, 1, 45)) ** 2),
        "decays": np.exp(-t * np.geomspace(0.2, 80, 25)),
        "years": np.vander(rng.integers(1995, 2025, 120), 5).astype(float),
        "heavy row": np.r_[rng.random((15, 40)), np.full((1, 40), 1e5)],
    }[name]
    x, b, box = planted(rng, a)
    fit = sq.lstsq(a, b, bounds=box)
    assert fit.converged and (box[0] <= fit.x).all() and (fit.x <= box[1]).all()
    assert true_residual(a, b, fit.x) <= 1.001 * true_residual(a, b, x) + 1e-14 * norm(b)


def test_a_float32_dependence_is_not_followed(rng):
    z = rng.standard_normal((800, 3))
    a, b = np.c_[z, -0.3 * z[:, 1]].astype("f4"), (z.sum(1) + rng.standard_normal(800)).astype("f4")
    fit = sq.lstsq(a, b, bounds=([0, 0, 2, 0], np.inf))
    assert fit.converged and np.abs(fit.x).max() < 3
    assert fit.residual_norm == pytest.approx(nnls(z[:, :2], b - 2 * z[:, 2])[1], rel=1e-5)


def test_many_variables_start_from_the_solution_without_bounds(rng):
    a, b = rng.random((500, 400)), rng.random(500)
    fit = sq.lstsq(a, b, bounds=(0, np.inf))
    assert_close(fit.x, nnls(a, b)[0], 1e-9)
    assert fit.iterations < 100
