"""The crate's `Span`: an orthonormal basis Q₁ = A·D⁻¹·R₁₁⁻¹ of the range of A, kept implicit."""

import numpy as np

from ... import _bridge
from ..._bridge import Rows, Solved
from ..._input.threads import get_num_threads
from ..._linalg.lazy import lazy
from ..._report import warn
from ..._types import Array


class Span:
    """With its columns divided by `column_norms`, A·`inverse` has `rank` orthonormal columns."""

    def __init__(self, span: _bridge.Span) -> None:
        self._span = span
        norms, self._r, order, self.rank, _ = span.parts()
        self.column_norms = np.array(norms)
        self.kept, self.dependent = np.split(np.array(order, np.intp), [self.rank])
        if not span.is_resolved():
            warn(
                "the weighted columns are all but dependent, so leverage and standard errors "
                "have few correct digits; centre the columns, or even out the weights"
            )

    @classmethod
    def of(cls, triangle: Array, solved: Solved, even_triangle: Array | None = None) -> "Span":
        """With the rank of `solved`. `even_triangle` is that for even weights, if it is another."""
        even, marks = triangle if even_triangle is None else even_triangle, solved.rounded_columns
        rounded, d, rank = None if marks is None else (even, marks), len(solved.x), solved.rank or 0
        return cls(_bridge.Span.of_triangle(triangle, d, rank, rounded, get_num_threads()))

    def times(self, y: Array) -> Array:
        """`inverse`·`y`, without that matrix."""
        return self._span.times(y, get_num_threads())

    @lazy
    def inverse(self) -> Array:
        """R⁻¹ on the columns that are kept, and zero on the others."""
        return self.times(np.eye(self.rank))

    def is_ill_conditioned(self) -> bool:
        """Whether the errors of R leave the standard errors in doubt."""
        return self._span.is_ill_conditioned(self.inverse, get_num_threads())

    def unidentified(self) -> Array:
        """Marks the coefficients that some null vector changes, as far as R alone shows."""
        return np.array(self._span.unidentified(get_num_threads()), bool)

    def leverages(self, rows: Rows, threads: int) -> Array:
        is_in_order = np.array_equal(self.kept, np.arange(len(self.column_norms)))
        if is_in_order and isinstance(rows.a, np.ndarray):
            return _bridge.row_squares(rows, self._r * self.column_norms, True, threads)
        return _bridge.row_squares(rows, self.inverse / self.column_norms[:, None], False, threads)

    def least_slack(self) -> float:
        """The 1 − leverage down to which that has three correct digits."""
        return min(1e3 * 2.0**-52 * max(4 * float(np.linalg.norm(self.inverse)), 1e5), 0.5)

    def null_vectors(self) -> tuple[Array, Array]:
        """One for each dependent column, and the norms of R times them."""
        z, norms = self._span.null_vectors(np.eye(len(self.dependent)), get_num_threads())
        return z, np.array(norms)
