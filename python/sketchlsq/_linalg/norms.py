"""Euclidean norms, safe from overflow and underflow of the squares."""

import math

import numpy as np

from .._types import Array


def column_norms(x: Array) -> Array:
    with np.errstate(all="ignore"):
        largest = np.abs(x).max(axis=0, initial=0.0)
        norms: Array = largest * np.linalg.norm(x / np.where(largest > 0, largest, 1.0), axis=0)
    return norms


def norms(tensor: Array) -> Array:
    """The norm of each right-hand side, which the last axis numbers."""
    return column_norms(tensor.reshape(math.prod(tensor.shape[:-1]), tensor.shape[-1]))
