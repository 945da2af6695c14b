"""The meat of White's sandwich estimator, as a triangle T with TᵀT = Σ sᵢsᵢᵀ over the scores sᵢ.

A row's score is its entries times its residual. A cluster's is the sum of its rows'. The triangle
keeps the digits that the sum of squares would lose. The weights of HC2 and HC3 are those of
MacKinnon and White. Residuals are taken as shares of their norm, so that no square overflows.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ... import _bridge
from ..._bridge import Pass, Read, Reduction, Request, Rows
from ..._linalg.norms import column_norms
from ..._threads import get_num_threads
from ..._types import Array
from ..passes import Reading, without_rhs
from .span import Span

#: Entries of the clusters' scores that are held at once.
_HELD = 2**22


class Fit(NamedTuple):
    #: One column.
    x: Array
    residual_norm: float
    span: Span

    def shares(self, rows: Rows, threads: int) -> Array:
        """For the first column of b."""
        residuals = _bridge.residuals(rows._replace(b=rows.b[:, :1]), self.x, threads)[:, 0]
        return residuals / (self.residual_norm or 1.0)


def _merged(cols: int, triangles: Iterable[Array], threads: int) -> Array:
    return Read(Request.Triangle(Reduction.Householder)).merge(cols, triangles, threads)


class _RowScores(Pass):
    """The triangle, above a row with each coefficient's variance from the rows of leverage 1."""

    def __init__(self, fit: Fit, power: int) -> None:
        self._fit, self._power = fit, power
        self._noise = fit.span.noise() if power else 0.0

    def answer(self, rows: Rows, threads: int) -> Array:
        span, weights = self._fit.span, 1.0 if rows.weights is None else rows.weights
        squares, pinned = self._fit.shares(rows, threads) ** 2, np.zeros(len(span.lengths))
        if self._power:
            slack = 1 - span.leverages(rows, threads)
            is_pinned = slack <= self._noise
            squares /= np.where(is_pinned, np.inf, slack) ** self._power
            if is_pinned.any():
                own = _bridge.compress(without_rhs(rows, weights * is_pinned), threads, None)
                pinned = column_norms(own / span.lengths @ span.inverse @ span.inverse.T) ** 2
        triangle = _bridge.compress(without_rhs(rows, weights * squares), threads, None)
        return np.vstack([triangle, pinned])

    def merge(self, cols: int, answers: Iterable[Array], threads: int) -> Array:
        pinned = np.zeros(cols)

        def triangles() -> Iterator[Array]:
            for answer in answers:
                np.add(pinned, answer[-1], out=pinned)
                yield answer[:-1]

        return np.vstack([_merged(cols, triangles(), threads), pinned])


def by_rows(reading: Reading, fit: Fit, power: int) -> tuple[Array, Array]:
    """Each squared residual is divided by (1 − leverage) to this `power`.

    At leverage 1 that is 0 ÷ 0. Such rows are left out, and what rests on them is marked.
    """
    answer = reading.run(_RowScores(fit, power))
    shares = answer[-1] / np.maximum(column_norms(fit.span.inverse.T) ** 2, 1e-300)
    return answer[:-1], shares > fit.span.noise() ** 1.5


class _ClusterScores(Pass):
    """A column for each of these clusters. The last column of b has each row's cluster."""

    def __init__(self, fit: Fit, clusters: range) -> None:
        self._fit, self._clusters = fit, clusters

    def answer(self, rows: Rows, threads: int) -> Array:
        places, count = rows.b[:, -1] - self._clusters.start, len(self._clusters)
        groups = np.where(places >= 0, places, count).astype(np.uintp)
        return _bridge.group_sums(rows, self._fit.shares(rows, threads), groups, count, threads)

    def height(self, cols: int) -> int:
        return len(self._clusters) // 2


def by_clusters(reading: Reading, fit: Fit, count: int) -> Array:
    """Many clusters take several reads, since their scores together could be as large as A."""
    d, threads = len(fit.x), get_num_threads()
    step = max(_HELD // d, 2 * d)

    def triangles() -> Iterator[Array]:
        for start in range(0, count, step):
            scores = reading.run(_ClusterScores(fit, range(start, min(start + step, count)))).T
            yield _bridge.compress(Rows(scores, np.empty((len(scores), 0))), threads, None)

    return _merged(d, triangles(), threads)
