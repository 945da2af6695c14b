"""Householder QR by LAPACK."""

import numpy as np
from scipy.linalg import lapack

from ._types import Array

#: Rows times d² that LAPACK factors in under a second.
_BRIEF = 10**10
#: Rows to factor at a time. In longer sums, the rounding of like terms adds up and blurs the rank.
BLOCK_ROWS = 2048
#: The precision of a triangle or sketch whose rows are no longer there to check its rank against.
SUMMARY_EPSILON = 1e-14


def triangle(rows: Array, d: int) -> Array:
    """Reduce [A b], which is overwritten, to [R Qᵀb] above a row of residual norms.

    Fewer than `d` rows are returned as they are.
    """
    n, width = rows.shape
    if n < d or n == 0:
        return rows
    a, b = (_in_steps if n * d * d > _BRIEF else _at_once)(np.asfortranarray(rows), d)
    reduced = np.zeros((min(n, d + 1), width), order="F")
    reduced[:d, :d], reduced[:d, d:] = np.triu(a[:d]), b[:d]
    if n > d:
        reduced[d, d:] = column_norms(b[d:])
    return reduced


def _at_once(rows: Array, d: int) -> tuple[Array, Array]:
    a, b = rows[:, :d], rows[:, d:]
    if d > 0:
        a, t, _ = lapack.dgeqrt(min(d, 32 if d < 512 else 96), a, overwrite_a=True)
        if b.size:
            b, _ = lapack.dgemqrt(a, t, b, trans="T", overwrite_c=True)
    return a, b


def _in_steps(rows: Array, d: int) -> tuple[Array, Array]:
    """Fold a few rows at a time into the triangle, since Ctrl-C cannot stop a LAPACK call."""
    height = max(_BRIEF // (d * d), 64)
    r, top, rests = np.zeros((d, d), order="F"), np.zeros((d, rows.shape[1] - d), order="F"), []
    for start in range(0, len(rows), height):
        a, b = rows[start : start + height, :d], rows[start : start + height, d:]
        r, v, t, _ = lapack.dtpqrt(0, min(d, 48), r, a, overwrite_a=True)
        if b.size:
            top, b, _ = lapack.dtpmqrt(0, v, t, top, b, trans="T", overwrite_a=True)
        rests.append(b)
    return r, np.vstack([top, *rests])


def column_norms(x: Array) -> Array:
    """Euclidean norms, safe from overflow and underflow of the squares."""
    with np.errstate(all="ignore"):
        largest = np.abs(x).max(axis=0, initial=0.0)
        norms: Array = largest * np.linalg.norm(x / np.where(largest > 0, largest, 1.0), axis=0)
    return norms
