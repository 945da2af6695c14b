"""The middle of the sandwich estimator, as a triangle T with TᵀT = Σ sᵢsᵢᵀ over the scores sᵢ.

A row's score is aᵢ·rᵢ (White, 1980). HC2 and HC3 divide rᵢ² by 1 − hᵢ and by its square, where hᵢ
is the leverage (MacKinnon and White, 1985). A cluster's score is the sum of its rows' (Liang and
Zeger, 1986). The triangle keeps the digits that the sum of squares would lose. Residuals are
divided by ‖r‖, so that no square overflows.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ... import _bridge
from ..._bridge import Pass, Read, Reduction, Request, Rows
from ..._linalg.norms import column_norms
from ..._threads import get_num_threads
from ..._types import Array
from ..passes import OpenProblem, without_rhs
from .span import Span

#: Entries of the clusters' scores that are held at once.
_HELD = 2**22


class Fit(NamedTuple):
    #: One column.
    x: Array
    residual_norm: float
    span: Span

    def relative_residuals(self, rows: Rows, threads: int) -> Array:
        """For the first column of b."""
        residuals = _bridge.residuals(rows._replace(b=rows.b[:, :1]), self.x, threads)[:, 0]
        return residuals / (self.residual_norm or 1.0)


def _merged(cols: int, triangles: Iterable[Array], threads: int) -> Array:
    return Read(Request.Triangle(Reduction.Householder)).merge(cols, triangles, threads)


class _RowScores(Pass):
    """The triangle, above a row with each coefficient's variance from the rows of leverage 1."""

    def __init__(self, fit: Fit, power: int) -> None:
        self._fit, self._power = fit, power
        self._error = fit.span.leverage_error() if power else 0.0

    def answer(self, rows: Rows, threads: int) -> Array:
        span, weights = self._fit.span, 1.0 if rows.weights is None else rows.weights
        squares, unit_leverage = (
            self._fit.relative_residuals(rows, threads) ** 2,
            np.zeros(len(span.column_norms)),
        )
        if self._power:
            slack = 1 - span.leverages(rows, threads)
            is_unit_leverage = slack <= self._error
            squares /= np.where(is_unit_leverage, np.inf, slack) ** self._power
            if is_unit_leverage.any():
                own = _bridge.compress(without_rhs(rows, weights * is_unit_leverage), threads, None)
                unit_leverage = (
                    column_norms(own / span.column_norms @ span.inverse @ span.inverse.T) ** 2
                )
        triangle = _bridge.compress(without_rhs(rows, weights * squares), threads, None)
        return np.vstack([triangle, unit_leverage])

    def merge(self, cols: int, answers: Iterable[Array], threads: int) -> Array:
        unit_leverage = np.zeros(cols)

        def triangles() -> Iterator[Array]:
            for answer in answers:
                np.add(unit_leverage, answer[-1], out=unit_leverage)
                yield answer[:-1]

        return np.vstack([_merged(cols, triangles(), threads), unit_leverage])


def by_rows(opened: OpenProblem, fit: Fit, power: int) -> tuple[Array, Array]:
    """Each squared residual is divided by (1 − leverage) to this `power`.

    At leverage 1 that is 0 ÷ 0. Such rows are left out, and what rests on them is marked.
    """
    answer = opened.run(_RowScores(fit, power))
    fractions = answer[-1] / np.maximum(column_norms(fit.span.inverse.T) ** 2, 1e-300)
    return answer[:-1], fractions > fit.span.leverage_error() ** 1.5


class _ClusterScores(Pass):
    """A column for each of these clusters. The last column of b has each row's cluster."""

    def __init__(self, fit: Fit, clusters: range) -> None:
        self._fit, self._clusters = fit, clusters

    def answer(self, rows: Rows, threads: int) -> Array:
        places, count = rows.b[:, -1] - self._clusters.start, len(self._clusters)
        groups = np.where(places >= 0, places, count).astype(np.uintp)
        return _bridge.group_sums(
            rows, self._fit.relative_residuals(rows, threads), groups, count, threads
        )

    def height(self, cols: int) -> int:
        return len(self._clusters) // 2


def by_clusters(opened: OpenProblem, fit: Fit, count: int) -> Array:
    """Many clusters take several passes, since their scores together could be as large as A."""
    d, threads = len(fit.x), get_num_threads()
    step = max(_HELD // d, 2 * d)

    def triangles() -> Iterator[Array]:
        for start in range(0, count, step):
            scores = opened.run(_ClusterScores(fit, range(start, min(start + step, count)))).T
            yield _bridge.compress(Rows(scores, np.empty((len(scores), 0))), threads, None)

    return _merged(d, triangles(), threads)
