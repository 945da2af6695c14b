"""Labels of every kind and container, as integer codes."""

import datetime
import decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sketchlsq as sq
from hypothesis import given
from hypothesis import strategies as st
from sketchlsq._input.codes import coded

#: Each row's group. −1 is missing.
GROUPS = [2, 0, -1, 1, 2, -1, 0, 3]


def pick(values, missing=None):
    return [missing if group < 0 else values[group] for group in GROUPS]


IDS, NAMES = [2**62 + i for i in range(4)], ["a", "a\0b", "a\0c", ""]
PAIRS = pick([(1, "u"), (1, "v"), (2, "u"), (2, "v")], (1, None))
DAYS = [datetime.date(2020, 1, 1 + i) for i in range(4)]
TICKS = np.array(pick(IDS, "NaT"), "M8[ns]")
STRUCTS = [{"state": state, "county": county} for state, county in PAIRS]

LABELS = {
    "list": pick(IDS),
    "list with NaN": pick([np.int64(each) for each in IDS], np.nan),
    "floats": np.array(pick([0.5, -0.0, np.inf, 1e300], np.nan)),
    "ticks": TICKS,
    "masked": np.ma.array(pick(IDS, 0), mask=np.array(GROUPS) < 0),
    "strings": np.array(pick(list("wxyz"), np.nan), np.dtypes.StringDType(na_object=np.nan)),
    "records": np.rec.fromarrays([pick([1, 1, 2, 2], 1), pick([0.5, 1, 0.5, 1], np.nan)]),
    "tuples": PAIRS,
    "nested tuples": pd.Series([(1, (pair[0], pair[1] or float("nan"))) for pair in PAIRS]),
    "nullable": pd.Series(pick(IDS), dtype="Int64"),
    "categorical": pd.Series(pd.Categorical.from_codes(GROUPS, [*IDS, 7])),
    "categorical index": pd.CategoricalIndex(pd.Categorical.from_codes(GROUPS, IDS)),
    "pandas objects": pd.Series(pick(NAMES, pd.NA), dtype=object),
    "pandas strings": pd.Series(pick(NAMES), dtype="string"),
    "pandas frame": pd.DataFrame({"firm": pd.array(pick(IDS), "UInt64")}),
    "pandas over arrow": pd.Series(pick(IDS), dtype="int64[pyarrow]"),
    "time zone": pd.Series(TICKS).dt.tz_localize("UTC"),
    "periods": pd.PeriodIndex(pick(DAYS), freq="D"),
    "MultiIndex": pd.MultiIndex.from_tuples(PAIRS),
    "polars": pl.Series(pick(IDS)),
    "polars wide": pl.Series(pick([2**100 + i for i in range(4)]), dtype=pl.Int128),
    "polars frame": pl.DataFrame({"day": pick(DAYS)}),
    "polars categorical": pl.Series(pick(NAMES), dtype=pl.Categorical),
    "polars struct": pl.Series(STRUCTS),
    "arrow": pa.chunked_array([pick(IDS)[:3], pick(IDS)[3:]]),
    "arrow strings": pa.array(pick(NAMES)),
    "arrow string views": pa.array(pick(NAMES), pa.string_view()),
    "arrow decimals": pa.array(pick([decimal.Decimal(10**30 + i) for i in range(4)])),
    "arrow dictionary": pa.DictionaryArray.from_arrays(
        [4, 0, 5, 1, 2, None, 0, 3], [*IDS, IDS[2], None]
    ),
    "arrow struct": pa.array(STRUCTS),
    "arrow table": pa.table({"when": pa.array(TICKS, from_pandas=True)}),
}


def assert_same_partition(codes, expected):
    codes, expected = np.asarray(codes), np.asarray(expected)
    assert ((codes < 0) == (expected < 0)).all()
    assert ((codes[:, None] == codes) == (expected[:, None] == expected)).all()


@pytest.mark.parametrize("name", LABELS)
def test_equal_labels_and_only_those_share_a_code(name):
    codes, distinct = coded(LABELS[name], "groups")
    assert_same_partition(codes, GROUPS)
    assert len(distinct) == 4 == codes.max() + 1


@given(st.sampled_from(["i1", "u1", "i8", "u8"]), st.booleans(), st.data())
def test_integers_at_the_ends_of_their_range(dtype, is_close, data):
    least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
    values = st.integers(most - 9 if is_close else least, most)
    labels = np.array(data.draw(st.lists(values, max_size=80)), dtype)
    codes, distinct = coded(labels, "groups")
    assert distinct.tolist() == sorted(set(labels.tolist()))
    assert distinct[codes].tolist() == labels.tolist()


def test_the_index_of_a_lazy_frame(rng):
    frame = pd.DataFrame(rng.random((120, 2)), np.arange(120) // 10 + 2**60, ["x", "y"])
    fits = [
        sq.regress(each[["x"]], each.y, cov="cluster", groups=each.index)
        for each in (frame, dd.from_pandas(frame, 3))
    ]
    expected = sq.regress(frame.x, frame.y, cov="cluster", groups=np.arange(120) // 10)
    np.testing.assert_allclose([fit.stderr for fit in fits], [expected.stderr] * 2)


@pytest.mark.parametrize("labels", [7, [[1], [2, 3]], pl.LazyFrame({"g": [1]}), pa.scalar(1)])
def test_what_cannot_be_labels_is_named(labels):
    with pytest.raises(ValueError, match=r"^groups: "):
        coded(labels, "groups")
