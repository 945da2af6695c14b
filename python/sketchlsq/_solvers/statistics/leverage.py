"""Leverage scores: hᵢ = ‖aᵢ·R⁻¹‖², the diagonal of the hat matrix, where A = Q·R.

With `eps`, R⁻¹ is replaced by R⁻¹·G for a Gaussian G with few columns, as in Drineas,
Magdon-Ismail, Mahoney and Woodruff, *Fast approximation of matrix coherence and statistical
leverage* (2012). Their R is a sketch's. Here it is exact, so each estimate is hᵢ times a χ²
variable, and the bound is proved.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ... import _bridge
from ..._bridge import Pass, Rows
from ..._input.options import checked_settings
from ..._input.problem import NO_TARGET, as_problem
from ..._linalg.draws import gaussians
from ..._types import Array, Rng
from ..passes import OpenProblem, evenly_weighted, require_room
from .span import Span

#: The probability that any row misses `eps`.
_RISK = 1e-4


class _Scores(Pass[Array]):
    """Each score is kept beside its row's number, since a cluster merges blocks in any order."""

    def __init__(self, scores: Callable[[Rows, int], Array]) -> None:
        self._scores = scores

    def answer(self, rows: Rows, threads: int) -> Array:
        return np.vstack([rows.start + np.arange(len(rows.b)), self._scores(rows, threads)])

    def merge(self, cols: int, answers: Iterable[Array], threads: int) -> Array:
        return np.hstack(list(answers))


def _projected(projection: Array, rows: Rows, threads: int) -> Array:
    return _bridge.row_squares(rows, projection, False, threads)


def _projection_size(n: int, eps: float, most: int) -> tuple[int, float] | None:
    """The least k, and a divisor that puts n draws of χ²ₖ within 1 ± `eps`. None past `most`."""
    sizes, tail = np.arange(1, most + 1), _RISK / (2 * max(n, 1))
    low, high = 2 * special.gammaincinv(sizes / 2, tail), special.chdtri(sizes, tail)
    # Near 1, `eps` would let the scores shrink to nothing.
    fits = np.flatnonzero((high - low) / (high + low) <= min(eps, 0.75))
    return (int(sizes[fits[0]]), float(low[fits[0]] + high[fits[0]]) / 2) if len(fits) else None


def leverage_scores(
    a: Any,
    *,
    eps: float | None = None,
    weights: Any = None,
    rng: Rng = None,
    progress: bool = False,
) -> Array:
    """The diagonal of the hat matrix, which projects on the range of the weighted `a`.

    Parameters
    ----------
    a, weights, rng, progress
        As for `lstsq`. A row of weight zero has no leverage.
    eps : float in (0, 1], optional
        Accept every score within a factor 1 ± eps, with probability 0.9999. Where that saves no
        time, as with a few hundred columns, the scores are exact.

    Returns
    -------
    ndarray, shape (n,)
        In double precision. Exact scores sum to the rank.

    Raises
    ------
    MemoryError
        At once, if `a` is tall and d is too large for a dense factor.

    Examples
    --------
    >>> import sketchlsq as sq
    >>> sq.leverage_scores([[1, 0], [1, 0], [0, 5]]).round(12)
    array([0.5, 0.5, 1. ])
    """
    settings = checked_settings(eps=eps, rng=rng)
    design, target = as_problem(a, NO_TARGET, weights)
    require_room(design.shape, "leverage_scores")
    if math.prod(design.shape) == 0:
        return np.zeros(design.shape[0])

    with OpenProblem(design, target, progress) as opened:
        # 1. R, and the rank.
        triangle, solved = opened.solved()
        even_triangle = triangle
        if design.weights is not None and solved.rounded_columns is not None:
            with OpenProblem(*evenly_weighted(design), progress) as even:
                even_triangle = even.triangle()
        span = Span.of(triangle, solved, even_triangle)

        # 2. The squared norm of each row of A·R⁻¹, or of its projection.
        scores: Callable[[Rows, int], Array] = span.leverages
        if settings.eps and (
            size := _projection_size(design.shape[0], settings.eps, span.rank // 3)
        ):
            draws = gaussians(np.random.PCG64(settings.seed), span.rank * size[0])
            projection = span.times(draws.reshape(span.rank, -1) / math.sqrt(size[1]))
            scores = partial(_projected, projection / span.column_norms[:, None])
        places, values = opened.run(_Scores(scores))

    found = np.empty(len(values))
    found[places.astype(np.intp)] = np.minimum(values, 1)
    # The two real rows of a complex one each have its leverage.
    return np.ascontiguousarray(found[:: opened.layout.growth])
