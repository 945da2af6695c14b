"""pandas, Polars and Arrow frames and columns. A null becomes NaN."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._errors import ArgumentError, ArgumentTypeError, TextError
from .._types import Array
from .kinds import FLOAT32, FLOAT64, is_dask, library_of
from .numbers import in_working_dtype

#: The names that the libraries give to types that may hold float32 or less.
_MAY_BE_SINGLE = re.compile(r"float(16|32|\b)|object", re.IGNORECASE)


def from_pandas(value: Any, name: str) -> Array:
    if not hasattr(type(value), "columns"):
        return _from_pandas_column(value, name)
    dtypes = set(value.dtypes)
    if len(dtypes) <= 1 and all(isinstance(d, np.dtype) and d.kind in "biufc" for d in dtypes):
        return np.asarray(value.to_numpy())
    return _side_by_side(_from_pandas_column, value.items(), len(value), name)


def _from_pandas_column(column: Any, name: str) -> Array:
    dtype = getattr(column, "dtype", None)
    if dtype is None:
        raise ArgumentTypeError(name, f"cannot be read as an array: it is {column!r}")
    if hasattr(dtype, "pyarrow_dtype"):
        return from_arrow(getattr(column, "array", column).__arrow_array__(), name)
    if dtype.kind == "O":
        entries = column.to_numpy(dtype=object, na_value=np.nan)
        if len(entries) and isinstance(entries[0], list | tuple | np.ndarray):
            return _from_vectors(entries, name)
        return in_working_dtype(entries, name)
    if isinstance(dtype, np.dtype) or dtype.kind not in "biufc" or not column.isna().any():
        return in_working_dtype(np.asarray(column.to_numpy()), name)
    narrow = getattr(dtype, "numpy_dtype", None) == FLOAT32
    held = np.complex128 if dtype.kind == "c" else FLOAT32 if narrow else FLOAT64
    return np.asarray(column.to_numpy(dtype=held, na_value=np.nan))


def _from_vectors(entries: Array, name: str) -> Array:
    is_there = np.array([np.ndim(entry) > 0 for entry in entries])
    flat = in_working_dtype(np.concatenate(list(entries[is_there])), name)
    return _in_rows(flat, np.array(list(map(len, entries[is_there]))), is_there, name)


def from_polars(value: Any, name: str) -> Array:
    if not hasattr(value, "to_numpy"):
        raise ArgumentTypeError(name, "a lazy frame must be collected first")
    if hasattr(value, "columns"):
        return _side_by_side(from_polars, zip(value.columns, value, strict=True), len(value), name)

    kind = value.dtype.base_type().__name__
    if kind in ("Array", "List"):
        present = value.drop_nulls()
        lengths = (present.arr if kind == "Array" else present.list).len().to_numpy()
        flat = from_polars(present.filter(lengths > 0).explode(), name)
        return _in_rows(flat, lengths, value.is_not_null().to_numpy(), name)
    if not (value.dtype.is_numeric() or kind in ("Boolean", "Null")):
        error = TextError if kind == "String" else ArgumentTypeError
        raise error(name, f"must be numeric, but has type {value.dtype}")
    is_native = value.dtype.is_float() or (kind in ("Int64", "UInt64") and not value.has_nulls())
    return in_working_dtype((value if is_native else value.cast(float)).to_numpy(), name)


def from_arrow(value: Any, name: str) -> Array:
    import pyarrow as pa

    if hasattr(value, "column_names"):
        columns = zip(value.column_names, value.columns, strict=True)
        return _side_by_side(from_arrow, columns, len(value), name)
    if isinstance(value, pa.ChunkedArray):
        chunks = [from_arrow(chunk, name) for chunk in value.chunks if len(chunk)]
        if len({chunk.shape[1:] for chunk in chunks}) > 1:
            return from_arrow(value.combine_chunks(), name)
        return chunks[0] if len(chunks) == 1 else np.concatenate(chunks or [np.empty(0)])
    if not isinstance(value, pa.Array):
        return np.asarray(value.as_py() if isinstance(value, pa.Scalar) else value.to_numpy())

    if isinstance(value, pa.ExtensionArray):
        return from_arrow(value.storage, name)
    if isinstance(value, pa.DictionaryArray):
        return from_arrow(value.dictionary_decode(), name)
    if hasattr(value, "value_lengths") and not isinstance(value, pa.MapArray):
        lengths = value.drop_null().value_lengths().to_numpy()
        is_there = value.is_valid().to_numpy(zero_copy_only=False)
        return _in_rows(from_arrow(value.flatten(), name), lengths, is_there, name)
    return in_working_dtype(value.to_numpy(zero_copy_only=False), name)


def single_columns(frame: Any, d: int) -> Array | None:
    """Marks which of a frame's `d` columns are float32. None unless some are and some are not."""
    frame = frame._meta_nonempty if is_dask(frame) and hasattr(frame, "_meta_nonempty") else frame
    library = library_of(frame)
    read: Callable[[Any, str], Array]
    if library == "pandas" and hasattr(type(frame), "columns"):
        types, read = frame.dtypes, _from_pandas_column
    elif library == "polars" and hasattr(frame, "columns"):
        types, read = frame.dtypes, from_polars
    elif library == "pyarrow" and hasattr(frame, "column_names"):
        types, read = frame.schema.types, from_arrow
    else:
        return None
    if len(types := set(types)) < 2 or not any(_MAY_BE_SINGLE.search(str(each)) for each in types):
        return None

    # The first row shows each column's dtype, and its width if it holds vectors.
    if library == "pandas":
        columns = (column for _, column in frame.iloc[:1].items())
    else:
        columns = frame.slice(0, 1).columns if library == "pyarrow" else frame.head(1)
    heads = [read(column, "a") for column in columns]
    marks = np.array([head.dtype == FLOAT32 for head in heads for _ in range(head.size)], bool)
    return marks if len(marks) == d and 0 < marks.sum() < d else None


def _in_rows(flat: Array, lengths: Array, is_there: Array, name: str) -> Array:
    """A column of vectors, from the entries and lengths of those that are there."""
    width = int(lengths[0]) if len(lengths) else 1
    if (lengths != width).any():
        uneven = int((lengths != width).argmax())
        row = np.flatnonzero(is_there)[uneven]
        raise ArgumentError(name, f"row {row} has {lengths[uneven]} entries, not {width}")
    rows = flat.reshape(len(lengths), width, *flat.shape[1:])
    if is_there.all():
        return rows
    whole = np.full((len(is_there), *rows.shape[1:]), np.nan, rows.dtype)
    whole[is_there] = rows
    return whole


def _side_by_side(
    read: Callable[[Any, str], Array], columns: Iterable[tuple[Any, Any]], rows: int, name: str
) -> Array:
    lines = []
    for label, column in columns:
        try:
            array = read(column, name)
            if array.ndim > 2:
                raise ArgumentError(name, "holds matrices, not numbers or vectors")
        except ArgumentError as error:
            raise error.within(f"column {label!r}") from None
        lines.append(np.atleast_2d(array.T))
    return np.concatenate(lines).T if lines else np.empty((rows, 0))
