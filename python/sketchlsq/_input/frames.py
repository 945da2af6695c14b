"""pandas and Polars frames and series, read without importing either library."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._errors import ArgumentError, ArgumentTypeError
from .._types import Array
from .kinds import FLOAT32, FLOAT64
from .numbers import in_working_dtype


def from_pandas(value: Any, name: str) -> Array:
    if not hasattr(value, "columns"):
        if value.dtype.kind in "biufc" and not isinstance(value.dtype, np.dtype):
            narrow = getattr(value.dtype, "numpy_dtype", None) == FLOAT32
            dtype = np.complex128 if value.dtype.kind == "c" else FLOAT32 if narrow else FLOAT64
            return np.asarray(value.to_numpy(dtype=dtype, na_value=np.nan))
        if value.dtype.kind == "O":
            return in_working_dtype(value.to_numpy(dtype=object, na_value=np.nan), name)
        return in_working_dtype(value.to_numpy(), name)
    dtypes = set(value.dtypes)
    if len(dtypes) <= 1 and all(isinstance(d, np.dtype) and d.kind in "biufc" for d in dtypes):
        return np.asarray(value.to_numpy())
    return _side_by_side(from_pandas, value.items(), name)


def from_polars(value: Any, name: str) -> Array:
    if not hasattr(value, "to_numpy"):
        raise ArgumentTypeError(name, "a lazy frame must be collected first")
    if not hasattr(value, "columns"):
        if not (value.dtype.is_numeric() or value.dtype.to_python() is bool):
            raise ArgumentTypeError(name, f"must be numeric, but has type {value.dtype}")
        return np.asarray((value if value.dtype.is_float() else value.cast(float)).to_numpy())
    if not value.columns:
        return np.empty(value.shape)
    return _side_by_side(from_polars, zip(value.columns, value, strict=True), name)


def _side_by_side(
    read: Callable[[Any, str], Array], columns: Iterable[tuple[Any, Any]], name: str
) -> Array:
    arrays = []
    for label, column in columns:
        try:
            arrays.append(read(column, name))
        except ArgumentError as error:
            raise error.within(f"column {label!r}") from None
    return np.array(arrays).T
