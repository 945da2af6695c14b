"""The terms of HC2 and HC3 for rows whose leverage h is so near 1 that 1 − h is lost to rounding.

Row i adds δδᵀ to HC3, where δ is the change in the coefficients when that row is left out, and
(1 − h)·δδᵀ to HC2 (MacKinnon and White, 1985). Both come accurately from a fit without the row,
with 1 − h = 1 ÷ (1 + aᵢᵀ(A₍ᵢ₎ᵀA₍ᵢ₎)⁻¹aᵢ). If the rank falls without it, then h is exactly 1, and
the term is undefined for the coefficients that are no longer identified.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ... import _bridge
from ..._bridge import TRIANGLE_EPSILON, Pass, Rows, Settings
from ..._sources.memory import MemorySource
from ..._types import Array
from ..passes import OpenProblem, dense_rows
from ..solve import solve_source
from .prediction.row_space import RowSpace
from .sandwich import Fit, merged
from .span import Span

#: Rows × rank³ up to which each such row gets a fit of its own.
_MOST_WORK = 3e10
#: Beyond this κ, a fall in the rank could be rounding error.
_MOST_CONDITION = 1e11


def _with_intercept(rows: Rows, picked: Array) -> Array:
    own = dense_rows(rows, picked)
    return np.hstack([own, np.ones((len(own), int(rows.intercept)))])


class _Split(Pass[Array]):
    """[A r] as those rows, which a last column marks, and the triangle of the others."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    def answer(self, rows: Rows, threads: int) -> Array:
        span, residuals = self._fit.span, self._fit.relative_residuals(rows, threads)
        weights = np.ones(len(residuals)) if rows.weights is None else rows.weights
        is_high, roots = 1 - span.leverages(rows, threads) <= span.least_slack(), np.sqrt(weights)
        unweighted = residuals / np.where(roots > 0, roots, 1)
        others = rows._replace(b=unweighted[:, None], weights=weights * ~is_high)
        triangle = _bridge.compress(others, threads, None)
        (high,) = np.nonzero(is_high)
        own = np.c_[_with_intercept(rows, high) * roots[high, None], residuals[high]]
        return np.vstack([np.c_[triangle, np.zeros(len(triangle))], np.c_[own, np.ones(len(own))]])

    def merge(self, cols: int, answers: Iterable[Array], threads: int) -> Array:
        high = []

        def triangles() -> Iterator[Array]:
            for answer in answers:
                high.append(answer[answer[:, -1] == 1])
                yield answer[answer[:, -1] == 0, :-1]

        triangle = merged(cols, triangles(), threads)
        return np.vstack([np.c_[triangle, np.zeros(len(triangle))], *high])


class Terms(NamedTuple):
    #: The δ ÷ ‖r‖ of those rows, for scaled columns.
    rows: Array
    #: Marks the coefficients for which some are undefined.
    is_undefined: Array
    #: The new rows for which all are defined. None if that is all of them, or not known.
    defined: RowSpace | None


def high_leverage_terms(opened: OpenProblem, fit: Fit, power: int) -> Terms:
    span, answer = fit.span, opened.run(_Split(fit))
    rank, d = span.rank, len(fit.x)
    scaled = np.c_[answer[:, span.kept] / span.column_norms[span.kept], answer[:, d]]
    others, high = scaled[answer[:, -1] == 0], scaled[answer[:, -1] == 1]
    terms, is_undefined = np.zeros((len(high), d)), np.zeros(d, bool)
    is_needed_for_rank = np.zeros(len(high), bool)

    def refit(rows: Array) -> tuple[Array, Span]:
        triangle = np.asarray(np.linalg.qr(rows, mode="r"))
        a, b = np.hsplit(triangle, [rank])
        source = MemorySource(Rows(a, b), TRIANGLE_EPSILON, fit.seen.rows)
        solved = solve_source(source, Settings(method="direct"))
        return solved.x[:, 0], Span.of(triangle, solved)

    # The usual case is groups of one row, which all have leverage exactly 1.
    _, without = refit(others)
    if without.rank < rank and np.linalg.norm(span.inverse) > _MOST_CONDITION:
        is_undefined[:] = True
    elif without.rank == rank - len(high):
        is_undefined[span.kept] = without.unidentified()
        is_needed_for_rank[:] = True
    elif len(high) * rank**3 > _MOST_WORK:
        is_undefined[:] = True
    else:
        for i, row in enumerate(high):
            change, without = refit(np.r_[others, np.delete(high, i, axis=0)])
            if without.rank < rank:
                is_undefined[span.kept] |= without.unidentified()
                is_needed_for_rank[i] = True
                continue
            pull = np.linalg.norm(row[:rank] / without.column_norms @ without.inverse)
            terms[i, span.kept] = change * np.hypot(1, pull) ** (power - 2)
    needed = high[is_needed_for_rank, :rank]
    return Terms(terms, is_undefined, RowSpace.without(span, needed) if len(needed) else None)
