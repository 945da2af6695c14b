"""Any container in memory, as an array that the kernels can read."""

import math
from typing import Any

import numpy as np

from .. import _bridge
from .._errors import ArgumentError, ArgumentTypeError
from .._types import Array
from .frames import from_pandas, from_polars
from .kinds import is_sparse, library_of
from .numbers import in_working_dtype
from .sparse import as_csr


def as_array(value: Any, name: str) -> Array:
    """An aligned array of a working dtype. It is `value` itself, or a view, whenever possible."""
    return in_working_dtype(value if type(value) is np.ndarray else _unwrap(value, name), name)


def as_matrix(value: Any, name: str) -> Any:
    """`as_array`, except that a sparse value stays sparse, as a CSR array."""
    return as_csr(value, name) if is_sparse(value) else as_array(value, name)


def _unwrap(value: Any, name: str) -> Array:
    if isinstance(value, np.ma.MaskedArray) and np.ma.getmask(value).any():
        raise ArgumentError(
            name, "has masked entries; fill them, and in a fit give their rows zero `weights`"
        )
    library = library_of(value)
    if library == "pandas":
        return from_pandas(value, name)
    if library == "polars":
        return from_polars(value, name)
    if is_sparse(value):
        _bridge.ensure_available(8.0 * math.prod(value.shape))
        return np.asarray(as_csr(value, name).toarray()).reshape(value.shape)
    try:
        return np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ArgumentTypeError(name, f"cannot be read as an array: {error}") from error


def as_weights(weights: Any) -> Array:
    array = as_array(weights, "weights")
    if array.dtype.kind == "c":
        raise ArgumentTypeError("weights", "must be real, not complex")
    return np.asarray(array, dtype=np.float64, order="C")
