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
from ..._input.threads import get_num_threads
from ..._types import Array
from ..passes import OpenProblem, without_rhs
from .seen import Seen
from .span import Span

#: Entries of the clusters' scores that are held at once.
_HELD = 2**22


class Fit(NamedTuple):
    #: One column.
    x: Array
    residual_norm: float
    span: Span
    seen: Seen
    #: The rows that are seen, less the rank and any absorbed effects that no cluster contains.
    freedom: int

    def relative_residuals(self, rows: Rows, threads: int) -> Array:
        """For the first column of b."""
        residuals = _bridge.residuals(rows._replace(b=rows.b[:, :1]), self.x, threads)[:, 0]
        return residuals / (self.residual_norm or 1.0)


def merged(cols: int, triangles: Iterable[Array], threads: int) -> Array:
    return Read(Request.Triangle(Reduction.Householder)).merge(cols, triangles, threads)


class _RowScores(Pass[Array]):
    """The triangle, above a row for each of the two other results of `by_rows`."""

    def __init__(self, fit: Fit, power: int) -> None:
        self._fit, self._power = fit, power

    def answer(self, rows: Rows, threads: int) -> Array:
        span, weights = self._fit.span, 1.0 if rows.weights is None else rows.weights
        squares, counts = self._fit.relative_residuals(rows, threads) ** 2, [0.0, 1.0]
        if self._power:
            slack = 1 - span.leverages(rows, threads)
            is_high = slack <= span.least_slack()
            slack[is_high] = np.inf
            squares /= slack**self._power
            counts = [is_high.sum(), 1 / slack.min(initial=1.0)]
        triangle = _bridge.compress(without_rhs(rows, weights * squares), threads, None)
        return np.vstack([triangle, np.outer(counts, np.ones(triangle.shape[1]))])

    def merge(self, cols: int, answers: Iterable[Array], threads: int) -> Array:
        counts = np.zeros((2, cols))

        def triangles() -> Iterator[Array]:
            for answer in answers:
                np.maximum(counts, answer[-2:], out=counts)
                yield answer[:-2]

        return np.vstack([merged(cols, triangles(), threads), counts])


def by_rows(opened: OpenProblem, fit: Fit, power: int) -> tuple[Array, bool, float]:
    """Each squared residual is divided by (1 − leverage) to this `power`.

    Also says whether rows of leverage near 1 were left out, and gives the largest 1 ÷ (1 − h) of
    the others.
    """
    answer = opened.run(_RowScores(fit, power))
    return answer[:-2], bool(answer[-2, 0]), float(answer[-1, 0])


class Clustering(NamedTuple):
    """Numbers the clusters from 0, by the codes in the columns of b that follow y."""

    total: int
    #: A row's key is the sum of its codes times these.
    multiples: tuple[float, ...]
    #: The keys that occur, in order, unless they are the numbers themselves.
    keys: Array | None = None

    def numbers(self, b: Array) -> Array:
        """NaN for a row with a missing code."""
        keys = b[:, 1] if self.multiples == (1,) else b[:, 1:] @ np.array(self.multiples)
        return np.asarray(keys if self.keys is None else self.keys.searchsorted(keys) + 0 * keys)


def clusterings(codes: tuple[Array, ...]) -> list[Clustering]:
    """Each way of clustering, and after two their intersection. `codes` is `Seen.clusters`."""
    counts = [int(each.max()) + 1 for each in codes]
    if len(codes) == 1:
        return [Clustering(counts[0], (1,))]
    keys = (codes[0] * counts[1] + codes[1]).astype(float)
    both = Clustering(len(keys), (counts[1], 1), keys)
    return [Clustering(counts[0], (1, 0)), Clustering(counts[1], (0, 1)), both]


class _ClusterScores(Pass[Array]):
    """A column for each of these clusters."""

    def __init__(self, fit: Fit, clustering: Clustering, clusters: range) -> None:
        self._fit, self._clustering, self._clusters = fit, clustering, clusters

    def answer(self, rows: Rows, threads: int) -> Array:
        places, count = self._clustering.numbers(rows.b) - self._clusters.start, len(self._clusters)
        groups = np.where(places >= 0, places, count).astype(np.uintp)
        return _bridge.group_sums(
            rows, self._fit.relative_residuals(rows, threads), groups, count, threads
        )

    def height(self, cols: int) -> int:
        return len(self._clusters) // 2


def by_clusters(opened: OpenProblem, fit: Fit, clustering: Clustering) -> Array:
    """Many clusters take several passes, since their scores together could be as large as A."""
    d, threads = len(fit.x), get_num_threads()
    step, count = max(_HELD // d, 2 * d), clustering.total

    def triangles() -> Iterator[Array]:
        for start in range(0, count, step):
            scores = opened.run(
                _ClusterScores(fit, clustering, range(start, min(start + step, count)))
            ).T
            yield _bridge.compress(Rows(scores, np.empty((len(scores), 0))), threads, None)

    return merged(d, triangles(), threads)
