"""Predictions and their intervals, against statsmodels."""

import pickle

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


def test_one_row_and_columns_of_vectors_are_matched_by_name(rng):
    x, y = rng.random((50, 3)), rng.random(50)
    fit, row = sq.regress(pd.DataFrame(x, columns=list("uvw")), y), pd.Series(x[0], list("uvw"))
    assert_close(fit.predict(row[::-1]), fit.predict(x[:1]))
    assert_close(fit.predict(row.reset_index(drop=True)), fit.predict(x[:1]))
    with pytest.warns(UserWarning, match="at column 2, x has the label 'z' and the fit has 'w'"):
        assert_close(fit.predict(row.rename({"w": "z"})), fit.predict(x[:1]))

    frame = pl.DataFrame({"embedding": x[:, :2], "price": x[:, 2]})
    fit = pickle.loads(pickle.dumps(sq.regress(frame, y)))
    assert_close(fit.predict(frame.select("price", "embedding")), fit.predict(x))


def collinear(rng, kind, n):
    """Rows that satisfy a dependence, and a change to a row that breaks it."""
    if kind == "cells":
        first, second = rng.integers(3, size=n), rng.integers(4, size=n)
        x = np.c_[np.eye(3)[first], np.eye(4)[second], np.eye(12)[4 * first + second]]
        return np.c_[x, 1e6 * rng.standard_normal(n)], 1e-6 * np.eye(20)[9]
    if kind == "clock":
        start, duration = 1.7e9 + rng.integers(10**4, size=n), rng.integers(60, 600, size=n)
        return np.c_[start, start + duration, duration], [0, 0, 1]
    if kind == "standardised":
        x = 20 + rng.standard_normal((n, 2))
        x = np.c_[x, x.sum(axis=1)]
        return (x - x.mean(axis=0)) / x.std(axis=0), [0, 0, 1e-8]
    shares = rng.dirichlet([0.3, 1, 2], n)
    return np.c_[shares, rng.random(n)].astype(kind), [1e-3 if kind == "f4" else 1e-10, 0, 0, 0]


@pytest.mark.filterwarnings("ignore:x is collinear", "ignore:the fit was collinear")
@pytest.mark.parametrize("kind", ["cells", "clock", "standardised", "f4", "f8"])
@pytest.mark.parametrize("spread", [0, 6])
@pytest.mark.parametrize("n", [300, 20_000])
def test_a_row_is_predicted_exactly_if_it_lies_in_the_row_space(rng, kind, spread, n):
    x, change = collinear(rng, kind, 2 * n)
    weights = 1e-20 * 10 ** (spread * rng.random(n)) if spread else None
    fit = pickle.loads(pickle.dumps(sq.regress(x[:n], rng.random(n), weights=weights)))
    for form in (np.asarray, sparse.csr_array):
        assert np.isfinite(fit.prediction_interval(form(x))).all()
        assert np.isnan(fit.predict(form((x + change).astype(x.dtype)))).all()


@pytest.mark.filterwarnings("ignore:x is collinear", "ignore:no degrees", "ignore:the fit was")
def test_a_wide_fit_predicts_combinations_of_its_rows(rng):
    x, y = rng.standard_normal((20, 50)) * np.logspace(-8, 8, 50), rng.random(20)
    fit, mix = sq.regress(x, y, intercept=False), 1e3 * rng.standard_normal((9, 20))
    assert_close(fit.predict(mix @ x), mix @ y, 1e-8)
    assert np.isnan(fit.predict(mix @ x * (1 + 1e-6 * np.eye(50)[0]))).all()


@pytest.mark.filterwarnings("ignore:HC. is undefined", "ignore:the HC. variance")
@pytest.mark.parametrize("cov", ["HC0", "HC2", "HC3"])
@pytest.mark.parametrize("coding", ["a dummy", "the reference", "no intercept"])
def test_a_singleton_costs_only_the_intervals_of_its_own_category(rng, cov, coding):
    groups, y = np.r_[0, 1 + np.arange(99) % 2], rng.standard_normal(100)
    codes = np.eye(3)[:, {"a dummy": [0, 1], "the reference": [1, 2]}.get(coding, [0, 1, 2])]
    fit = sq.regress(codes[groups], y, intercept=coding != "no intercept", cov=cov)
    without = sq.regress(np.eye(2)[groups[1:] - 1], y[1:], intercept=False, cov=cov)
    assert_close(fit.prediction_interval(codes[1:]), without.prediction_interval(np.eye(2)))
    if (cov, coding) != ("HC0", "a dummy"):
        with pytest.warns(RuntimeWarning, match="no variance for 1 rows"):
            assert np.isnan(fit.prediction_interval(codes)[:, 0]).tolist() == [True, False, False]


@pytest.mark.filterwarnings("ignore:x is collinear", "ignore:the fit was collinear")
@pytest.mark.parametrize(("dtype", "outlier", "gap"), [("f4", 1e5, 1e-2), ("f8", 1e11, 1e-8)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_an_outlier_lends_no_slack_to_other_rows(rng, dtype, outlier, gap, form):
    x = rng.standard_normal((400, 2))
    x[0] *= outlier
    x = np.c_[x, x.sum(axis=1)].astype(dtype)
    fit = sq.regress(form(x[:200]), rng.standard_normal(200))
    assert np.isfinite(fit.predict(x)).all()
    assert np.isnan(fit.predict(x[1:] + np.array([0, 0, gap], dtype))).all()
