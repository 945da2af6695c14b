"""Rows that belong together stay together, and labels that disagree get a warning."""

import pickle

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
def test_a_default_index_is_no_cause_to_warn(form, name):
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


DAYS = pd.bdate_range("2020-01-01", periods=601)


@pytest.mark.parametrize("form", LABELLED)
@pytest.mark.parametrize("name", SOLVERS)
def test_different_gaps_warn_at_the_first_mismatch(form, name):
    a = LABELLED[form](FRAME[FEATURES].set_axis(DAYS.delete(10)))
    b = LABELLED[form](FRAME.y.set_axis(DAYS.delete(290)))
    message = "does not have the index .* at row 10, . has the label .*01-15.* has .*01-16"
    with pytest.warns(UserWarning, match=message):
        assert_close(SOLVERS[name](a, b, None), reference(A, B)[0])


def test_equal_labels_of_other_types_are_no_cause_to_warn():
    a, zoned = FRAME[FEATURES], DAYS[1:].tz_localize("UTC")
    for ours, theirs in [
        (DAYS[1:].as_unit("s"), DAYS[1:].as_unit("ns")),
        (zoned, zoned.tz_convert("Asia/Tokyo")),
        (FRAME.index + 1, FRAME.index + 1.0),
    ]:
        for form in (LABELLED["pandas"], LABELLED["dask"]):
            found = sq.lstsq(form(a.set_axis(ours)), FRAME.y.set_axis(theirs))
            assert_close(found.x, reference(A, B)[0])


def test_an_index_that_restarts_in_each_partition_names_nothing():
    lazy = dd.from_pandas(FRAME, npartitions=4).reset_index(drop=True)
    assert_close(sq.lstsq(lazy[FEATURES], FRAME.y.set_axis(DAYS[1:])).x, reference(A, B)[0])


@pytest.mark.parametrize("coords", [None, {"lat": range(1, 5), "lon": range(11, 15)}])
def test_dimensions_in_another_order_warn(coords):
    data, line = xr.DataArray(A[:16, 0].reshape(4, 4), coords, ["lat", "lon"]), A[:4, :2]
    stack = xr.DataArray(A[:16, :2].reshape(4, 4, 2), coords, ["lat", "lon", "feature"])
    for call in (
        lambda weights: sq.kron_lstsq([line, line], data, weights=weights).x,
        lambda weights: sq.lstsq_batch(line[None], data, weights=weights).x,
        lambda weights: sq.lstsq_batch(stack, data.to_numpy(), weights=weights).x,
    ):
        assert_close(call(data), call(data.to_numpy()))
        with pytest.warns(UserWarning, match="weights has the dimension 'l..' where . has 'l..'"):
            assert_close(call(data.T), call(data.to_numpy().T))


RIDGE, OTHER = pd.Series([1.0, 2.0, 3.0], list("uwv")), FRAME[list("uwv")]


@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame, LABELLED["dask"]])
@pytest.mark.parametrize(
    "call",
    [
        lambda a: sq.lstsq(a, B, ridge=RIDGE),
        lambda a: sq.lstsq(a, B, bounds=(0, RIDGE)),
        lambda a: sq.factorize(a, ridge=RIDGE),
        lambda a: sq.lstsq_rolling(a, B, 9, ridge=RIDGE),
        lambda a: sq.lstsq_stream([(a, B)], ridge=RIDGE),
        lambda a: sq.StreamSolver(RIDGE).push(a, B),
        lambda a: pickle.loads(pickle.dumps(sq.StreamSolver(RIDGE))).push(a, B),
        lambda a: sq.lstsq_batch([a, OTHER], [B, B]),
        lambda a: sq.lstsq_batch([A, A], [a, OTHER]),
        lambda a: SketchedLinearRegression().fit(A, a).score(A, OTHER),
        lambda a: sq.kron_lstsq([a, ONE], B, penalty=[OTHER, None]),
        lambda a: sq.khatri_rao_lstsq([a, OTHER[:1]], B),
        lambda a: SketchedLinearRegression().partial_fit(A, a).partial_fit(A, OTHER),
    ],
)
def test_columns_that_are_paired_are_compared(form, call):
    with pytest.warns(UserWarning, match="at column 1, .* has the label 'w' and .* has 'v'"):
        call(form(FRAME[FEATURES]))


def test_the_estimator_compares_columns_of_vectors():
    frame = pl.DataFrame({"embedding": A[:, :2], "price": A[:, 2]})
    model = SketchedLinearRegression().fit(frame, B)
    assert_close(model.predict(frame), model.predict(A))
    with pytest.warns(UserWarning, match=r"'price' and the fit has 'embedding\[0\]'"):
        model.predict(frame.select("price", "embedding"))


@pytest.mark.parametrize("form", [np.ma.asarray, lambda x: da.from_array(x, 250)])
@pytest.mark.parametrize("name", [*WEIGHTED, "regress"])
def test_masked_entries_of_weight_zero_are_ignored(form, name):
    solve = WEIGHTED.get(name, lambda a, b, w: sq.regress(a, b, weights=w, intercept=False).coef)
    is_bad = np.arange(600) % 7 == 3
    a = A if name == "kron" else np.ma.array(A, mask=np.outer(is_bad, [0, 1, 0]))
    found = solve(form(a), form(np.ma.array(B, mask=is_bad)), W * ~is_bad)
    assert_close(found, reference(A, B, W * ~is_bad)[0])


def test_members_of_lists_are_compared():
    a, rows = FRAME[FEATURES], [FRAME[FEATURES].iloc[0], OTHER.iloc[1]]
    for call in (
        lambda: sq.lstsq_batch([a, a], B, weights=FRAME.k[::-1]),
        lambda: sq.lstsq_batch([A, a], [B, FRAME.y[::-1]]),
        lambda: sq.lstsq(rows, B[:2]),
    ):
        with pytest.warns(UserWarning, match="in another order"):
            call()
    fit = sq.regress(a, B)
    assert_close(fit.predict(rows[1:]), fit.predict(A[1:2]))
