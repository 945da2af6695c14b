"""An orthonormal basis Q₁ = A·D⁻¹·R₁₁⁻¹ of the range of A, kept implicit.

R₁₁ is the leading block from QR with column pivoting (Businger and Golub, 1965). The columns of
[−R₁₁⁻¹R₁₂; I] span the null space, and a coefficient is identified if its row of that is zero.
"""

import numpy as np
from scipy import linalg

from ... import _bridge
from ..._bridge import Rows
from ..._errors import ArgumentError
from ..._linalg.lazy import lazy
from ..._linalg.norms import column_norms, nonzero
from ..._report import warn
from ..._threads import get_num_threads
from ..._types import Array

#: A pivot of the scaled triangle below which it has only two or three correct digits.
_LEAST_PIVOT = 1e-13
#: |zᵢ|/‖z‖ for a null vector z, below which an entry is always rounding, and above which never.
_DOUBT = 1e-11, 1e-5


class Span:
    """With its columns divided by `column_norms`, A·`inverse` has `rank` orthonormal columns."""

    def __init__(self, triangle: Array, d: int, rank: int) -> None:
        self.column_norms = nonzero(column_norms(triangle[:, :d]))
        if (is_tiny := self.column_norms < 1e-290).any():
            raise ArgumentError(
                "a", f"column {is_tiny.argmax()} is too small for float64; rescale it"
            )
        self._r, self._order = triangle[:d, :d] / self.column_norms, np.arange(d)
        if rank < d:
            self._r, order = _bridge.pivoted_qr(self._r, d, 0.0, get_num_threads())
            self._order = np.array(order)
        # With a positive diagonal, R does not depend on the route that found it.
        pivots = np.diagonal(self._r)[:rank].copy()
        self._r[:rank][pivots < 0] *= -1
        pivots = np.abs(pivots)
        self.rank = int(np.count_nonzero(pivots))
        if pivots.min(initial=1.0) < _LEAST_PIVOT:
            warn(
                "the weighted columns are all but dependent, so leverage and standard errors "
                "have few correct digits; centre the columns, or even out the weights"
            )

    def times(self, y: Array) -> Array:
        """`inverse`·`y`, without that matrix."""
        x = np.zeros((len(self.column_norms), y.shape[1]))
        if self.rank:
            leading = self._r[: self.rank, : self.rank]
            x[self._order[: self.rank]] = linalg.solve_triangular(leading, y, check_finite=False)
        return x

    @lazy
    def inverse(self) -> Array:
        """R⁻¹ on the columns that are kept, and zero on the others."""
        return self.times(np.eye(self.rank))

    def leverages(self, rows: Rows, threads: int) -> Array:
        if self.rank == len(self.column_norms) and isinstance(rows.a, np.ndarray):
            return _bridge.row_squares(rows, self._r * self.column_norms, True, threads)
        return _bridge.row_squares(rows, self.inverse / self.column_norms[:, None], False, threads)

    def leverage_error(self) -> float:
        """A bound on the rounding error of a leverage."""
        return 2.0**-52 * max(4 * float(np.linalg.norm(self.inverse)), 1e5)

    def unidentified(self) -> Array:
        """Marks the coefficients that some null vector changes."""
        marked, rank = np.zeros(len(self.column_norms), dtype=bool), self.rank
        if rank == len(marked):
            return marked
        fits = self.times(self._r[:rank, rank:])
        sizes = np.hypot(column_norms(fits), 1)
        # A column that is dependent only to within this has a fit that is as unsure.
        null_residuals = 4 * column_norms(self._r[rank:, rank:]) + 2.0**-50 * sizes
        doubt = np.clip(
            np.outer(column_norms(self.inverse.T), null_residuals), *np.outer(_DOUBT, sizes)
        )
        marked[self._order[rank:]] = True
        return np.asarray(marked | (np.abs(fits) > doubt).any(axis=1))
