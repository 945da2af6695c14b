"""One factor A = Q·R of a Kronecker design, and the two SVDs of R that diagonalise the product."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...._bridge import TRIANGLE_EPSILON, Policy, Settings
from ...._linalg.norms import column_norms, nonzero
from ...._types import Array
from ..dense import solve_dense

#: Beyond this condition number, an ordinary SVD leaves too few digits in the smallest values.
_GRADED = 1e6


class FactorRank(NamedTuple):
    """The crate's type of that name."""

    rank: int
    epsilon: float
    drops_borderline: bool
    invertible: int


class Scaled(NamedTuple):
    """The SVD of R·D⁻¹, by which the rank policy judges."""

    left: Array
    values: Array
    right: Array
    #: The diagonal of D.
    column_norms: Array

    @classmethod
    def of(cls, triangle: Array) -> "Scaled":
        norms = column_norms(triangle)
        left, values, right = np.linalg.svd(triangle / nonzero(norms), full_matrices=False)
        return cls(left, values, right.conj().T, norms)

    @property
    def relative_values(self) -> Array:
        return np.asarray(self.values / max(self.values.max(initial=0.0), 1.0))

    def rank(self, epsilon: float) -> FactorRank:
        return FactorRank(*Policy(epsilon, 0).of_factor(self.relative_values.tolist()))

    def inverse(self) -> Array:
        """D⁻¹·V·Σ⁺, which takes coordinates along `left` to x."""
        kept = self.values.copy()
        kept[self.rank(TRIANGLE_EPSILON).invertible :] = np.inf
        return np.asarray(self.right / kept / nonzero(self.column_norms)[:, None])


class Reduced(NamedTuple):
    """A triangle R with R·`right` = `left`·diag(`values`), where `left` has orthonormal columns.

    `right` spans the x of least norm. With a ridge or `rcond` it is orthonormal too.
    """

    left: Array
    values: Array
    right: Array
    cond: float
    drops_borderline: bool


def reduce(triangle: Array, scaled: Scaled, epsilon: float, settings: Settings) -> Reduced:
    if settings.rcond is not None:
        left, values, right = _svd_of_graded(triangle)
        return Reduced(left, values, right, 1.0, False)

    kept = scaled.rank(epsilon)
    left = scaled.left[:, : kept.rank]

    if settings.ridge > 0:
        turn, values, right = _svd_of_graded(left.conj().T @ triangle)
        return Reduced(left @ turn, values, right, 1.0, kept.drops_borderline)

    # `lstsq` finds R⁺·left, so that the least norm means the same everywhere. Only the real b can
    # show whether rounding raises the residual, so an added row gives these right-hand sides a
    # residual of 1, beside which it cannot.
    padded = np.pad(triangle, ((0, 1), (0, 0))), np.pad(left, ((0, 1), (0, 0)), constant_values=1)
    solved = solve_dense(*padded, Settings(method="direct"), kept.epsilon)
    return Reduced(
        left, np.ones(left.shape[1]), solved.x, solved.cond or 1.0, kept.drops_borderline
    )


def _svd_of_graded(matrix: Array) -> tuple[Array, Array, Array]:
    """U, Σ and V, with even the small singular values accurate if only the columns' units differ.

    Pivoted QR first, and then the QR iteration (Drmač, *Algorithm 977: a QR-preconditioned QR SVD
    method for computing the SVD with high accuracy*, 2017).
    """
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    if values.size == 0 or values[-1] * _GRADED >= values[0]:
        return left, values, right.conj().T
    q, r, order = linalg.qr(matrix, mode="economic", pivoting=True)
    right, values, left = linalg.svd(r.conj().T, full_matrices=False, lapack_driver="gesvd")
    return q @ left.conj().T, values, right[np.argsort(order)]
