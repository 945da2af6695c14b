"""Arrays read by row slices: memory maps, HDF5, Zarr and the like."""

import mmap
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from .._bridge import Read, Request, Rows
from .._input.arrays import as_array
from .._input.problem import Design, Target
from .._threads import get_num_threads
from .._types import Array
from .base import Source, block_rows

#: Two blocks are in memory at a time.
BLOCK_BYTES = 64 << 20


class SlicedSource(Source):
    def __init__(self, design: Design, target: Target) -> None:
        super().__init__(design, target)
        self._a, self._b, self._weights = design.a, target.b, design.weights

    def answer(self, read: Read) -> Array:
        # A block no taller than its answer would spend its time on merging. Mapped rows are free.
        request, cols, threads = read.request, self.profile.cols, get_num_threads()
        times = 6 if isinstance(self._a, np.memmap) else 2
        least = times * (request.operator.rows if isinstance(request, Request.Sketch) else cols)
        answers = (read.answer(rows, threads) for rows in self._blocks(self._height(least)))
        return read.merge(cols, answers, threads)

    def _height(self, least: int) -> int:
        row_bytes = 8 * self.layout.growth * max(self.profile.cols + self.profile.rhs, 1)
        height = max(BLOCK_BYTES // row_bytes, least, 1)
        chunks = getattr(self._a, "chunks", None)
        if isinstance(chunks, tuple) and isinstance(chunks[0], int) and 0 < chunks[0] <= 2 * height:
            # Whole chunks, so that none is decompressed twice.
            return max(height // chunks[0], 1) * chunks[0]
        return height

    def _blocks(self, height: int) -> Iterator[Rows]:
        n = self.profile.rows // self.layout.growth
        with ThreadPoolExecutor(1, "sketchlsq-reader") as reader:
            ahead = reader.submit(self._load, 0, min(height, n))
            for start in range(0, max(n, 1), height):
                rows, stop = ahead.result(), min(start + height, n)
                if stop < n:
                    ahead = reader.submit(self._load, stop, min(stop + height, n))
                yield rows
                if self.on_block is not None:
                    self.on_block((stop - start) * self.layout.growth)

    def _load(self, start: int, stop: int) -> Rows:
        weights = None if self._weights is None else _read(self._weights, "weights", start, stop)
        a, b = _read(self._a, "a", start, stop), _read(self._b, "b", start, stop)
        return block_rows(self.layout, a, b, weights, start)


def _read(array: Any, name: str, start: int, stop: int) -> Array:
    mapping = getattr(array, "_mmap", None)
    if isinstance(mapping, mmap.mmap):
        _require_whole_file(array, mapping, name)
    try:
        sliced = array[start:stop]
    except Exception as error:
        error.add_note(f"{name}: reading rows {start} to {stop} failed, so there is no solution")
        raise
    block, expected = as_array(sliced, name), (stop - start, *array.shape[1:])
    if block.shape != expected:
        raise OSError(
            f"{name}: rows {start} to {stop} came back with shape {block.shape}, not {expected}; "
            "the data may be truncated"
        )
    if mapping is not None and block.size and block.flags.c_contiguous:
        # Touch each page here, so that the solver's threads do not wait for the disk.
        block.reshape(-1).view(np.uint8)[:: mmap.PAGESIZE].max()
    return block


def _require_whole_file(array: Any, mapping: mmap.mmap, name: str) -> None:
    """Touching a page that has been cut from its file would kill the process."""
    needed = array.offset - array.offset % mmap.ALLOCATIONGRANULARITY + len(mapping)
    if mapping.size() < needed:
        raise OSError(
            f"{name}: {array.filename} is truncated: it has {mapping.size()} bytes of {needed}"
        )
