"""Draws rows of a product with probability ‖Qᵢ‖²/rank, their leverage, where Q spans its range.

What a seed draws here must never change.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .... import _bridge
from ...._input.threads import get_num_threads
from ...._linalg.draws import uniforms
from ...._linalg.norms import column_norms, nonzero
from ...._types import Array

#: Stacked under a product with columns of unit norm, so that null directions get no draws.
_REGULARISER = 1e-13
#: Entries of the d × d matrices that are held at once, one for each draw.
_SLAB = 2**20


class Draws(NamedTuple):
    #: For each factor, the row of each draw.
    indices: list[Array]
    #: The probability that each had.
    chances: Array


def sample_size(rank: int, eps: float) -> int:
    """Rows that meet `eps` for any b, if they are drawn by the leverage of a matrix of this rank.

    Sampling by leverage leaves an expected excess of rank/m in the squared residual, and Markov's
    inequality does the rest. The logarithmic term makes sure that every direction is seen.
    """
    return math.ceil(rank * (2 * math.log(rank + 1) + 6 + 8 / (eps * (2 + eps))))


def _squares(rows: Array) -> Array:
    return np.asarray(np.einsum("...j,...j->...", rows.conj(), rows).real)


def _triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _picked(edges: Array, uniform: Array) -> Array:
    """Inverts the cumulative weights `edges`. A table spares most of the searches."""
    cells = 1 << (len(uniform) // 2).bit_length()
    table = np.searchsorted(edges, np.arange(cells + 1) / cells * edges[-1], side="right")
    cell = (uniform * cells).astype(np.intp)
    picks, is_open = table[cell], (table[1:] > table[:-1])[cell]
    picks[is_open] = np.searchsorted(edges, uniform[is_open] * edges[-1], side="right")
    return np.asarray(picks)


def by_each_factor(bases: Sequence[Array], size: int, seed: int) -> Draws:
    """A Kronecker row's leverage is the product of its factors', so indices are drawn apart."""
    bits, indices, chances = np.random.PCG64(seed), [], np.ones(size)
    for basis in bases:
        leverage = _squares(basis)
        edges = np.cumsum(leverage)
        indices.append(_picked(edges, uniforms(bits, size)))
        chances *= leverage[indices[-1]] / edges[-1]
    return Draws(indices, chances)


def by_khatri_rao_leverage(
    bases: Sequence[Array], triangles: Sequence[Array], size: int, seed: int
) -> Draws:
    """By the exact scores of the Khatri–Rao product A of the factors Qᵢ·Rᵢ, which is not zero.

    Each index comes from its distribution given those before it, as in Bharadwaj, Malik, Murray,
    Grigori, Buluç and Demmel, *Fast exact leverage score sampling from Khatri-Rao products* (2023).
    Here that distribution is a mixture of squared entries of vectors Qᵢ·e. So no Gram matrix is
    formed, and the condition number is not squared.
    """
    triangles = [r / nonzero(column_norms(r)) for r in triangles]
    d, bits = triangles[0].shape[1], np.random.PCG64(seed)

    # 1. The triangle of the product of the factors from each one on.
    tails = [np.ones((1, d))]
    for r in reversed(triangles):
        tails.insert(0, _triangle(linalg.khatri_rao(r, tails[0])))

    # 2. A·V has orthonormal columns, and a score is the sum of a row's squares. Pick a column.
    whole = _triangle(np.vstack([tails[0], _REGULARISER * np.eye(d)]))
    v = linalg.solve_triangular(whole, np.eye(d))
    edges = np.cumsum(_squares((tails[0] @ v).T))
    coefficients = v.T[_picked(edges, uniforms(bits, size))]

    # 3. That column is a sum of outer products. Draw its entry by its square, an axis at a time.
    indices, rows = [], []
    for number, (q, r, tail) in enumerate(zip(bases, triangles, tails[1:], strict=True)):
        directions = _directions(coefficients, r, tail, uniforms(bits, size))
        indices.append(_draw(q, directions, (seed, number)))
        rows.append(q[indices[-1]] @ r)
        coefficients = coefficients * rows[-1]
    return Draws(indices, _squares(functools.reduce(np.multiply, rows) @ v) / edges[-1])


def leverage_bytes(triangles: Sequence[Array]) -> float:
    """For the largest product of two triangles in step 1 of that, and the copies that QR makes."""
    d, tail, most = triangles[0].shape[1], 1, 0
    for r in reversed(triangles):
        most, tail = max(most, len(r) * tail, 2 * d), min(len(r) * tail, d)
    return float(3 * triangles[0].itemsize * most * d)


def _directions(coefficients: Array, r: Array, tail: Array, uniform: Array) -> Array:
    """For each draw, a row of `tail`·diag(coefficients)·`r`ᵀ by its squared norm, normalised."""
    chosen, height = [], max(_SLAB // (len(tail) * r.shape[1]), 1)
    for start in range(0, len(uniform), height):
        scaled = coefficients[start : start + height, None, :] * tail
        rows = (scaled.reshape(-1, r.shape[1]) @ r.T).reshape(len(scaled), len(tail), len(r))
        edges = np.cumsum(_squares(rows), axis=1)
        picks = (edges[:, :-1] <= uniform[start : start + height, None] * edges[:, -1:]).sum(axis=1)
        chosen.append(rows[np.arange(len(rows)), picks])
    directions = np.vstack(chosen)
    # Only rounding can leave a draw with no direction, and then any will do.
    directions[~directions.any(axis=1), 0] = 1
    return np.asarray(directions / column_norms(directions.T)[:, None])


def _draw(q: Array, directions: Array, stream: tuple[int, int]) -> Array:
    """For each direction e, a row of `q` with probability |q·e|²."""
    if directions.dtype.kind == "c" or q.dtype.kind == "c":
        q, e = np.hstack([q.real, q.imag]), directions
        directions = np.hstack([e.real, -e.imag, e.imag, e.real])
    return _bridge.draw_rows(q.T, directions.T, stream, get_num_threads()).astype(np.intp)
