"""The one place where whatever people pass becomes an array that the kernels can read."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from . import _core
from ._scalars import ArgumentTypeError
from ._types import Array

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


def is_sparse(value: object) -> bool:
    return type(value) is not np.ndarray and sparse.issparse(value)


def library_of(value: object) -> str:
    """The package that defines the value's type, found without importing any."""
    known = ("pandas", "polars", "dask", "dask_expr")
    roots = (base.__module__.partition(".")[0] for base in type(value).__mro__)
    return next((root for root in roots if root in known), "")


def working_dtype(dtype: np.dtype[Any], name: str) -> np.dtype[Any]:
    """Native float32, float64, complex64 or complex128: the least that loses nothing."""
    if dtype.kind == "f":
        return _FLOAT32 if dtype.itemsize <= 4 else _FLOAT64
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize <= 8 else np.complex128)
    if dtype.kind in "biu":
        return _FLOAT64
    held = "text" if dtype.kind in "SUT" else "values"
    raise ArgumentTypeError(f"{name}: must be numeric, but holds {held} of dtype {dtype}")


def as_array(value: Any, name: str) -> Array:
    """An aligned array of a working dtype. It is `value` itself, or a view, whenever possible."""
    if type(value) is not np.ndarray:
        value = _unwrap(value, name)
    array: Array = value
    if (array.dtype is _FLOAT64 or array.dtype is _FLOAT32) and array.flags.aligned:
        return array
    if array.dtype.kind == "O":
        return _from_objects(array, name)
    dtype = working_dtype(array.dtype, name)
    if array.dtype == dtype and array.flags.aligned:
        return array
    _core.ensure_available(float(array.size) * dtype.itemsize)
    return array.astype(dtype)


def _unwrap(value: Any, name: str) -> Array:
    if isinstance(value, np.ma.MaskedArray) and np.ma.getmask(value).any():
        raise ValueError(
            f"{name}: has masked entries; fill them, and in a fit give their rows zero `weights`"
        )
    library = library_of(value)
    if library == "pandas":
        return _from_pandas(value, name)
    if library == "polars":
        return _from_polars(value, name)
    if is_sparse(value):
        from ._sparse import as_csr

        _core.ensure_available(8.0 * math.prod(value.shape))
        return np.asarray(as_csr(value, name).toarray()).reshape(value.shape)
    try:
        return np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ArgumentTypeError(f"{name}: cannot be read as an array: {error}") from error


def _from_objects(array: Array, name: str) -> Array:
    is_complex = False
    for position, entry in enumerate(array.flat):
        if isinstance(entry, str | bytes):
            index = tuple(map(int, np.unravel_index(position, array.shape)))
            raise ArgumentTypeError(f"{name}: must be numeric, but holds text {entry!r} at {index}")
        is_complex = is_complex or isinstance(entry, complex | np.complexfloating)
    try:
        return array.astype(np.complex128 if is_complex else np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ArgumentTypeError(f"{name}: must be an array of numbers: {error}") from error


def _from_pandas(value: Any, name: str) -> Array:
    if not hasattr(value, "columns"):
        if value.dtype.kind in "biufc" and not isinstance(value.dtype, np.dtype):
            narrow = getattr(value.dtype, "numpy_dtype", None) == _FLOAT32
            dtype = np.complex128 if value.dtype.kind == "c" else _FLOAT32 if narrow else _FLOAT64
            return np.asarray(value.to_numpy(dtype=dtype, na_value=np.nan))
        if value.dtype.kind == "O":
            return as_array(value.to_numpy(dtype=object, na_value=np.nan), name)
        return as_array(value.to_numpy(), name)
    dtypes = set(value.dtypes)
    if len(dtypes) <= 1 and all(isinstance(d, np.dtype) and d.kind in "biufc" for d in dtypes):
        return np.asarray(value.to_numpy())
    columns = [_from_pandas(column, f"{name}: column {label!r}") for label, column in value.items()]
    return np.array(columns).T


def _from_polars(value: Any, name: str) -> Array:
    if not hasattr(value, "to_numpy"):
        raise ArgumentTypeError(f"{name}: a lazy frame must be collected first")
    if not hasattr(value, "columns"):
        if not (value.dtype.is_numeric() or value.dtype.to_python() is bool):
            raise ArgumentTypeError(f"{name}: must be numeric, but has type {value.dtype}")
        return np.asarray((value if value.dtype.is_float() else value.cast(float)).to_numpy())
    columns = [_from_polars(column, f"{name}: column {column.name!r}") for column in value]
    return np.array(columns).T if columns else np.empty(value.shape)


def as_weights(weights: Any) -> Array:
    array = as_array(weights, "weights")
    if array.dtype.kind == "c":
        raise ArgumentTypeError("weights: must be real, not complex")
    return np.asarray(array, dtype=np.float64, order="C")


def require_finite(array: Array, name: str, ignored: Array | None = None, start: int = 0) -> None:
    """`ignored` marks entries by their leading indices, and `start` numbers the first row."""
    bad = ~np.isfinite(array)
    if ignored is not None:
        bad[ignored] = False
    if bad.any():
        first, *rest = map(int, np.unravel_index(bad.argmax(), bad.shape))
        where = f"row {first + start}" + "".join(f", column {column}" for column in rest)
        raise ValueError(f"{name}: NaN or infinity at {where if len(rest) < 2 else (first, *rest)}")
