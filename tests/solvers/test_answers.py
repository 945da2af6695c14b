"""The rules that every answer keeps, each on the smallest data that would break it."""

import designs
import numpy as np
import pytest
import sketchlsq as sq
from entry_points import EXACT
from sketchlsq.sklearn import SketchedLinearRegression
from truth import NumpysBest, assert_close, extended, true_residual

WEIGHTED = [name for name in EXACT if EXACT[name](designs.Problem(*[np.eye(2), *np.ones((2, 2))]))]


def ranks(a, b):
    one = np.ones((1, 1), a.dtype)
    fits = [
        *(sq.lstsq(a, b, method=method, rng=0) for method in ("auto", "precondition", "direct")),
        sq.factorize(a, rng=0).solve(b),
        sq.lstsq_batch(a, b),
        sq.lstsq_stream([(a, b)], eps=None),
        sq.kron_lstsq([a, one], b),
        sq.khatri_rao_lstsq([a, one.repeat(a.shape[1], 1)], b),
    ]
    return {int(fit.rank) for fit in fits}


@pytest.mark.parametrize("name", ["auto", "direct", "sparse", "factorize", "batch", "kron"])
def test_the_residual_is_that_of_the_rounded_x(name):
    t = np.linspace(0, 1, 3000)
    a, b = np.vander(t, 9).astype("f4"), np.sin(14 * t).astype("f4")
    fit = EXACT[name](designs.Problem(a, b))
    assert fit.residual_norm == pytest.approx(true_residual(a, b, fit.x), rel=1e-3)


def test_the_least_norm_gives_way_only_when_it_costs_the_fit(rng):
    t = np.linspace(0, 3600, 5000).round()
    b = t / 3600 + 7e-5 * rng.standard_normal(5000)
    near, far = (np.c_[t**0, start + t, start + t + 60] for start in (0, 1.7e9))
    assert_close(sq.lstsq(near, b).x, np.linalg.lstsq(near, b, rcond=1e-12)[0], 1e-9)
    optimum = true_residual(near, b, np.linalg.lstsq(near, b, rcond=1e-12)[0])
    assert true_residual(far, b, sq.lstsq(far, b).x) < 1.01 * optimum


def test_a_doubtful_direction_stays_only_if_it_earns_its_place(rng):
    year = np.arange(2000, 2021, dtype="f4").repeat(200)
    a, noise = np.vander(year, 3).astype("f4"), 1e-2 * rng.standard_normal(len(year))
    assert ranks(a, (0.05 * (year - 2010) ** 2 + noise).astype("f4")) == {3}

    shares = rng.dirichlet(np.ones(5), 4200)
    trap = np.c_[shares, np.ones(4200)].astype("f4")
    assert ranks(trap, (shares @ np.arange(5) + noise).astype("f4")) == {5}


def test_all_routes_agree_on_the_rank_across_a_gap(rng):
    t = np.linspace(-1, 1, 5000)
    b = t + 0.01 * rng.standard_normal(5000)
    assert ranks(np.c_[t**0, 1e12 + t], b) == {2}
    assert ranks(np.c_[t**0, t, 1e9 * t, 3 * t**0], b) == {2}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("n", "d"), [(60, 16), (50, 34)])
@pytest.mark.thinned(most=1)
def test_factors_of_full_rank_can_have_a_deficient_product(rng, weighted, n, d):
    t = np.linspace(0, 1, n)
    factor = (
        np.vander(t, d) if d < 20 else np.exp(-(((t[:, None] - np.linspace(0, 1, d)) * 11) ** 2))
    )
    b = np.sin(3 * t[:, None] + 2 * t).ravel() + 0.01 * rng.standard_normal(n * n)
    fit = sq.kron_lstsq([factor, factor], b, weights=np.ones(n * n) if weighted else None)
    assert sq.lstsq(factor, t).rank == d and fit.rank < d * d
    NumpysBest(np.kron(factor, factor), b).check(fit)


@pytest.mark.parametrize("name", WEIGHTED)
@pytest.mark.parametrize(("dtype", "heavy"), [("f4", 1e13), ("f8", 1e40)])
def test_a_heavy_weight_does_not_hide_the_other_rows(name, dtype, heavy):
    t = np.arange(1, 9, dtype=dtype)
    weights = np.r_[1, 1, heavy, np.ones(5)]
    fit = EXACT[name](designs.Problem(np.c_[t**0, t], 1 + 2 * t, weights))
    if fit is None:
        pytest.skip("it gives no float32 fit")
    assert fit.x == pytest.approx([1, 2], rel=1e-4)


@pytest.mark.parametrize("name", ["auto", "direct", "sparse", "batch", "short stream", "kron"])
def test_a_huge_ridge_leaves_every_digit(rng, name):
    a, b = rng.standard_normal((30, 4)), rng.standard_normal(30)
    assert_close(EXACT[name](designs.Problem(a, b, ridge=1e24)).x, a.T @ b / 1e24, 1e-12)


def test_a_ridge_on_a_factor_in_mixed_units(rng):
    a, b = rng.standard_normal((60, 12)) * np.logspace(0, 18, 12), rng.standard_normal(60)
    x = extended(np.vstack([a, np.eye(12)]), np.r_[b, np.zeros(12)])
    np.testing.assert_allclose(sq.kron_lstsq([a, np.ones((1, 1))], b, ridge=1.0).x, x, rtol=1e-9)


def test_a_feature_that_is_constant_but_for_rounding_gets_no_coefficient():
    x = np.c_[np.arange(6.0), [0.3, 0.1 + 0.2, 0.3, 0.1 + 0.2, 0.3, 0.3]]
    model = SketchedLinearRegression().fit(x, [1, 5, 5, 9, 9, 11])
    assert model.coef_ == pytest.approx([66 / 35, 0], abs=1e-9)


def test_an_x_that_its_dtype_cannot_hold_is_not_called_converged():
    a, b = np.full((9, 1), 1e30, "f4"), np.full(9, 1e-30, "f4")
    with pytest.warns(RuntimeWarning, match="pass b in double precision"):
        fit = sq.lstsq(a, b)
    assert fit.converged is False and fit.residual_norm == pytest.approx(3e-30)
