"""Frames that mix float32 with other columns: each column keeps its own precision."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sketchlsq as sq
from sketchlsq.sklearn import SketchedLinearRegression
from truth import assert_close, reference


def shares(rng, n=3000):
    """A frame whose three float32 shares sum to its constant, the same before rounding, and b."""
    parts, z = rng.dirichlet([2, 2, 2], n), rng.standard_normal(n)
    exact = np.c_[np.ones(n), parts, z, z > 0]
    frame = pd.DataFrame(exact, columns=list("1abczf"))
    frame = frame.astype({"a": "f4", "b": "f4", "c": "f4", "f": bool})
    return frame, exact, exact @ np.arange(6.0) + rng.standard_normal(n)


SOLVERS = {
    "pandas": sq.lstsq,
    "nullable": lambda a, b: sq.lstsq(a.convert_dtypes(), b),
    "polars": lambda a, b: sq.lstsq(pl.from_pandas(a), b),
    "arrow": lambda a, b: sq.lstsq(pa.table(a), b),
    "dask": lambda a, b: sq.lstsq(dd.from_pandas(a, 3), b),
    "dask with objects": lambda a, b: sq.lstsq(dd.from_pandas(a, 3).astype({"z": object}), b),
    "eps": lambda a, b: sq.lstsq(a, b, eps=0.1, rng=0),
    "weights": lambda a, b: sq.lstsq(a, b, weights=np.full(len(b), 3.0)),
    "bounds": lambda a, b: sq.lstsq(a, b, bounds=(-1e9, 1e9)),
    "factorize": lambda a, b: sq.factorize(a).solve(b),
    "batch": sq.lstsq_batch,
    "list": lambda a, b: sq.lstsq_batch([a], b),
    "stream": lambda a, b: sq.lstsq_stream([(a[:900], b[:900]), (a[900:], b[900:])], eps=None),
    "kron": lambda a, b: sq.kron_lstsq([a, [[1.0]]], b[:, None]),
    "khatri_rao": lambda a, b: sq.khatri_rao_lstsq([a, np.ones((1, a.shape[1]))], b[:, None]),
}


@pytest.mark.parametrize("name", SOLVERS)
def test_a_float32_dependence_is_seen_beside_other_columns(rng, name):
    frame, exact, b = shares(rng)
    fit = SOLVERS[name](frame, b)
    assert fit.rank == 5 and fit.converged
    assert_close(fit.x.ravel(), reference(exact, b)[0], 1e-6)


def test_the_estimator_and_leverage(rng):
    frame, exact, b = shares(rng)
    model = SketchedLinearRegression().fit(frame.iloc[:, 1:], b)
    assert model.rank_ == 4
    assert_close(model.coef_, reference(exact[:, 1:] - exact[:, 1:].mean(0), b)[0], 1e-6)
    assert sq.leverage_scores(frame).sum() == pytest.approx(5)


def test_float64_columns_keep_their_digits_beside_float32_ones(rng):
    frame, _, b = shares(rng)
    frame["near"] = frame.z + 1e-9 * rng.standard_normal(len(b))
    assert sq.lstsq(frame, b).rank == 6


@pytest.mark.parametrize("first", [2010, 2018])
def test_float32_of_full_rank_has_the_errors_of_float64(rng, first):
    year = rng.integers(first, 2021, 500)
    x = np.c_[year, year**2, 40.75 + 1e-4 * rng.standard_normal(500)].astype("f4")
    y = rng.standard_normal(500)
    assert_close(sq.regress(x, y).stderr / sq.regress(x.astype(float), y).stderr, np.ones(4), 1e-6)


def test_whole_numbers_in_float32_are_exact_on_every_entry_point(rng):
    year = rng.integers(2018, 2023, 600).astype("f4")
    frame = pd.DataFrame({"z": 1.0, "year": year, "square": year**2})
    b = rng.standard_normal(600)
    assert [int(np.squeeze(solve(frame, b).rank)) for solve in SOLVERS.values()] == [3] * len(
        SOLVERS
    )
    assert SketchedLinearRegression().partial_fit(frame, b).rank_ == 2


@pytest.mark.parametrize("name", SOLVERS)
def test_rounding_errors_are_fitted_if_b_follows_them(rng, name):
    frame, _, b = shares(rng)
    b += 1e8 * (frame[["a", "b", "c"]].to_numpy(float).sum(axis=1) - 1)
    fit, a = SOLVERS[name](frame, b), frame.to_numpy(float)
    assert fit.rank == 6
    assert np.linalg.norm(a @ fit.x.ravel() - b) < 1.11 * reference(a, b, rcond=1e-14)[1]


def test_a_wide_frame_has_the_least_norm(rng):
    exact = rng.standard_normal((30, 8)) @ rng.standard_normal((8, 50))
    frame, b = (
        pd.DataFrame(exact).astype(dict.fromkeys(range(5, 50), "f4")),
        rng.standard_normal(30),
    )
    fit = sq.lstsq(frame, b)
    assert fit.rank == 8
    assert_close(fit.x, reference(exact, b)[0], 1e-5)


def test_a_complex_frame(rng):
    frame, exact, b = shares(rng)
    frame["z"], exact = 1j * frame.z, exact * [1, 1, 1, 1, 1j, 1]
    stream = sq.StreamSolver()
    stream.push(frame, b)
    for fit in (sq.lstsq(frame, b), stream.solve(), sq.lstsq_batch(frame, b)):
        assert fit.rank == 5
        assert_close(fit.x, reference(exact, b)[0], 1e-6)


def test_each_member_of_a_list_has_its_own_precision(rng):
    _, exact, b = shares(rng)
    near = exact + 1e-9 * rng.standard_normal(exact.shape)
    assert sq.lstsq_batch([exact.astype("f4"), near], [b, b]).rank.tolist() == [5, 6]


def test_marks_follow_their_columns_by_name_and_may_come_late(rng):
    frame, exact, b = shares(rng)
    first, second = sq.StreamSolver(), sq.StreamSolver()
    first.push(pd.DataFrame(exact[:100], columns=frame.columns), b[:100])
    second.push(frame.iloc[100:, ::-1], b[100:])
    first.merge(second)
    assert first.solve().rank == 5
    assert_close(first.solve().x, reference(exact, b)[0], 1e-6)


@pytest.mark.parametrize("size", [6, 7, 10])
def test_short_groups_do_not_fit_rounding_errors_by_chance(rng, size):
    frame, _, b = shares(rng, 300 * size)
    assert sq.lstsq_grouped(frame, b, np.arange(len(b)) // size)[1].rank.max() == 5


def with_a_rounded_sum(rng, n=2000):
    u, v = rng.standard_normal((2, n))
    frame = pd.DataFrame({"u": u, "v": v, "sum": (u + v).astype("f4")})
    return frame, u - v + 0.1 * rng.standard_normal(n)


@pytest.mark.parametrize("kind", ["decay", "lognormal", 1e3, 1e12, 1e16])
def test_weights_that_are_not_inverse_variances_do_not_raise_the_rank(rng, kind):
    for _ in range(10):
        frame, b = with_a_rounded_sum(rng)
        spread = {"decay": 0.99 ** np.arange(len(b)), "lognormal": rng.lognormal(0, 3, len(b))}
        weights = spread[kind] if kind in spread else np.r_[kind, np.ones(len(b) - 1)]
        stream = sq.StreamSolver()
        for rows in (slice(500), slice(500, None)):
            stream.push(frame[rows], b[rows], weights[rows])
        assert sq.lstsq(frame, b, weights=weights).rank == stream.solve().rank == 2
        assert sq.leverage_scores(frame, weights=weights).sum() == pytest.approx(2)


def test_an_active_bound_leaves_each_column_its_own_precision(rng):
    (u, e), seconds = rng.standard_normal((2, 400)), rng.uniform(0, 100, 400).round(2)
    frame = pd.DataFrame({"one": 1.0, "t": 1.7e9 + seconds, "u": u, "v": u.astype("f4"), "e": e})
    b = seconds + u - 0.01 * e
    fit = sq.lstsq(frame, b, bounds=([-np.inf] * 4 + [0], np.inf))
    best = reference(np.c_[u**0, frame.t - 1.7e9, u], b)[1]
    assert np.linalg.norm(frame.to_numpy() @ fit.x - b) == pytest.approx(best, rel=1e-3)


def test_a_complex_kronecker_factor(rng):
    frame, exact, b = shares(rng, 300)
    frame["z"], exact = 1j * frame.z, exact * [1, 1, 1, 1, 1j, 1]
    fit = sq.kron_lstsq([frame, [[1.0]]], b)
    assert fit.rank == 5
    assert_close(fit.x, reference(exact, b)[0], 1e-6)
