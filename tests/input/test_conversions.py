"""No conversion loses values in silence."""

from decimal import Decimal
from fractions import Fraction

import dask.array as da
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sketchlsq as sq
from hosts import truncate
from scipy import sparse
from sketchlsq.sklearn import SketchedLinearRegression
from truth import assert_close, reference

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
A, B = np.split(np.random.default_rng(0).random((40_000, 4)), [3], axis=1)
EXTENDED = (
    [np.longdouble("1e-400"), np.longdouble("1e400")]
    if np.finfo(np.longdouble).maxexp > 1024
    else []
)


@pytest.mark.parametrize(
    "value", [Decimal("1e-400"), Decimal("1e400"), Fraction(1, 10**330), *EXTENDED]
)
def test_a_value_outside_the_range_of_float64(value):
    with pytest.raises(ValueError, match=r"b: .* at row 1 would underflow or overflow"):
        sq.lstsq([[1], [2]], [0, value])


@pytest.mark.parametrize("form", [np.array, list, pd.Series, pl.Series, lambda v: np.array(v, "O")])
def test_integers_that_differ_only_in_their_last_bits(form):
    with pytest.warns(UserWarning, match="b: .*subtract their common level"):
        sq.lstsq(A[:9], form([2**60 + i for i in range(9)]))
    for fine in ([2**60 + i * (10**12 + 1) for i in range(9)], [-(2**63), 2**63 - 1, *range(7)]):
        assert_close(sq.lstsq(A[:9], form(fine)).x, reference(A[:9], np.array(fine, float))[0])


@pytest.mark.parametrize("time", [np.datetime64("NaT", "ns"), np.timedelta64(3, "ns"), pd.NaT])
def test_a_time_is_not_a_number(time):
    with pytest.raises(ValueError, match=r"^a: must be"):
        sq.lstsq([[1.0, time], [2.0, time]], [1, 2])


def test_vectors_of_unequal_length():
    with pytest.raises(ValueError, match="a: row 2 has 1 entries, not 2"):
        sq.lstsq(pl.Series([[1, 2], None, [3]]), [1, 2, 3])


def test_an_array_on_another_device():
    class OnGpu:
        __dlpack__, __dlpack_device__ = None, lambda _: (2, 0)

    with pytest.raises(TypeError, match="a: is not in the CPU's memory"):
        sq.lstsq(OnGpu(), B)


def test_repeated_entries_of_a_narrow_type_add_without_overflow():
    a = sparse.coo_array((np.int8([100, 100]), ([0, 0], [0, 0])), shape=(1, 1))
    assert sq.lstsq(a, [400]).x == pytest.approx(2) and a.nnz == 2


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csr_matrix])
@pytest.mark.parametrize("dtype", [int, float])
@pytest.mark.parametrize("index", [np.int16, np.int32, np.int64])
def test_scipy_may_sort_a_factorized_matrix(kind, dtype, index):
    counts = (9 * A[:99] + 1).astype(dtype)
    a = kind(counts[:, ::-1])
    a.indices, a.indptr = (2 - a.indices).astype(index), a.indptr.astype(index)
    factored, order = sq.factorize(a), a.indices.argsort(kind="stable").reshape(3, -1).T.ravel()
    a.indices[:], a.data[:] = a.indices[order], a.data[order]
    assert_close(factored.solve(B[:99]).x, reference(counts, B[:99])[0])


def opened(kind, data, path):
    if kind.startswith("map"):
        np.save(path, data)
        mapped = np.load(path, mmap_mode="r")
        return mapped if kind == "map" else np.asarray(mapped)[:]
    with h5py.File(path, "w") as file:
        file["x"] = data
    dataset = h5py.File(path, "r+" if kind == "writable hdf5" else "r")["x"]
    return da.from_array(dataset) if kind == "dask over hdf5" else dataset


@pytest.mark.parametrize("kind", ["map", "map view", "hdf5", "writable hdf5", "dask over hdf5"])
@pytest.mark.parametrize(
    ("name", "data", "call"),
    [
        ("a", A, lambda v: sq.lstsq(v, B)),
        ("b", B, lambda v: sq.lstsq(A, v)),
        ("weights", B.ravel(), lambda v: sq.lstsq(A, B, weights=v)),
        ("a", A, lambda v: sq.lstsq_batch(v, B)),
        ("b", B, lambda v: sq.lstsq_stream([(A, v)])),
        ("b", B, lambda v: sq.kron_lstsq([A, [[1]]], v)),
        ("a", A, lambda v: sq.SRHT(4, len(A)) @ v),
        ("X", A, lambda v: SketchedLinearRegression().fit(v, B)),
    ],
)
def test_a_file_that_was_cut_short(kind, name, data, call, tmp_path):
    stored = opened(kind, data, tmp_path / "x.npy")
    truncate(tmp_path / "x.npy", 9000)
    with pytest.raises(OSError, match=f"^{name}: its file is truncated"):
        call(stored)


@pytest.mark.parametrize("kind", ["map", "map view", "hdf5"])
def test_a_file_that_was_cut_short_after_it_was_factorized(kind, tmp_path):
    factored = sq.factorize(opened(kind, A, tmp_path / "x.npy"))
    truncate(tmp_path / "x.npy", 9000)
    with pytest.raises(OSError, match="a: its file is truncated"):
        factored.solve(B)
