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
