"""Widening to double precision."""

import numpy as np

from .._types import Array


def in_double(array: Array) -> Array:
    """As float64 or complex128. It is `array` itself if that is one already."""
    return array.astype(np.promote_types(array.dtype, np.float64), copy=False)
