"""Whether a new row x is a combination of the rows of A, as far as their precision can tell.

It is if x·z = 0 for each null vector z of A. In floating point, three things leave x·z nonzero:

- Entry j of x has a relative error up to its column's level lⱼ. That gives Σ lⱼ·|xⱼ|·|zⱼ|.
- The dependence may hold in A only to ρ = ‖A·z‖, and one row may bear all of that.
- z has an error R⁻¹·e, where ‖e‖ is at most ρ and the rounding errors of A·z. That gives
  ‖e‖·‖x·R⁻¹‖, and the last factor is the root of the row's leverage.
"""

from typing import NamedTuple

import numpy as np

from ...._bridge import SINGLE_ROUNDING, TRIANGLE_EPSILON
from ...._linalg.norms import column_norms
from ...._types import Array
from ..span import Span
from .new_rows import NewRows

#: The relative error of an entry in float64. It is the cutoff of the rank.
_LEVEL = 4 * TRIANGLE_EPSILON
#: That of a column of R, which may have come from a Gram matrix.
_TRIANGLE_LEVEL = 16 * TRIANGLE_EPSILON


class RowSpace(NamedTuple):
    """It is pickled as a plain dict. All is in the units of the caller's columns."""

    #: The vectors z, one to a column.
    normals: Array
    #: l, for each column of A.
    levels: Array
    #: For each z: what a row may be off by, and the bound on ‖e‖.
    residuals: Array
    errors: Array
    #: R⁻¹.
    inverse: Array

    @classmethod
    def of(cls, span: Span, is_rounded: list[bool] | None) -> "RowSpace":
        """`span` has even weights. `is_rounded` marks the columns rounded to single precision."""
        norms = span.column_norms[:, None]
        z, residuals = span.null_vectors(np.eye(len(norms) - span.rank))
        levels = np.full(len(norms), _LEVEL)
        if is_rounded is not None:
            levels[is_rounded] = SINGLE_ROUNDING
        errors = residuals + np.maximum(levels, _TRIANGLE_LEVEL) @ np.abs(z)
        return cls(z / norms, levels, 2 * residuals, errors, span.inverse / norms)

    @classmethod
    def without(cls, span: Span, rows: Array) -> "RowSpace":
        """That of A without these `rows` of leverage 1, given in the scaled columns that are kept.

        Leaving out such a row aᵢ adds the null vector (AᵀA)⁻¹·aᵢ, for which ‖A·z‖ = 1.
        """
        norms, count = span.column_norms[:, None], len(rows)
        z = span.inverse @ (rows @ span.inverse[span.kept]).T
        error = _TRIANGLE_LEVEL * np.linalg.norm(span.inverse)
        levels, errors = np.full(len(norms), _LEVEL), error + _TRIANGLE_LEVEL * column_norms(z)
        return cls(z / norms, levels, np.zeros(count), errors, span.inverse / norms)

    @classmethod
    def of_format_2(cls, null_vectors: Array) -> "RowSpace":
        """That format kept no more than the vectors, and gave each column the level 10⁻⁶."""
        d, count = null_vectors.shape
        return cls(null_vectors, np.full(d, 1e-6), np.zeros(count), np.zeros(count), np.eye(d, 0))

    def in_order(self, order: Array) -> "RowSpace":
        """For the columns of A in another order."""
        return self._replace(
            normals=self.normals[order], levels=self.levels[order], inverse=self.inverse[order]
        )

    def excludes(self, rows: NewRows) -> Array:
        """Marks the rows that lie outside."""
        levels = np.maximum(self.levels, SINGLE_ROUNDING * rows.is_single)
        rounding, marks = levels[:, None] * np.abs(self.normals), [np.zeros(0, bool)]
        for block in rows.blocks(len(levels)):
            excess = np.abs(block.times(self.normals)) - block.absolute().times(rounding)
            excess -= self.residuals
            is_outside = np.asarray((excess > 0).any(axis=1))
            # The leverage costs d² for each row, and most rows do not need it.
            (doubtful,) = np.nonzero(is_outside)
            reach = block._replace(x=block.x[doubtful]).norms(self.inverse.T)
            is_outside[doubtful] = (excess[doubtful] > np.outer(reach, self.errors)).any(axis=1)
            marks.append(is_outside)
        return np.concatenate(marks)
