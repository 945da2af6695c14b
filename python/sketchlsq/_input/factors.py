"""The factors of a product design, and the weights of its cells."""

import math
from collections.abc import Iterable
from typing import Any

from .. import _bridge
from .._errors import ArgumentError, ArgumentTypeError
from .._types import Array
from .arrays import Nulls, as_array, as_weights
from .checks import require_finite
from .labels import labels_of, warn_if_reordered
from .together import gathered


def as_grid(factors: Any, b: Any, weights: Any = None) -> tuple[list[Array], Any, Any]:
    """The checked factors, with `b` and `weights` in memory and their labels compared."""
    if not isinstance(factors, Iterable):
        raise ArgumentTypeError("factors", f"must be a sequence of matrices, not {factors!r}")
    named = {f"factors[{i}]": factor for i, factor in enumerate(factors)}
    named = gathered(named | {"b": b, "weights": weights})
    cells = {name: named.pop(name) for name in ("b", "weights")}
    for axis, (name, factor) in enumerate(named.items()):
        along = {each: labels_of(value, axis) for each, value in cells.items()}
        warn_if_reordered({name: labels_of(factor), **along}, f"along axis {axis}, ")
    return _as_factors(named), cells["b"], cells["weights"]


def _as_factors(named: dict[str, Any]) -> list[Array]:
    arrays = [as_array(factor, name, Nulls.AS_NAN) for name, factor in named.items()]
    if len(arrays) < 2:
        raise ArgumentError("factors", f"needs two or more matrices, not {len(arrays)}; see lstsq")
    for i, array in enumerate(arrays):
        if array.ndim != 2:
            raise ArgumentError(f"factors[{i}]", f"must be a matrix, but has shape {array.shape}")
        require_finite(array, f"factors[{i}]")
    return arrays


def as_cell_weights(weights: Any, dims: tuple[int, ...]) -> Array:
    array = as_weights(weights)
    if array.shape not in (dims, (math.prod(dims),)):
        raise ArgumentError(
            "weights", f"must have shape {dims} or ({math.prod(dims)},), not {array.shape}"
        )
    _bridge.check_weights(array, 0)
    return array.reshape(dims)
