"""Householder QR by LAPACK."""

import numpy as np
from scipy.linalg import lapack

from ._types import Array


def triangle(rows: Array, d: int) -> Array:
    """Reduce [A b], which is overwritten, to [R Qᵀb] above a row of residual norms.

    Fewer than `d` rows are returned as they are.
    """
    n, width = rows.shape
    if n < d or n == 0:
        return rows
    rows = np.asfortranarray(rows)
    a, b = rows[:, :d], rows[:, d:]
    if d > 0:
        a, t, _ = lapack.dgeqrt(min(d, 32 if d < 512 else 96), a, overwrite_a=True)
        if width > d:
            b, _ = lapack.dgemqrt(a, t, b, trans="T", overwrite_c=True)
    reduced = np.zeros((min(n, d + 1), width), order="F")
    reduced[:d, :d], reduced[:d, d:] = np.triu(a[:d]), b[:d]
    if n > d:
        reduced[d, d:] = column_norms(b[d:])
    return reduced


def column_norms(x: Array) -> Array:
    """Euclidean norms, safe from overflow and underflow of the squares."""
    with np.errstate(all="ignore"):
        largest = np.abs(x).max(axis=0, initial=0.0)
        norms: Array = largest * np.linalg.norm(x / np.where(largest > 0, largest, 1.0), axis=0)
    return norms
