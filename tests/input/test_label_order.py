"""Our groups and their order, against the `groupby` of the library that holds the labels."""

import datetime
import decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sketchlsq as sq
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import assert_close

TICKS = 1_700_000_000 * 10**9 + np.array([5, 0, 1, 10**9, 86_400 * 10**9, 1000])
SECONDS = (1_700_000_000 + 3600 * np.array([5, 0, 1, 90, 24, -7])) * 10**9
WORDS = ["mid", "low", "é", "", "High", "high"]
#: Six distinct labels of each type, out of order.
TYPES = {
    "int8": pa.array([5, -128, 127, 0, 1, -1], pa.int8()),
    "large ids": pa.array([2**63 + i for i in (5, 0, 1, 9, 4, 2)], pa.uint64()),
    "floats": pa.array([0.5, -1.0, np.inf, 1e-300, 0.0, 3.0]),
    "text": pa.array(WORDS),
    "bytes": pa.array([word.encode() for word in WORDS]),
    "decimals": pa.array([decimal.Decimal(10**20 + i) / 100 for i in (5, 0, 1, 9, 4, 2)]),
    "dates": pa.array([datetime.date(2020, 3, i) for i in (5, 10, 1, 9, 4, 2)]),
    "nanoseconds": pa.array(TICKS, pa.timestamp("ns")),
    "zoned": pa.array(SECONDS, pa.timestamp("ns", "Asia/Tokyo")),
    "zoned nanoseconds": pa.array(TICKS, pa.timestamp("ns", "America/New_York")),
    "durations": pa.array(TICKS - TICKS[0], pa.duration("ns")),
    "times of day": pa.array([7000, 0, 10**9, 1000, 5 * 10**12, 2000], pa.time64("ns")),
    "ordered": pa.DictionaryArray.from_arrays(pa.array(range(6), pa.int8()), WORDS, ordered=True),
}


def in_pandas(labels, y):
    """Each of these gives the labels in its container, and the library's labels and means."""
    frame = pd.DataFrame({"g": labels.to_pandas(), "y": y})
    means = frame.groupby("g", observed=True).y.mean()
    return frame.g, means.index.tolist(), means.tolist()


def in_pandas_over_arrow(labels, y):
    column = pd.Series(pd.arrays.ArrowExtensionArray(labels))
    means = pd.Series(y).groupby(column).mean().dropna()
    return column, means.index.tolist(), means.tolist()


def in_a_multiindex(labels, y):
    index = pd.MultiIndex.from_arrays([labels.to_pandas(), np.arange(len(y)) % 2])
    means = pd.Series(y, index).groupby(level=[0, 1], observed=True).mean()
    return index, means.index.tolist(), means.tolist()


def in_dask(labels, y):
    column, keys, means = in_pandas(labels, y)
    return dd.from_pandas(column, npartitions=labels.num_chunks), keys, means


def in_polars(labels, y):
    column = pl.from_arrow(labels, rechunk=False)
    if pa.types.is_dictionary(labels.type):
        column = column.cast(pl.String).cast(pl.Enum(WORDS))
    means = pl.DataFrame({"g": column, "y": y}).group_by("g").mean().sort("g")
    return column, means["g"], means["y"].to_list()


def in_arrow(labels, y):
    means = pa.table({"g": labels, "y": y}).group_by("g").aggregate([("y", "mean")])
    keys = means["g"].combine_chunks()
    # Arrow sorts no table by a dictionary. An ordered one has the order of its indices.
    keys = keys.indices if pa.types.is_dictionary(keys.type) else keys
    means = means.append_column("key", keys).sort_by("key")
    return labels, means["g"], means["y_mean"].to_pylist()


CONTAINERS = [in_pandas, in_pandas_over_arrow, in_a_multiindex, in_dask, in_polars, in_arrow]


@pytest.mark.parametrize("container", CONTAINERS)
@settings(max_examples=120)
@given(
    kind=st.sampled_from(list(TYPES)),
    chunks=st.lists(st.lists(st.integers(0, 5), min_size=1, max_size=9), min_size=1, max_size=4),
)
def test_groups_are_those_of_the_library(container, kind, chunks):
    labels = pa.chunked_array([TYPES[kind].take(chunk) for chunk in chunks])
    y = np.sqrt(np.arange(len(labels)) + 2.0)
    held, keys, means = container(labels, y)
    found, fits = sq.lstsq_grouped(np.ones((len(y), 1)), y, held)
    assert_close(fits.x[:, 0], means)
    if container is in_polars:
        found = found if found.dtype.kind != "O" else found.tolist()
        assert pl.Series(found).cast(keys.dtype).to_list() == keys.to_list()
    elif container is in_arrow:
        keys = keys.cast(pa.string()) if kind == "ordered" else keys
        found = found if found.dtype.kind != "O" else pa.array(found.tolist(), keys.type)
        assert pa.array(found).cast(keys.type).equals(keys.combine_chunks())
    elif container is in_pandas_over_arrow:
        assert pd.array(list(found), held.dtype).tolist() == keys
    elif not (container is in_dask and found.dtype.kind == "O" and kind != "zoned"):
        # Dask turns objects into text.
        assert list(found) == keys


