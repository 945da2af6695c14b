"""Labels in any container, as integer codes. They are equal and ordered as their library has them.

A label is missing if it is None, NaN, NaT, NA, null or masked. A compound one, such as a tuple, a
record or a row of a MultiIndex, is missing if any part is.
"""

import contextlib
from typing import Any

import numpy as np

from .._errors import ArgumentError
from .distinct import (
    MISSING,
    Coded,
    compound,
    objects,
    of_integers,
    of_numpy,
    of_objects,
    of_places,
    require_one_column,
)
from .frames import require_in_memory
from .kinds import is_a, is_frame, library_of


def coded(labels: Any, name: str) -> Coded:
    """`labels` is in memory, and has one for each row. A frame must have one column."""
    require_in_memory(labels, name)
    library = library_of(labels)
    if library == "pandas":
        return _of_pandas(labels, name)
    if library == "polars":
        return _of_polars(labels, name)
    if library == "pyarrow":
        return _of_arrow(labels, name)
    if is_a(labels, "xarray", "DataArray") and not isinstance(labels.dtype, np.dtype):
        # xarray keeps categories and time zones in the arrays of pandas.
        return _of_pandas(labels.to_index(), name)
    # NumPy would turn text beside NaN into text, and large integers beside NaN into floats.
    if isinstance(labels, list | tuple):
        is_compound = any(isinstance(label, tuple) for label in labels[:100])
        labels = objects(labels) if is_compound else np.array(labels, object)
    return of_numpy(np.asanyarray(labels), name)


def _of_pandas(labels: Any, name: str) -> Coded:
    import pandas as pd

    if isinstance(labels, pd.MultiIndex):
        pairs = zip(labels.levels, labels.codes, strict=True)
        return compound([_of_pandas(level, name).at(places) for level, places in pairs])
    require_one_column(np.shape(labels), name)
    column = (
        labels.iloc[:, 0] if is_frame(labels) else pd.Series(labels, dtype=labels.dtype, copy=False)
    )
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return of_places(column.array.codes, np.asarray(dtype.categories))
    if isinstance(dtype, pd.ArrowDtype):
        # pandas sorts an Arrow dictionary by its values, even if it is ordered.
        return _of_arrow(column.array.__arrow_array__(), name, keeps_order=False)
    is_numpy = isinstance(dtype, np.dtype) and (dtype.kind in "iuO" or not dtype.isnative)
    if is_numpy or isinstance(dtype, pd.SparseDtype):
        # Our table is several times faster for integers. pandas 2 compares text only up to a NUL,
        # and pandas factorises neither big-endian data nor sparse objects.
        return of_numpy(column.to_numpy(), name)
    if isinstance(dtype, pd.StringDtype) and dtype.storage == "python":
        return of_objects(column.to_numpy().tolist(), name)
    places, distinct = column.factorize(sort=True)
    return of_places(places, np.asarray(distinct))


def _of_polars(labels: Any, name: str) -> Coded:
    import polars as pl

    require_one_column(np.shape(labels), name)
    labels = labels.to_series() if is_frame(labels) else labels
    if labels.null_count():
        return _of_polars(labels.drop_nulls(), name).among(labels.is_not_null().to_numpy())
    dtype = labels.dtype
    if dtype == pl.Struct:
        return compound([_of_polars(field, name) for field in labels.struct.unnest()])
    if dtype.is_nested() or dtype == pl.Object or not len(labels):
        return of_objects(labels.to_list(), name)
    is_wide = "128" in dtype.base_type().__name__
    if dtype.is_float() or (dtype.is_integer() and not is_wide):
        return of_numpy(labels.to_numpy(), name)

    # These types are ordered as the integers that they are stored as.
    is_stored_in_order = dtype.is_temporal() or dtype == pl.Enum
    keys = labels.to_physical() if is_stored_in_order else labels.rank("dense")
    codes, ticks = of_integers(keys.to_numpy())
    rows = np.empty(len(ticks), np.int64)
    rows[codes] = np.arange(len(codes))
    distinct = labels.gather(rows)
    if dtype == pl.Time or (dtype == pl.Datetime and dtype.time_zone):
        # Python's times stop at microseconds, and at the year 9999. Polars compares the others
        # with their integers.
        is_fine = (dtype == pl.Time or dtype.time_unit == "ns") and (ticks % 1000).any()
        is_far = (
            dtype != pl.Time and not distinct.dt.year().is_between(2, 9998).fill_null(False).all()
        )
        return Coded(codes, ticks if is_fine or is_far else objects(distinct.to_list()))
    return Coded(codes, objects(distinct.to_list()) if is_wide else distinct.to_numpy())


