"""Arguments with an entry for each column of A: penalties and bounds."""

from typing import Any, NamedTuple

import numpy as np

from .. import _bridge
from .._bridge import Settings
from .._errors import ArgumentError, ArgumentTypeError
from .._types import Array
from .arrays import Nulls, as_array
from .kinds import is_a, is_arrow_scalar, library_of, unboxed
from .names import Axis, axis_of, warn_if_unpaired
from .scalars import as_float


class Box(NamedTuple):
    """A side that is one number is only broadcast, so that it takes no memory."""

    lower: Array
    upper: Array


def is_vector(value: Any) -> bool:
    if library_of(value) == "pyarrow":
        return not is_arrow_scalar(value)
    return (
        isinstance(value, list | tuple | range)
        or getattr(value, "ndim", len(getattr(value, "shape", ()))) > 0
    )


def _for_each_column(value: Any, name: str, d: int, columns: Axis | None) -> Array:
    if not is_vector(value):
        return np.broadcast_to(as_float(value, name), d)
    warn_if_unpaired({"a.columns": columns, name: axis_of(value)}, unit="column")
    array = as_array(value, name, Nulls.AS_NAN)
    if array.dtype.kind == "c":
        raise ArgumentTypeError(name, "must be real, not complex")
    if array.shape != (d,):
        raise ArgumentError(
            name,
            f"must be a number, or one for each of a's {d} columns, not of shape {array.shape}",
        )
    return np.array(array, dtype=np.float64)


def with_ridge(settings: Settings, ridge: Any, d: int, columns: Axis | None = None) -> Settings:
    """Adds a vector `ridge`, which `checked_settings` has left out."""
    if not is_vector(ridge):
        return settings
    ridges = _for_each_column(ridge, "ridge", d, columns)
    if (ridges == ridges[:1]).all():
        settings = settings._replace(ridge=float(ridges[0]) if d else 0.0)
    else:
        settings = settings._replace(ridges=ridges)
    _bridge.check_options(settings)
    return settings


def as_box(bounds: Any, d: int, columns: Axis | None = None) -> Box | None:
    """None if nothing is bounded. The crate checks their values."""
    if is_a(bounds, "scipy.optimize", "LinearConstraint", "NonlinearConstraint"):
        raise ArgumentTypeError(
            "bounds", f"must bound each coefficient; a {type(bounds).__name__} is not supported"
        )
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        # These name the sides, as attributes or as columns. `scipy.optimize.Bounds` holds a number
        # as a vector of one.
        bounds = [side.item() if np.size(side) == 1 else side for side in (bounds.lb, bounds.ub)]
    try:
        lower, upper = map(unboxed, bounds)
    except (TypeError, ValueError):
        raise ArgumentError("bounds", "must be a pair (lower, upper)") from None
    lower = _for_each_column(-np.inf if lower is None else lower, "bounds", d, columns)
    upper = _for_each_column(np.inf if upper is None else upper, "bounds", d, columns)
    is_open = lower.max(initial=-np.inf) == -np.inf and upper.min(initial=np.inf) == np.inf
    return None if is_open else Box(lower, upper)
