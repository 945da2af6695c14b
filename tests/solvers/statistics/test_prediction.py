"""Predictions and their intervals, against statsmodels."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sketchlsq as sq
import statsmodels.api as sm
from scipy import sparse
from truth import assert_close


@pytest.mark.parametrize("cov", ["classical", "HC1", "HC3", "cluster"])
@pytest.mark.parametrize("intercept", [True, False])
def test_it_matches_statsmodels(rng, cov, intercept):
    x, y, weights, new = (
        rng.random((90, 3)),
        rng.random(90),
        0.5 + rng.random(90),
        rng.random((7, 3)),
    )
    groups = {"groups": np.arange(90) % 9} if cov == "cluster" else {}
    full = sm.add_constant if intercept else np.asarray
    model = sm.WLS(y, full(x), weights)
    peer = model.fit(cov_type=cov.replace("classical", "nonrobust"), cov_kwds=groups, use_t=True)
    fit = sq.regress(x, y, intercept=intercept, weights=weights, cov=cov, **groups)
    limits = peer.get_prediction(full(new)).conf_int(obs=True, alpha=0.2)
    for form in (np.asarray, sparse.csr_array):
        assert_close(fit.predict(form(new)), peer.predict(full(new)))
        assert_close(fit.prediction_interval(form(new), 0.8), limits)
    assert_close(fit.prediction_interval(new[0], level=0.8), limits[:1])
    assert fit.prediction_interval(new[:0]).shape == (0, 2)


def test_a_quadratic_in_years_keeps_its_digits(rng):
    year, y = rng.integers(2000, 2021, 200), rng.standard_normal(200)
    raw, centred = (sq.regress(np.c_[t, t**2], y) for t in (year, year - 2010))
    assert_close(
        raw.prediction_interval([[2040, 2040**2]]), centred.prediction_interval([[30, 900]]), 1e-8
    )


def test_a_frame_is_matched_by_name(rng):
    frame = pd.DataFrame(rng.random((30, 2)), columns=["u", "v"])
    fit = sq.regress(frame, rng.random(30))
    for same in (
        frame[["v", "u"]],
        pl.DataFrame(frame[["v", "u"]].to_dict("list")),
        frame.to_numpy(),
    ):
        assert_close(fit.predict(same), fit.coef[0] + frame.to_numpy() @ fit.coef[1:])
    for bad, message in [
        (frame.rename(columns={"v": "w"}), r"x: has the columns \['u', 'w'\]"),
        (np.ones((2, 3)), "x: has 3 columns, but the fit had 2"),
        ([[1, np.inf]], "x: NaN or infinity at row 0, column 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.predict(bad)


def test_a_collinear_fit_predicts_only_what_it_determines(rng):
    x, y = np.c_[np.eye(3)[np.arange(60) % 3], rng.random(60)], rng.random(60)
    with pytest.warns(RuntimeWarning, match="collinear"):
        fit = sq.regress(x, y)
    assert_close(fit.prediction_interval(x), sq.regress(x[:, 1:], y).prediction_interval(x[:, 1:]))
    with pytest.warns(RuntimeWarning, match="does not determine 1 of these rows"):
        assert np.isnan(fit.predict([[1, 0, 0, 5], [0, 0, 0, 5]])).tolist() == [False, True]
