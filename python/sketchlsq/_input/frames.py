"""pandas, Polars and Arrow frames and columns. A null becomes NaN."""

import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import sparse

from .._errors import ArgumentError, ArgumentTypeError, TextError
from .._types import Array
from .kinds import is_a, is_arrow_scalar, is_frame, library_of
from .numbers import in_working_dtype

_STREAM = "pass its batches to lstsq_stream or StreamSolver.push"


def require_in_memory(value: Any, name: str) -> None:
    """Refuses those of the libraries' objects that stand for data, with the call that reads it."""
    library, kind = library_of(value), type(value).__name__
    if is_a(value, "polars", "LazyFrame"):
        raise ArgumentTypeError(
            name,
            "a lazy frame must be collected first, by its collect(). If it does not fit in memory, "
            f"{_STREAM}, as from its collect_batches()",
        )
    if library == "polars" and not is_a(value, "polars", "DataFrame", "Series"):
        raise ArgumentTypeError(name, f"a Polars {kind} holds no data; select it from its frame")
    if is_a(value, "xarray", "Dataset"):
        raise ArgumentTypeError(
            name, "an xarray Dataset is not an array; pick a variable, or use its to_dataarray()"
        )
    in_memory = ("Array", "ChunkedArray", "RecordBatch", "Scalar", "Table", "Tensor")
    if library == "pyarrow" and not is_a(value, "pyarrow", *in_memory):
        how = next(
            (each for each in ("read_all", "to_table") if hasattr(type(value), each)), "read"
        )
        raise ArgumentTypeError(
            name,
            f"an Arrow {kind} must be read first, as by its {how}(). If it does not fit in memory, "
            + _STREAM,
        )


def from_pandas(value: Any, name: str) -> Array:
    if not is_frame(value):
        return _from_pandas_column(value, name)
    dtypes = set(value.dtypes)
    if len(dtypes) <= 1 and all(isinstance(d, np.dtype) and d.kind in "biufc" for d in dtypes):
        return np.asarray(value.to_numpy())
    return _side_by_side(_from_pandas_column, value.items(), len(value), name)


def sparse_from_pandas(frame: Any, name: str) -> Any:
    """A CSC array, if most columns of `frame` are sparse and filled with zero. Otherwise None."""
    if not is_frame(frame):
        return None
    fills = (getattr(dtype, "fill_value", None) for dtype in frame.dtypes)
    are_sparse = [isinstance(fill, numbers.Number | np.bool_) and fill == 0 for fill in fills]
    if 2 * sum(are_sparse) <= len(are_sparse):
        return None

    rows, values = [], []
    for (label, column), is_sparse in zip(frame.items(), are_sparse, strict=True):
        try:
            if is_sparse:
                rows.append(column.array.sp_index.indices)
                values.append(in_working_dtype(column.array.sp_values, name))
            else:
                rows.append(np.arange(len(frame)))
                values.append(_from_pandas_column(column, name))
        except ArgumentError as error:
            raise error.within(f"column {label!r}") from None
    if any(each.ndim > 1 for each in values):
        return None
    offsets = np.cumsum([0, *map(len, rows)])
    return sparse.csc_array((np.concatenate(values), np.concatenate(rows), offsets), frame.shape)


