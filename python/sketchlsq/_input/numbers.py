"""NumPy arrays of any dtype, in one that the kernels can read."""

import numbers
from typing import Any

import numpy as np

from .. import _bridge
from .._errors import ArgumentError, ArgumentTypeError, TextError
from .._report import warn
from .._types import Array
from .checks import first_place
from .files import require_whole_file
from .kinds import FLOAT32, FLOAT64, working_dtype

#: Above this, not every integer is a float64.
_EXACT = 2**53
#: The fraction of a column's spread that rounding may take without a warning.
_NEGLIGIBLE = 1e-6


def in_working_dtype(array: Array, name: str) -> Array:
    """Aligned, and `array` itself whenever possible. A missing object becomes NaN."""
    if array.base is not None:
        require_whole_file(array, name)
    if (array.dtype is FLOAT64 or array.dtype is FLOAT32) and array.flags.aligned:
        return array
    if array.dtype.kind == "O":
        return _from_objects(array, name)
    dtype = working_dtype(array.dtype, name)
    if array.dtype == dtype and array.flags.aligned:
        return array

    _bridge.ensure_available(float(array.size) * dtype.itemsize)
    with np.errstate(over="ignore", under="ignore"):
        converted = array.astype(dtype)
    if array.dtype.itemsize > dtype.itemsize:
        _require_in_range(array, converted, name)
        _warn_if_rounded(array.real, converted.real, name)
    elif array.dtype.kind in "iu" and array.dtype.itemsize == 8:
        _warn_if_integers_are_rounded(array, converted, name)
    return converted


def masked_as_nan(value: Any, name: str) -> Any:
    """A masked array of numbers as a plain one. Anything else is returned as it is."""
    if not isinstance(value, np.ma.MaskedArray) or value.dtype.kind not in "biufcO":
        return value
    mask = np.ma.getmask(value)
    return np.where(mask, np.nan, in_working_dtype(value.filled(0), name)) if mask.any() else value


def _from_objects(array: Array, name: str) -> Array:
    types = set(map(type, array.flat))

    def marked(*kinds: Any) -> Array:
        return np.array([isinstance(entry, kinds) for entry in array.flat]).reshape(array.shape)

    def holds(*kinds: Any) -> bool:
        return any(issubclass(each, kinds) for each in types)

    # NumPy would parse text, and take a date, even a missing one, for a count of ticks.
    for kinds, error, what in [
        ((str, bytes), TextError, "text"),
        ((np.datetime64, np.timedelta64), ArgumentTypeError, "a time"),
    ]:
        if holds(*kinds):
            found = marked(*kinds)
            held = f"{what} {array[found][0]!r} at {first_place(found)}"
            raise error(name, f"must be numeric, but holds {held}")

    missing = [each for each in types if each.__name__ in ("NoneType", "NAType", "MaskedConstant")]
    if missing:
        array = np.where(marked(*missing), np.nan, array)
    try:
        with np.errstate(over="ignore", under="ignore"):
            converted = array.astype(complex if holds(complex, np.complexfloating) else float)
    except (TypeError, ValueError, OverflowError) as error:
        raise ArgumentTypeError(name, f"must be an array of numbers: {error}") from error

    if not types <= {float, complex, *missing}:
        _require_in_range(array, converted, name)
    if holds(numbers.Integral) and converted.dtype.kind == "f":
        _warn_if_objects_are_rounded(array, converted, name)
    return converted


def _require_in_range(array: Array, converted: Array, name: str) -> None:
    suspects = (np.abs(converted) < np.finfo(float).tiny) | np.isinf(converted)
    lost = np.zeros(array.shape, bool)
    lost[suspects] = array[suspects] != converted[suspects].astype(array.dtype)
    if lost.any():
        raise ArgumentError(
            name,
            f"{array[lost][0]!s} at {first_place(lost)} would underflow or overflow in float64; "
            "rescale the data",
        )


def _warn_if_objects_are_rounded(array: Array, converted: Array, name: str) -> None:
    """Column by column, among the entries that are integers."""
    if array.ndim == 0 or not (np.abs(converted) >= _EXACT).any():
        return
    for column in array.reshape(len(array), -1).T:
        whole = [int(each) for each in column if isinstance(each, numbers.Integral)]
        if _warn_if_integers_are_rounded(np.array(whole, object), np.array(whole, float), name):
            return


def _warn_if_integers_are_rounded(array: Array, converted: Array, name: str) -> bool:
    if converted.size and max(converted.max(), -converted.min()) >= _EXACT:
        # Heights above a column's least entry fit in 64 bits, and are exact where they are small.
        rows = np.atleast_1d(array)
        heights = rows - rows.min(axis=0)
        heights = heights if rows.dtype.kind == "O" else heights.astype(np.uint64)
        rounded = np.atleast_1d(converted)
        return _warn_if_rounded(heights.astype(float), rounded - rounded.min(axis=0), name)
    return False


def _warn_if_rounded(exact: Array, rounded: Array, name: str) -> bool:
    """Rounding a column matters if its mean is far above its spread. Says whether it warned."""
    if exact.size == 0 or exact.ndim == 0:
        return False
    with np.errstate(all="ignore"):
        spread, error = np.ptp(exact, axis=0), np.ptp(exact - rounded, axis=0)
    if is_rounded := bool((error > _NEGLIGIBLE * spread).any()):
        warn(
            f"{name}: its values differ only in digits that float64 cannot hold; "
            "subtract their common level first",
            UserWarning,
        )
    return is_rounded
