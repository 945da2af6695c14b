"""Arrays read by row slices: memory maps, HDF5, Zarr and the like."""

import math
import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._bridge import Answer, Pass, Rows, ensure_available
from .._input.arrays import Nulls, as_array
from .._input.files import read_rows
from .._input.problem import Design, Target
from .._input.threads import get_num_threads
from .._types import Array
from .base import Source, block_rows
from .overlap import overlapped

#: Two blocks are in memory at a time.
BLOCK_BYTES = 64 << 20


class SlicedSource(Source):
    def __init__(self, design: Design, target: Target) -> None:
        super().__init__(design, target)
        self._a, self._b = design.a, target.b
        self._rows = design.shape[0]
        self.block_bytes = BLOCK_BYTES

    def run(self, work: Pass[Answer]) -> Answer:
        # A block no taller than its answer would spend its time on merging. Mapped rows are free.
        cols, threads = self.profile.cols, get_num_threads()
        height = self._height((6 if isinstance(self._a, np.memmap) else 2) * work.height(cols))
        each = overlapped if threads > 1 and height < self._rows else map
        return work.merge(
            cols, each(lambda rows: work.answer(rows, threads), self._blocks(height)), threads
        )

    def _height(self, least: int) -> int:
        row_bytes = 8 * self.layout.growth * max(self.profile.cols + self.profile.rhs, 1)
        height, chunk = max(self.block_bytes // row_bytes, least, 1), _chunk_rows(self._a)
        return max(height // chunk, 1) * chunk if chunk <= 2 * height else height

    def _blocks(self, height: int) -> Iterator[Rows]:
        a, b = _Slabs(self._a, "a"), _Slabs(self._b, "b")
        weights = None if self._weights is None else _Slabs(self._weights, "weights")
        for start in range(0, max(self._rows, 1), height):
            stop = min(start + height, self._rows)
            parts = a.rows(start, stop), b.rows(start, stop), weights and weights.rows(start, stop)
            yield block_rows(self.layout, *parts, start)
            if self.on_block is not None:
                self.on_block((stop - start) * self.layout.growth)


def _chunk_rows(array: Any) -> int:
    chunks = getattr(array, "chunks", None)
    return max(chunks[0], 1) if isinstance(chunks, tuple) and isinstance(chunks[0], int) else 1


class _Slabs:
    """Gives consecutive rows, and fetches whole chunks, so that none is decompressed twice."""

    def __init__(self, array: Any, name: str) -> None:
        self._array, self._name, self._chunk = array, name, _chunk_rows(array)
        #: Rows that have been fetched, and not yet asked for.
        self._left: Array | None = None
        try:
            ensure_available(16.0 * self._chunk * math.prod(array.shape[1:]))
        except MemoryError:
            self._chunk = 1

    def rows(self, start: int, stop: int) -> Any:
        if self._chunk == 1 or start == stop:
            return _paged_in(read_rows(self._array, self._name, start, stop))
        left, count = self._left, stop - start
        if left is not None and len(left) >= count:
            self._left = left[count:]
            return left[:count]

        head = [] if left is None or not len(left) else [left.copy()]
        self._left = left = None
        first, end = start + sum(map(len, head)), -(-stop // self._chunk) * self._chunk
        slab = read_rows(self._array, self._name, first, min(end, self._array.shape[0]))
        slab = as_array(slab, self._name, Nulls.AS_NAN, first)
        self._left = slab[stop - first :]
        return np.concatenate([*head, slab[: stop - first]]) if head else slab[: stop - first]


def _paged_in(block: Any) -> Any:
    """Touches each page of mapped rows, so that the solver's threads do not wait for the disk."""
    if isinstance(block, np.memmap) and block.size and block.flags.c_contiguous:
        np.asarray(block).reshape(-1).view(np.uint8)[:: mmap.PAGESIZE].max()
    return block