def _of_arrow(labels: Any, name: str, keeps_order: bool = True) -> Coded:
    """With `keeps_order`, an ordered dictionary gives the order."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if is_frame(labels):
        require_one_column(labels.shape, name)
        labels = labels.column(0)
    if not isinstance(labels, pa.Array | pa.ChunkedArray):
        raise ArgumentError(name, f"must hold one label for each row, not {labels!r}")
    labels = pa.chunked_array([labels]) if isinstance(labels, pa.Array) else labels
    kind = labels.type
    if isinstance(kind, pa.BaseExtensionType):
        stored = pa.chunked_array([chunk.storage for chunk in labels.chunks], kind.storage_type)
        return _of_arrow(stored, name, keeps_order)
    if pa.types.is_struct(kind):
        return compound([_of_arrow(field, name, keeps_order) for field in labels.flatten()])
    if pa.types.is_dictionary(kind):
        return _of_arrow_dictionaries(labels, name, keeps_order and kind.ordered)
    if str(kind) in ("string_view", "binary_view"):
        labels = labels.cast("large_" + str(kind).removesuffix("_view"))
    if labels.null_count:
        is_there = labels.is_valid().to_numpy()
        return _of_arrow(labels.drop_null(), name, keeps_order).among(is_there)

    is_zoned = pa.types.is_timestamp(kind) and kind.tz
    if is_zoned or pa.types.is_date(kind) or pa.types.is_time(kind):
        found = of_integers(labels.cast(f"int{kind.bit_width}").to_numpy())
        ticks = pa.array(found.distinct).cast(kind)
        # Times stay integers if Python's cannot hold them, as with nanoseconds of the day.
        with contextlib.suppress(ValueError, OverflowError):
            if pa.array(times := ticks.to_pylist(), kind).equals(ticks):
                return found._replace(distinct=objects(times))
        return found
    if kind not in (pa.string(), pa.large_string()) or not len(labels):
        return of_numpy(labels.to_numpy(), name)
    # That spares a Python string for each row.
    distinct = labels.unique()
    distinct = distinct.take(pc.sort_indices(distinct))
    codes = pc.index_in(labels, value_set=distinct).to_numpy().astype(np.intp)
    return Coded(codes, objects(distinct.to_pylist()))


def _of_arrow_dictionaries(labels: Any, name: str, is_ordered: bool) -> Coded:
    """Each chunk has its own dictionary, and together they may outgrow the type of the indices."""
    import pyarrow as pa

    entries = pa.chunked_array([each.dictionary for each in labels.chunks], labels.type.value_type)
    found = _of_arrow(entries, name)
    if is_ordered:
        _, firsts = np.unique(found.codes[found.codes != MISSING], return_index=True)
        found = found.in_order(np.argsort(firsts))
    places, start = [np.zeros(0, np.int64)], 0
    for chunk in labels.chunks:
        own = chunk.indices.cast(pa.int64()).fill_null(MISSING).to_numpy()
        places.append(np.where(own == MISSING, MISSING, own + start))
        start += len(chunk.dictionary)
    return found.at(np.concatenate(places))
