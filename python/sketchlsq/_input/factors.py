"""The factors of a product design, and the weights of its cells."""

import math
from collections.abc import Iterable
from typing import Any

from .. import _bridge
from .._errors import ArgumentError, ArgumentTypeError
from .._types import Array
from .arrays import as_array, as_weights
from .checks import require_finite


def as_factors(factors: Any) -> list[Array]:
    if not isinstance(factors, Iterable):
        raise ArgumentTypeError("factors", f"must be a sequence of matrices, not {factors!r}")
    arrays = [as_array(factor, f"factors[{i}]") for i, factor in enumerate(factors)]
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
