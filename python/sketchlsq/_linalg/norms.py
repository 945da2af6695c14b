"""Euclidean norms, safe from overflow and underflow of the squares."""

import math

import numpy as np

from .._types import Array


def column_norms(x: Array) -> Array:
    with np.errstate(all="ignore"):
        if x.dtype == np.float64:
            # One pass is enough unless squares have left the range of the format.
            squares = np.einsum("i...,i...->...", x, x)
            if ((squares > 1e-280) & (squares < np.inf)).all():
                return np.asarray(np.sqrt(squares))
        largest = np.abs(x).max(axis=0, initial=0.0)
        norms: Array = largest * np.linalg.norm(x / nonzero(largest), axis=0)
    return norms


def norms(tensor: Array) -> Array:
    """The norm of each right-hand side, which the last axis numbers."""
    return column_norms(tensor.reshape(math.prod(tensor.shape[:-1]), tensor.shape[-1]))


def nonzero(divisors: Array) -> Array:
    """With 1 for 0, to divide by."""
    return np.where(divisors > 0, divisors, 1.0)
