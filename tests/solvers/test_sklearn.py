import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sketchlsq.sklearn import SketchedLinearRegression, SketchedRidgeCV
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.model_selection import KFold, LeaveOneOut, ShuffleSplit, TimeSeriesSplit
from sklearn.utils.estimator_checks import parametrize_with_checks
from truth import assert_close, reference


@parametrize_with_checks(
    [SketchedLinearRegression(), SketchedLinearRegression(0.5, False, 0.1, 0), SketchedRidgeCV()]
)
def test_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize("shape", [(6000, 9), (7, 12)])
@pytest.mark.parametrize("alpha", [0, 30.0])
def test_the_intercept_is_free_of_penalty_and_norm(rng, form, shape, alpha):
    x, y = rng.standard_normal(shape) + 5, rng.standard_normal((shape[0], 2)) + 100
    x[:, 0], x[:, 1] = 0.1, 2 - x[:, 2]
    weights = rng.integers(0, 4, shape[0]) + (np.arange(shape[0]) > 0)
    x_mean, y_mean = np.average(x, 0, weights), np.average(y, 0, weights)
    coef, _, rank = reference(x - x_mean, y - y_mean, weights, alpha)
    model = SketchedLinearRegression(alpha).fit(form(x), y, weights)
    assert_close(model.coef_, coef.T, 1e-9)
    assert_close(model.intercept_, y_mean - x_mean @ coef, 1e-9)
    assert model.rank_ == rank
    if alpha:
        assert_close(model.predict(form(x)), Ridge(alpha).fit(x, y, weights).predict(x), 1e-9)


def test_names_in_results_and_errors(rng):
    frame = pd.DataFrame(rng.standard_normal((50, 2)), columns=["u", "v"])
    model = SketchedLinearRegression(random_state=np.random.RandomState(0)).fit(frame, frame.u + 1)
    assert list(model.feature_names_in_) == ["u", "v"]
    assert_close(model.coef_, [1, 0])
    with pytest.raises(ValueError, match="X: column 'city'"):
        model.fit(frame.assign(city="1"), frame.u)
    with pytest.raises(ValueError, match="sample_weight: must not be negative"):
        model.fit(frame, frame.u, frame.v)
    with pytest.raises(ValueError, match="alpha: must be finite and not negative"):
        SketchedLinearRegression(-1).fit(frame, frame.u)


@pytest.mark.parametrize(("dtype", "level"), [("f4", 1e5), ("f4", 1e6), ("f8", 1e14)])
def test_features_that_vary_only_in_their_last_digits(rng, dtype, level):
    x = (rng.standard_normal((30000, 6)) + level * np.array([1, 1, -1, 0, 1, 0])).astype(dtype)
    centred, coefficients = x.astype(float) - x[0], np.arange(1.0, 7)
    model = SketchedLinearRegression().fit(x, centred @ coefficients)
    assert model.rank_ == 6
    np.testing.assert_allclose(model.coef_, coefficients, rtol=1e-6)
    assert model.intercept_ == pytest.approx(-x[0].astype(float) @ coefficients, rel=1e-6)


def test_no_random_state_follows_the_global_seed(rng):
    x, y = rng.standard_normal((30000, 300)), rng.standard_normal(30000)

    def fitted(seed):
        np.random.seed(seed)  # noqa: NPY002
        return SketchedLinearRegression(eps=0.5).fit(x, y).coef_

    assert np.array_equal(fitted(0), fitted(0)) and not np.allclose(fitted(0), fitted(1))


SPLITS = {
    "rows": None,
    "int": 4,
    "shuffled": KFold(3, shuffle=True, random_state=0),
    "random": ShuffleSplit(3, test_size=0.3, random_state=0),
    "in time": TimeSeriesSplit(3),
    "masks": [(np.arange(60) < 40, np.arange(60) >= 30)],
}


@pytest.mark.parametrize("cv", SPLITS)
@pytest.mark.parametrize("targets", [(), (1,), (3,)])
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.thinned
def test_ridge_cv_replaces_that_of_scikit_learn(rng, cv, targets, is_weighted, fit_intercept):
    x, weights = rng.standard_normal((60, 12)) + 1, rng.uniform(0.2, 3, 60) if is_weighted else None
    y = x @ rng.standard_normal((12, *targets)) * 10.0 ** -np.arange(*targets or [1])
    y += rng.standard_normal(y.shape)
    options = {"fit_intercept": fit_intercept, "cv": SPLITS[cv]}
    options["alpha_per_target"] = cv == "rows" and is_weighted and targets != (1,)
    ours, theirs = (
        kind(np.geomspace(0.01, 1000, 11), **options).fit(x, y, weights)
        for kind in (SketchedRidgeCV, RidgeCV)
    )
    for name in ("alpha_", "best_score_", "coef_", "intercept_"):
        found, expected = getattr(ours, name), getattr(theirs, name)
        assert np.shape(found) == np.shape(expected)
        np.testing.assert_allclose(found, expected, rtol=1e-7)
    np.testing.assert_allclose(ours.predict(x), theirs.predict(x), rtol=1e-7, strict=True)


@pytest.mark.parametrize("cv", ["int", "in time"])
def test_ridge_cv_ignores_rows_of_no_weight(rng, cv):
    x, weights = rng.standard_normal((60, 4)), np.arange(60) % 15 > 0
    y, alphas = x[:, 0] + rng.standard_normal(60), np.geomspace(0.01, 100, 9)
    expected = RidgeCV(alphas, cv=SPLITS[cv]).fit(x, y, weights * 1.0)
    y[::15] = 1e20, np.nan, 1e20, np.nan
    found = SketchedRidgeCV(alphas, cv=SPLITS[cv]).fit(x, y, weights)
    assert_close([found.alpha_, found.best_score_], [expected.alpha_, expected.best_score_])


def test_ridge_cv_chooses_by_squared_error_where_r_squared_is_undefined(rng):
    x, alphas = rng.standard_normal((30, 8)), np.geomspace(0.01, 100, 9)
    y = x[:, 0] + rng.standard_normal(30)
    chosen = SketchedRidgeCV(alphas, cv=LeaveOneOut()).fit(x, y).alpha_
    assert chosen == RidgeCV(alphas).fit(x, y).alpha_ != alphas[0]
    with pytest.raises(ValueError, match="alphas: must be finite and not negative"):
        SketchedRidgeCV([1, -1]).fit(x, y)
    with pytest.raises(ValueError, match="alpha_per_target: needs cv=None"):
        SketchedRidgeCV(cv=3, alpha_per_target=True).fit(x, y)
