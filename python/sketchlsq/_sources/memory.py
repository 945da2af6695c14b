"""Dense rows in memory that stand for other data, and so state their own precision."""

import numpy as np

from .._bridge import Profile, Read, Reader, Rows
from .._input.threads import get_num_threads
from .._types import Array
from .base import observed, weight_spread


class MemorySource(Reader):
    def __init__(self, rows: Rows, epsilon: float, summarised_rows: int | None = None) -> None:
        assert isinstance(rows.a, np.ndarray)
        self._rows, shape = rows, (len(rows.a), rows.a.shape[1], rows.b.shape[1])
        self.profile = Profile(*shape, epsilon, False, summarised_rows, weight_spread(rows.weights))

    def answer(self, read: Read) -> Array:
        return read.answer(self._rows, get_num_threads())

    def observed_rows(self) -> tuple[int, float]:
        weights = self._rows.weights
        return super().observed_rows() if weights is None else observed([weights])