def _from_pandas_column(column: Any, name: str) -> Array:
    import pandas as pd

    if not isinstance(column, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        raise ArgumentTypeError(name, f"cannot be read as an array: it is {column!r}")
    dtype = column.dtype
    if isinstance(dtype, pd.ArrowDtype):
        return from_arrow(pd.array(column, copy=False).__arrow_array__(), name)
    is_there = ~np.asarray(column.isna()) if not isinstance(dtype, np.dtype) else None
    if isinstance(dtype, pd.CategoricalDtype) and dtype.categories.dtype.kind in "biufc":
        return _with_nulls(np.asarray(column[is_there]), is_there, name)
    if dtype.kind == "O":
        entries = column.to_numpy(dtype=object, na_value=np.nan)
        first = next((entry for entry in entries if entry is not np.nan), None)
        if isinstance(first, list | tuple | np.ndarray):
            return _from_vectors(entries, name)
        return in_working_dtype(entries, name)
    if is_there is None or dtype.kind not in "biufc" or is_there.all():
        return in_working_dtype(np.asarray(column.to_numpy()), name)
    return _with_nulls(np.asarray(column[is_there].to_numpy()), is_there, name)


def _with_nulls(present: Array, is_there: Any, name: str) -> Array:
    """The libraries would fill in NaN before we could see whether integers fit in float64."""
    present = in_working_dtype(present, name)
    if is_there.all():
        return present
    whole = np.full((len(is_there), *present.shape[1:]), np.nan, present.dtype)
    whole[is_there] = present
    return whole


def _from_vectors(entries: Array, name: str) -> Array:
    is_there = np.array([np.ndim(entry) > 0 for entry in entries])
    flat = in_working_dtype(np.concatenate(list(entries[is_there])), name)
    return _in_rows(flat, np.array(list(map(len, entries[is_there]))), is_there, name)


def from_polars(value: Any, name: str) -> Array:
    if is_frame(value):
        return _side_by_side(from_polars, zip(value.columns, value, strict=True), len(value), name)

    kind = value.dtype.base_type().__name__
    if kind in ("Array", "List"):
        present = value.drop_nulls()
        is_fixed = kind == "Array"
        lengths = np.full(len(present), value.dtype.size) if is_fixed else present.list.len()
        lengths = np.asarray(lengths)
        flat = from_polars(present.filter(lengths > 0).explode(), name)
        return _in_rows(flat, lengths, value.is_not_null().to_numpy(), name)
    if not (value.dtype.is_numeric() or kind in ("Boolean", "Null")):
        error = TextError if kind == "String" else ArgumentTypeError
        raise error(name, f"must be numeric, but has type {value.dtype}")
    if kind in ("Int64", "UInt64", "Int128", "UInt128"):
        present = value.drop_nulls()
        exact = np.array(present.to_list(), object) if "128" in kind else present.to_numpy()
        return _with_nulls(exact, value.is_not_null().to_numpy(), name)
    return in_working_dtype(
        (value if value.dtype.is_float() else value.cast(float)).to_numpy(), name
    )


def from_arrow(value: Any, name: str) -> Array:
    import pyarrow as pa

    if is_frame(value):
        # An extension type that is not registered here leaves only its name.
        for field in value.schema:
            if kind := (field.metadata or {}).get(b"ARROW:extension:name"):
                raise _not_numeric(kind.decode(), name).within(f"column {field.name!r}")
        columns = zip(value.column_names, value.columns, strict=True)
        return _side_by_side(from_arrow, columns, len(value), name)
    if isinstance(value, pa.ChunkedArray):
        chunks = [from_arrow(chunk, name) for chunk in value.chunks if len(chunk)]
        if len({chunk.shape[1:] for chunk in chunks}) > 1:
            return from_arrow(value.combine_chunks(), name)
        return chunks[0] if len(chunks) == 1 else np.concatenate(chunks or [np.empty(0)])
    if not isinstance(value, pa.Array):
        return np.asarray(value.as_py() if is_arrow_scalar(value) else value.to_numpy())

    if isinstance(value, pa.ExtensionArray):
        return _from_extension(value, name)
    if isinstance(value, pa.DictionaryArray):
        return from_arrow(value.dictionary_decode(), name)
    if hasattr(type(value), "value_lengths") and not isinstance(value, pa.MapArray):
        lengths = value.drop_null().value_lengths().to_numpy()
        is_there = value.is_valid().to_numpy(zero_copy_only=False)
        return _in_rows(from_arrow(value.flatten(), name), lengths, is_there, name)
    if value.null_count and pa.types.is_integer(value.type):
        is_there = value.is_valid().to_numpy(zero_copy_only=False)
        return _with_nulls(value.drop_null().to_numpy(), is_there, name)
    return in_working_dtype(value.to_numpy(zero_copy_only=False), name)


def _not_numeric(kind: str, name: str) -> ArgumentError:
    return ArgumentTypeError(name, f"must be numeric, but has the Arrow extension type {kind!r}")


def _from_extension(value: Any, name: str) -> Array:
    kind = value.type.extension_name
    if kind == "arrow.bool8":
        return np.asarray(np.abs(np.sign(from_arrow(value.storage, name))))
    if kind != "arrow.fixed_shape_tensor":
        raise _not_numeric(kind, name)
    shape, rows = value.type.shape, from_arrow(value.storage, name)
    tensors = np.broadcast_to(rows, (len(rows), math.prod(shape))).reshape(len(rows), *shape)
    return tensors.transpose(0, *(1 + axis for axis in value.type.permutation or range(len(shape))))


def _in_rows(flat: Array, lengths: Array, is_there: Array, name: str) -> Array:
    """A column of vectors, from the entries and lengths of those that are there."""
    width = int(lengths[0]) if len(lengths) else 1
    if (lengths != width).any():
        uneven = int((lengths != width).argmax())
        row = np.flatnonzero(is_there)[uneven]
        raise ArgumentError(name, f"row {row} has {lengths[uneven]} entries, not {width}")
    return _with_nulls(flat.reshape(len(lengths), width, *flat.shape[1:]), is_there, name)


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