def means_by(groups, y=(1.0, 2.0, 3.0)):
    labels, fits = sq.lstsq_grouped(np.ones((len(y), 1)), y, groups)
    return labels, fits.x[:, 0]


@pytest.mark.parametrize("dtype", [pl.Time, pl.Datetime("ns", "Asia/Tokyo"), pl.Datetime("ns")])
@pytest.mark.parametrize("ticks", [[2, 1, 1000], [2000, 1000, 10**9]])
def test_each_label_picks_its_rows_of_a_polars_frame(dtype, ticks):
    frame = pl.DataFrame({"g": pl.Series(ticks).cast(dtype), "y": [1.0, 2.0, 3.0]})
    labels, means = means_by(frame["g"])
    picked = [frame.filter(pl.col("g") == label)["y"].item() for label in labels]
    assert_close(means, picked)
    assert picked == [2, 1, 3]


def test_chunks_whose_dictionaries_outgrow_their_indices():
    names = [[f"{chunk}{i:02}" for i in range(100)] for chunk in "ba"]
    indices = pa.array(range(100), pa.int8())
    labels = pa.chunked_array([pa.DictionaryArray.from_arrays(indices, each) for each in names])
    found, means = means_by(labels, np.arange(200.0))
    assert found.tolist() == names[1] + names[0]
    assert_close(means, np.roll(np.arange(200.0), 100))


@pytest.mark.parametrize("name", ["levels", "columns", "iloc", "name", "as_py", "categories"])
def test_a_column_or_coordinate_may_have_any_name(rng, name):
    (x, y), labels = rng.random((2, 60)), np.arange(60) % 6
    expected = sq.regress(x, y, absorb=labels).stderr
    for held in (
        pd.DataFrame({name: labels}),
        xr.DataArray(labels[:, None], {name: ("row", labels)}, ["row", "way"]),
        [xr.DataArray(labels, {name: ("row", labels)}, "row")],
    ):
        assert_close(sq.regress(x, y, absorb=held).stderr, expected)
    assert means_by(pd.DataFrame({name: [1, 2, 1]}))[0].tolist() == [1, 2]
    assert sq.regress(pd.DataFrame({name: x}), y).names == ("const", name)


def test_clusters_from_files_with_different_time_units(rng, tmp_path):
    frame = pd.DataFrame(rng.random((60, 2)), columns=["x", "y"])
    frame["day"] = pd.date_range("2024-01-01", periods=10, unit="ns")[np.arange(60) % 10]
    frame[:30].astype({"day": "M8[us]"}).to_parquet(tmp_path / "0.parquet")
    frame[30:].to_parquet(tmp_path / "1.parquet")
    lazy, days = dd.read_parquet(tmp_path), np.arange(60) % 10
    found = sq.regress(lazy[["x"]], lazy.y, cov="cluster", groups=lazy.day)
    assert_close(found.stderr, sq.regress(frame.x, frame.y, cov="cluster", groups=days).stderr)
    assert len(sq.lstsq_grouped(lazy[["x"]], lazy.y, lazy.day)[0]) == 10


def test_a_lazy_index_and_zarr_columns_can_be_absorbed(rng):
    zarr = pytest.importorskip("zarr")
    frame = pd.DataFrame(rng.random((60, 2)), np.arange(60) // 10, ["x", "y"])
    lazy, expected = dd.from_pandas(frame, 3), sq.regress(frame.x, frame.y, absorb=frame.index)
    for held in (lazy.index, [zarr.array(frame.index.to_numpy())]):
        assert_close(sq.regress(lazy[["x"]], lazy.y, absorb=held).stderr, expected.stderr)


def test_the_hour_that_repeats_is_two_clusters_of_a_lazy_frame(rng):
    hours, zoned = np.arange(240) % 4, pa.timestamp("s", "America/New_York")
    frame = pd.DataFrame(rng.random((240, 2)), columns=["x", "y"])
    frame["hour"] = pd.arrays.ArrowExtensionArray(pa.array(1604205000 + 3600 * hours, zoned))
    lazy = dd.from_pandas(frame, 3)
    found = sq.regress(lazy[["x"]], lazy.y, cov="cluster", groups=lazy.hour)
    assert_close(found.stderr, sq.regress(frame.x, frame.y, cov="cluster", groups=hours).stderr)


@pytest.mark.parametrize(
    "labels",
    [
        pd.Series(np.array([2, 1, 2], ">f8")),
        pd.Series(pd.arrays.SparseArray(np.array(["a", 1, "a"], object))),
        pl.Series([2**50 + 1, 2**50, 2**50 + 1]).cast(pl.Datetime("ms", "UTC")),
        np.rec.fromarrays([np.array([2, 1, 2], "m8[M]"), [0, 0, 0]]),
    ],
    ids=["big-endian", "sparse objects", "far years", "months"],
)
def test_labels_that_the_library_or_python_cannot_handle(labels):
    assert_close(means_by(labels, [1.0, 5.0, 3.0])[1], [5, 2])
