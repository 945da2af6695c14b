"""What kind of container, and of number, a value is."""

from typing import Any

import numpy as np
from scipy import sparse

from .._errors import ArgumentTypeError, TextError

FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


def is_sparse(value: object) -> bool:
    return type(value) is not np.ndarray and sparse.issparse(value)


def library_of(value: object) -> str:
    """The package that defines the value's type, found without importing any."""
    known = ("pandas", "polars", "pyarrow", "xarray", "sparse", "dask", "dask_expr")
    roots = (base.__module__.partition(".")[0] for base in type(value).__mro__)
    return next((root for root in roots if root in known), "")


def working_dtype(dtype: np.dtype[Any], name: str) -> np.dtype[Any]:
    """Native float32, float64, complex64 or complex128: the least that loses nothing."""
    if dtype.kind == "f":
        return FLOAT32 if dtype.itemsize <= 4 else FLOAT64
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize <= 8 else np.complex128)
    if dtype.kind in "biu":
        return FLOAT64
    if dtype.kind in "SUT":
        raise TextError(name, f"must be numeric, but holds text of dtype {dtype}")
    raise ArgumentTypeError(name, f"must be numeric, but holds values of dtype {dtype}")


def is_dask(value: object) -> bool:
    """Whether it is a Dask array or frame, or an xarray over one."""
    library = "" if type(value) is np.ndarray or value is None else library_of(value)
    if library == "xarray":
        return isinstance(getattr(value, "chunks", None), tuple)
    return library.startswith("dask") and hasattr(type(value), "ndim")


def is_sliceable(value: Any) -> bool:
    """Whether it is an array that may be larger than memory, to be read by slices of rows."""
    if isinstance(value, np.ndarray):
        return isinstance(value, np.memmap) and value.filename is not None
    if library_of(value) == "xarray":
        return not (getattr(value, "_in_memory", True) or is_dask(value))
    if library_of(value) or is_sparse(value) or isinstance(value, np.generic):
        return False
    if not all(hasattr(value, name) for name in ("shape", "dtype", "__getitem__")):
        return False
    try:
        return bool(np.dtype(value.dtype).kind != "O")
    except (TypeError, ValueError):
        return False


def is_single(dtype: np.dtype[Any]) -> bool:
    """Whether it is real or complex floating point, of single precision or less."""
    return dtype.char in "efF"
