"""An orthonormal basis Q₁ = A·D⁻¹·R₁₁⁻¹ of the range of A, kept implicit.

R₁₁ is the leading block from QR with column pivoting (Businger and Golub, 1965). The columns of
[−R₁₁⁻¹R₁₂; I] span the null space.
"""

import numpy as np
from scipy import linalg

from ... import _bridge
from ..._bridge import Rows, Solved
from ..._errors import ArgumentError
from ..._input.threads import get_num_threads
from ..._linalg.lazy import lazy
from ..._linalg.norms import column_norms, nonzero
from ..._report import warn
from ..._types import Array

#: A pivot of the scaled triangle below which it has only two or three correct digits.
_LEAST_PIVOT = 1e-13


def independent_first(triangle: Array, solved: Solved) -> Array | None:
    """The order for a `Span`, if rounded columns have lowered the rank.

    The `triangle` should have even weights. A heavy row makes columns look alike, but its rounding
    errors stay in that row.
    """
    if solved.rounded_columns is None:
        return None
    r, levels = triangle[:, : len(solved.x)], _bridge.levels_of(solved.rounded_columns)
    _, order, _ = _bridge.pivoted_at_levels(r / nonzero(column_norms(r)), levels, get_num_threads())
    return np.array(order)


class Span:
    """With its columns divided by `column_norms`, A·`inverse` has `rank` orthonormal columns."""

    def __init__(self, triangle: Array, d: int, rank: int, order: Array | None = None) -> None:
        """Pivoting finds the independent columns, unless they come first in a given `order`."""
        self.column_norms = nonzero(column_norms(triangle[:, :d]))
        if (is_tiny := self.column_norms < 1e-290).any():
            raise ArgumentError(
                "a", f"column {is_tiny.argmax()} is too small for float64; rescale it"
            )
        self._r, self._order = triangle[:d, :d] / self.column_norms, np.arange(d)
        if order is not None:
            self._order = order
            self._r = np.asarray(np.linalg.qr(self._r[:, self._order], mode="r"))
        elif rank < d:
            self._r, pivoted = _bridge.pivoted_qr(self._r, d, 0.0, get_num_threads())
            self._order = np.array(pivoted)
        # With a positive diagonal, R does not depend on the route that found it.
        pivots = np.diagonal(self._r)[:rank].copy()
        self._r[:rank][pivots < 0] *= -1
        pivots = np.abs(pivots)
        self.rank = int(np.count_nonzero(pivots))
        #: Whether stiff weights have rounded away a direction that A has.
        self.has_lost_rank = self.rank < rank
        self.kept, self.dependent = np.split(self._order, [self.rank])
        self.is_resolved = bool(pivots.min(initial=1.0) >= _LEAST_PIVOT)
        if not self.is_resolved:
            warn(
                "the weighted columns are all but dependent, so leverage and standard errors "
                "have few correct digits; centre the columns, or even out the weights"
            )

    def times(self, y: Array) -> Array:
        """`inverse`·`y`, without that matrix."""
        x = np.zeros((len(self.column_norms), y.shape[1]))
        if y.size:
            leading = self._r[: self.rank, : self.rank]
            # LAPACK's solver wakes OpenBLAS's threads at any size, and they spin beside ours.
            x[self.kept] = linalg.blas.dtrsm(1.0, leading, y)
        return x

    @lazy
    def inverse(self) -> Array:
        """R⁻¹ on the columns that are kept, and zero on the others."""
        return self.times(np.eye(self.rank))

    def leverages(self, rows: Rows, threads: int) -> Array:
        is_in_order = np.array_equal(self.kept, np.arange(len(self.column_norms)))
        if is_in_order and isinstance(rows.a, np.ndarray):
            return _bridge.row_squares(rows, self._r * self.column_norms, True, threads)
        return _bridge.row_squares(rows, self.inverse / self.column_norms[:, None], False, threads)

    def least_slack(self) -> float:
        """The 1 − leverage down to which that has three correct digits."""
        return min(1e3 * 2.0**-52 * max(4 * float(np.linalg.norm(self.inverse)), 1e5), 0.5)

    def null_residuals_within(self, support: Array, weights: Array) -> Array:
        """The least norms of R·z, for the z of `null_vectors` held to zero outside `support`."""
        own = self._r[:, : self.rank][:, support[self.kept]]
        both = np.linalg.qr(np.c_[own, self._r[:, self.rank :] @ weights], mode="r")
        return column_norms(np.asarray(both)[own.shape[1] :, own.shape[1] :])

    def null_vectors(self, weights: Array) -> tuple[Array, Array]:
        """Those with these `weights` on the dependent columns, and the norms of R times them."""
        z = -self.times(self._r[: self.rank, self.rank :] @ weights)
        z[self.dependent] = weights
        return z, column_norms(self._r[self.rank :, self.rank :] @ weights)
