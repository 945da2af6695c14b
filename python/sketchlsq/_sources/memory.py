"""Dense rows in memory that stand for other data, and so state their own precision."""

import numpy as np

from .._bridge import Profile, Read, Reader, Rows
from .._threads import get_num_threads
from .._types import Array

#: The precision of a triangle or sketch whose rows are no longer there to check its rank against.
SUMMARY_EPSILON = 1e-14


class MemorySource(Reader):
    def __init__(self, rows: Rows, epsilon: float) -> None:
        assert isinstance(rows.a, np.ndarray)
        self._rows, (n, d) = rows, rows.a.shape
        self.profile = Profile(n, d, rows.b.shape[1], epsilon, costly_reads=False)

    def answer(self, read: Read) -> Array:
        return read.answer(self._rows, get_num_threads())
