"""NumPy arrays of any dtype, in one that the kernels can read."""

import numpy as np

from .. import _bridge
from .._errors import ArgumentTypeError
from .._types import Array
from .kinds import FLOAT32, FLOAT64, working_dtype


def in_working_dtype(array: Array, name: str) -> Array:
    """Aligned, and `array` itself whenever possible."""
    if (array.dtype is FLOAT64 or array.dtype is FLOAT32) and array.flags.aligned:
        return array
    if array.dtype.kind == "O":
        return _from_objects(array, name)
    dtype = working_dtype(array.dtype, name)
    if array.dtype == dtype and array.flags.aligned:
        return array
    _bridge.ensure_available(float(array.size) * dtype.itemsize)
    return array.astype(dtype)


def _from_objects(array: Array, name: str) -> Array:
    is_complex = False
    for position, entry in enumerate(array.flat):
        if isinstance(entry, str | bytes):
            index = tuple(map(int, np.unravel_index(position, array.shape)))
            raise ArgumentTypeError(name, f"must be numeric, but holds text {entry!r} at {index}")
        is_complex = is_complex or isinstance(entry, complex | np.complexfloating)
    try:
        return array.astype(np.complex128 if is_complex else np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ArgumentTypeError(name, f"must be an array of numbers: {error}") from error
