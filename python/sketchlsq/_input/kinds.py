"""What kind of container, and of number, a value is.

A container is known by its type. pandas, Dask and xarray offer columns and coordinates as
attributes, so an attribute of the value itself proves nothing.
"""

import sys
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


def is_a(value: object, module: str, *classes: str) -> bool:
    """`isinstance`, for classes of a module that need not be installed."""
    loaded = sys.modules.get(module)
    return any(isinstance(value, getattr(loaded, each, ())) for each in classes)


def is_frame(value: object) -> bool:
    """Whether it is a table of named columns, in memory or in Dask."""
    libraries = ("pandas", "polars", "dask.dataframe")
    is_table = is_a(value, "pyarrow", "Table", "RecordBatch")
    return is_table or any(is_a(value, library, "DataFrame") for library in libraries)


def is_arrow_scalar(value: object) -> bool:
    """Such a scalar has a length if it holds a list."""
    return is_a(value, "pyarrow", "Scalar")


def unboxed(value: Any) -> Any:
    """An Arrow scalar as a Python one, and anything else as it is."""
    return value.as_py() if is_arrow_scalar(value) else value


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


def is_dask(value: Any) -> bool:
    """Whether it is a Dask array or frame, or an xarray over one."""
    library = "" if type(value) is np.ndarray or value is None else library_of(value)
    if library == "xarray":
        return is_a(value, "xarray", "DataArray", "Variable") and value.chunks is not None
    return library.startswith("dask") and hasattr(type(value), "ndim")


def is_sliceable(value: Any) -> bool:
    """Whether it is an array that may be larger than memory, to be read by slices of rows."""
    if isinstance(value, np.ndarray):
        return isinstance(value, np.memmap) and value.filename is not None
    if library_of(value) == "xarray":
        # xarray has no public way to ask whether an array has been read from its file.
        return hasattr(type(value), "_in_memory") and not (value._in_memory or is_dask(value))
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
