"""Whether a new row x is a combination of the rows of A, as far as their precision can tell.

It is if x·z = 0 for each null vector z of A. In floating point, three things leave x·z nonzero:

- Entry j of x has a relative error up to its column's level lⱼ. That gives Σ lⱼ·|xⱼ|·|zⱼ|.
- The dependence may hold in A only to ρ = ‖A·z‖, and one row may bear all of that.
- z has an error R⁻¹·e, where ‖e‖ is at most ρ and the rounding errors of A·z. That gives
  ‖e‖·‖x·R⁻¹‖, and the last factor is the root of the row's leverage.

An outlier's rounding errors would make ρ and ‖e‖ large for every row. Scaling a row of A does not
change the row space, so such rows are scaled down first.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .... import _bridge
from ...._bridge import SINGLE_ROUNDING, TRIANGLE_EPSILON, Pass, Rows, Solved
from ...._linalg.norms import column_norms
from ...._types import Array
from ...passes import OpenProblem, without_rhs
from ..sandwich import merged
from ..span import Span
from .new_rows import NewRows

#: The relative error of an entry in float64. It is the cutoff of the rank.
_LEVEL = 4 * TRIANGLE_EPSILON
#: That of a column of R, which may have come from a Gram matrix.
_TRIANGLE_LEVEL = 16 * TRIANGLE_EPSILON
#: The multiple of a typical row's rounding error from which a row is an outlier.
_OUTLIER = 100.0


def _row_errors(rows: Rows, units: Array) -> Array:
    """|A|·`units`, with zero for a row of weight zero."""
    a, own = rows.a, units[: len(units) - rows.intercept]
    if isinstance(a, np.ndarray):
        step = 2**18 // len(units) + 1
        with np.errstate(all="ignore"):
            sums = [np.abs(a[i : i + step]) @ own for i in range(0, len(a), step)]
        errors = np.concatenate([np.zeros(0), *sums])
    else:
        errors = sparse.csr_array((np.abs(a.data), a.indices, a.indptr), shape=a.shape) @ own
    errors = errors + units[-1] * rows.intercept
    return errors if rows.weights is None else np.where(rows.weights > 0, errors, 0)


class _ErrorSizes(Pass[Array]):
    """Of the `_row_errors` that are not zero: their number, the sum of logarithms, and the most."""

    def __init__(self, units: Array) -> None:
        self._units = units

    def answer(self, rows: Rows, threads: int) -> Array:
        errors = _row_errors(rows, self._units)
        errors = errors[errors > 0]
        return np.array([[len(errors), np.log(errors).sum(), errors.max(initial=0)]])

    def merge(self, cols: int, answers: Iterable[Array], threads: int) -> Array:
        counts, logarithms, largest = np.vstack(list(answers)).T
        return np.array([[counts.sum(), logarithms.sum(), largest.max()]])


class _CappedTriangle(Pass[Array]):
    """That of A, with each row scaled down until its `_row_errors` is at most 1."""

    def __init__(self, units: Array) -> None:
        self._units = units

    def answer(self, rows: Rows, threads: int) -> Array:
        weights = np.maximum(_row_errors(rows, self._units), 1) ** -2.0
        weights = weights if rows.weights is None else weights * rows.weights
        return _bridge.compress(without_rhs(rows, weights), threads, None)

    def merge(self, cols: int, answers: Iterable[Array], threads: int) -> Array:
        return merged(cols, answers, threads)


class RowSpace(NamedTuple):
    """It is pickled as a plain dict. All is in the units of the caller's columns."""

    #: The vectors z, one to a column.
    normals: Array
    #: What each |xⱼ| may add to each |x·z|: lⱼ·|zⱼ|, and a share of ρ if outliers were scaled.
    rounding: Array
    #: For each z: what a row may be off by, and the bound on ‖e‖.
    residuals: Array
    errors: Array
    #: R⁻¹.
    inverse: Array

    @classmethod
    def of(cls, opened: OpenProblem, span: Span, solved: Solved, is_involved: Array) -> "RowSpace":
        """`opened` and `span` have even weights. `is_involved` marks the columns of dependences."""
        d = len(span.column_norms)
        levels = np.where(solved.rounded_columns or [False] * d, SINGLE_ROUNDING, _LEVEL)
        z, residuals = span.null_vectors()

        units = is_involved * levels * np.abs(z).sum(axis=1) / span.column_norms
        count, logarithms, largest = opened.run(_ErrorSizes(units))[0]
        cap = _OUTLIER * np.exp(logarithms / max(count, 1))
        if largest > cap:
            units = units / cap
            span = Span.of(opened.run(_CappedTriangle(units)), solved)
            z, residuals = span.null_vectors()
        else:
            units = np.zeros(d)

        norms = span.column_norms[:, None]
        rounding = levels[:, None] * np.abs(z) / norms + np.outer(units, 2 * residuals)
        errors = residuals + np.maximum(levels, _TRIANGLE_LEVEL) @ np.abs(z)
        return cls(z / norms, rounding, 2 * residuals, errors, span.inverse / norms)

    @classmethod
    def without(cls, span: Span, rows: Array) -> "RowSpace":
        """That of A without these `rows` of leverage 1, given in the scaled columns that are kept.

        Leaving out such a row aᵢ adds the null vector (AᵀA)⁻¹·aᵢ, for which ‖A·z‖ = 1.
        """
        norms, count = span.column_norms[:, None], len(rows)
        z = span.inverse @ (rows @ span.inverse[span.kept]).T
        error = _TRIANGLE_LEVEL * np.linalg.norm(span.inverse)
        errors = error + _TRIANGLE_LEVEL * column_norms(z)
        return cls(
            z / norms, _LEVEL * np.abs(z) / norms, np.zeros(count), errors, span.inverse / norms
        )

    @classmethod
    def of_format_2(cls, null_vectors: Array) -> "RowSpace":
        """That format kept no more than the vectors, and gave each column the level 10⁻⁶."""
        d, count = null_vectors.shape
        return cls(
            null_vectors,
            1e-6 * np.abs(null_vectors),
            np.zeros(count),
            np.zeros(count),
            np.eye(d, 0),
        )

    def in_order(self, order: Array) -> "RowSpace":
        """For the columns of A in another order."""
        return self._replace(
            normals=self.normals[order], rounding=self.rounding[order], inverse=self.inverse[order]
        )

    def excludes(self, rows: NewRows) -> Array:
        """Marks the rows that lie outside."""
        single = SINGLE_ROUNDING * rows.is_single[:, None] * np.abs(self.normals)
        rounding, marks = np.maximum(self.rounding, single), [np.zeros(0, bool)]
        for block in rows.blocks(len(rounding)):
            excess = np.abs(block.times(self.normals)) - block.absolute().times(rounding)
            excess -= self.residuals
            is_outside = np.asarray((excess > 0).any(axis=1))
            # The leverage costs d² for each row, and most rows do not need it.
            (doubtful,) = np.nonzero(is_outside)
            reach = block._replace(x=block.x[doubtful]).norms(self.inverse.T)
            is_outside[doubtful] = (excess[doubtful] > np.outer(reach, self.errors)).any(axis=1)
            marks.append(is_outside)
        return np.concatenate(marks)
