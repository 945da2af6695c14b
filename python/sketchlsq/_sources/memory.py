"""Dense rows in memory, for callers that state their precision or want LAPACK to factor them."""

import numpy as np

from .. import _lapack
from .._layout import Rows, check_weights
from .._threads import get_num_threads
from .._types import Array
from .base import Profile, Request, Source, epsilon_of


class MemorySource(Source):
    """`epsilon` is the relative precision of the entries, if it is not that of their dtype."""

    def __init__(self, rows: Rows, epsilon: float | None = None) -> None:
        assert isinstance(rows.a, np.ndarray)
        self._rows, self._a = rows, rows.a
        n, d = rows.a.shape
        epsilon = epsilon or epsilon_of(rows.a.dtype)
        self.profile = Profile(n, d, rows.b.shape[1], None, epsilon, False)
        if rows.weights is not None:
            check_weights(rows.weights)

    def answer(self, request: Request) -> Array:
        return request.answer(self._rows, get_num_threads())


class LapackSource(MemorySource):
    def answer(self, request: Request) -> Array:
        if request.kind != "triangle":
            return super().answer(request)
        n, d = self._a.shape
        height = max(8 * d, _lapack.BLOCK_ROWS)
        blocks = (slice(start, start + height) for start in range(0, max(n, 1), height))
        return request.merge_all(d, (self._triangle(rows, request.scales) for rows in blocks))

    def _triangle(self, rows: slice, scales: list[float] | None) -> Array:
        a, b, weights = self._a[rows], self._rows.b[rows], self._rows.weights
        both = np.empty((len(a), a.shape[1] + b.shape[1]), order="F")
        both[:, : a.shape[1]], both[:, a.shape[1] :] = a, b
        with np.errstate(all="ignore"):
            if weights is not None:
                both *= np.sqrt(weights[rows, None])
                both[weights[rows] == 0] = 0
            if scales is not None:
                both *= scales
        return _lapack.triangle(both, a.shape[1])
