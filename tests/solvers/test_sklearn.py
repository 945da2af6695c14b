import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sketchlsq.sklearn import SketchedLinearRegression
from sklearn.linear_model import Ridge
from sklearn.utils.estimator_checks import parametrize_with_checks
from truth import assert_close, reference


@parametrize_with_checks([SketchedLinearRegression(), SketchedLinearRegression(0.5, False, 0.1, 0)])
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
