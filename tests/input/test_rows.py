"""Rows that belong together stay together, and labels that disagree get a warning."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sketchlsq as sq
import xarray as xr
from sketchlsq.sklearn import SketchedLinearRegression
from truth import assert_close, reference

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FRAME = pd.DataFrame(np.random.default_rng(0).random((600, 5)), columns=list("uvwyk"))
FEATURES, ONE = list("uvw"), np.ones((1, 1))
A, B, W = FRAME[FEATURES].to_numpy(), FRAME.y.to_numpy(), FRAME.k.to_numpy()

WEIGHTED = {
    "lstsq": lambda a, b, w: sq.lstsq(a, b, weights=w).x,
    "sketch": lambda a, b, w: sq.lstsq(a, b, weights=w, method="precondition", rng=0).x,
    "factorize": lambda a, b, w: sq.factorize(a, weights=w).solve(b).x,
    "kron": lambda a, b, w: sq.kron_lstsq([a, ONE], b, weights=w).x,
    "estimator": lambda a, b, w: SketchedLinearRegression(fit_intercept=False).fit(a, b, w).coef_,
    "batch": lambda a, b, w: sq.lstsq_batch(a, b, weights=w).x,
    "rolling": lambda a, b, w: sq.lstsq_rolling(a, b, None, weights=w).x[-1],
}
SOLVERS = WEIGHTED | {
    "stream": lambda a, b, _: sq.lstsq_stream([(a, b)], eps=None).x,
}


def columns(frame):
    return frame[FEATURES], frame.y, frame.k


def reordering(form, tmp_path):
    """Each computation of these gives the rows of a partition in another order."""
    lazy, order = dd.from_pandas(FRAME, npartitions=4), np.random.default_rng(0)
    if form == "array":
        both = da.from_array(FRAME.to_numpy(), (150, -1))
        both = both.map_blocks(lambda block: order.permutation(block), dtype=float)
        return both[:, :3], both[:, 3], both[:, 4]
    if form == "parquet":
        lazy.assign(**{f"unused{i}": lazy.u for i in range(9)}).to_parquet(tmp_path)
        return columns(dd.read_parquet(tmp_path))
    lazy = lazy.map_partitions(lambda part: part.iloc[order.permutation(len(part))])
    return columns(lazy.shuffle("k", ignore_index=True) if form == "shuffle" else lazy)


@pytest.mark.parametrize("form", ["array", "frame", "shuffle", "parquet"])
@pytest.mark.parametrize("name", SOLVERS)
def test_lazy_arguments_are_computed_in_one_graph(form, name, tmp_path):
    expected = reference(A, B, W if name in WEIGHTED else None)[0]
    assert_close(SOLVERS[name](*reordering(form, tmp_path)), expected)


LABELLED = {
    "pandas": lambda value: value,
    "xarray": xr.DataArray,
    "dask": lambda value: dd.from_pandas(value, npartitions=3, sort=False),
}


@pytest.mark.parametrize("form", LABELLED)
@pytest.mark.parametrize("name", SOLVERS)
def test_an_index_in_another_order_warns_and_is_matched_by_position(form, name):
    order = np.r_[:250, 599:249:-1]
    a, b = LABELLED[form](FRAME[FEATURES]), LABELLED[form](FRAME.y.iloc[order])
    with pytest.warns(UserWarning, match="at row 250, . has the label 599 and .* 250.*to_numpy"):
        assert_close(SOLVERS[name](a, b, None), reference(A, B[order])[0])


@pytest.mark.parametrize("name", WEIGHTED)
def test_weights_are_compared_too(name):
    with pytest.warns(UserWarning, match="weights? has the index|has the index of weights"):
        WEIGHTED[name](A, FRAME.y, FRAME.k[::-1])


@pytest.mark.parametrize("form", LABELLED)
@pytest.mark.parametrize("name", SOLVERS)
def test_other_labels_are_no_cause_to_warn(form, name):
    a, b = LABELLED[form](FRAME[FEATURES]), LABELLED[form](FRAME.y.set_axis(FRAME.index + 7))
    assert_close(SOLVERS[name](a, b, None), reference(A, B)[0])


def test_a_grid_is_compared_along_each_axis():
    line = pd.DataFrame(A[:4, :2], index=list("pqrs"))
    with pytest.warns(UserWarning, match=r"along axis 1, b has the index of factors\[1\]"):
        sq.kron_lstsq([line, line], pd.DataFrame(np.eye(4), list("pqrs"), list("pqsr")))


@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame])
def test_a_stream_matches_columns_by_name(form):
    first, second = form(FRAME[:300]), form(FRAME[300:])
    blocks = [(first[FEATURES], first[["y", "k"]]), (second[list("wuv")], second[["k", "y"]])]
    assert_close(sq.lstsq_stream(blocks, eps=None).x, reference(A, np.c_[B, W])[0])
    with pytest.warns(UserWarning, match=r"in block 1, a has the columns \['u', 'v', 'k'\]"):
        sq.lstsq_stream([blocks[0], (second[list("uvk")], second[["y", "k"]])], eps=None)
