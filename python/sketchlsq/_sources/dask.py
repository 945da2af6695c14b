"""Dask arrays: one task for each block of rows, and a tree of merges."""

import copy
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from importlib import import_module
from itertools import accumulate
from typing import Any, cast

import dask
import dask.array
import numpy as np

from .._bridge import Answer, Pass
from .._errors import ArgumentError
from .._input.arrays import as_array
from .._input.graphs import tree
from .._input.kinds import is_dask
from .._input.problem import Design, Target
from .._input.threads import get_num_threads
from .._types import Array
from .base import Source, block_rows, sampled
from .layout import Layout

#: Seconds between looks at which workers are alive.
_POLL = 0.5

# Dask's annotations are partial.
_da: Any = dask.array
_annotate: Any = dask.annotate  # type: ignore[attr-defined, unused-ignore]
_delayed: Any = dask.delayed  # type: ignore[attr-defined, unused-ignore]


def _client() -> Any:
    try:
        import distributed
    except ImportError:
        return None
    try:
        return distributed.get_client()  # type: ignore[attr-defined, no-untyped-call, unused-ignore]
    except ValueError:
        return None


def _rows_of(array: Any, key: tuple[slice, ...], *_: Any, **__: Any) -> Any:
    return array[key[0]]


def _in_row_blocks(array: Any, heights: tuple[int, ...]) -> Any:
    chunks = (heights, *((length,) for length in array.shape[1:]))
    if is_dask(array):
        array = array.rechunk(chunks)
    else:
        in_memory, meta = type(array) is np.ndarray, np.empty((0,) * len(chunks), array.dtype)
        array = _da.from_array(array, chunks, name=False, getitem=_rows_of, meta=meta)
        # Sent to the cluster once, and not again with each read.
        array = array.persist() if in_memory and _client() else array
    return array


def _answer(
    layout: Layout,
    work: Pass[Answer],
    threads: int,
    start: int,
    rows: int,
    a: Any,
    b: Any,
    weights: Any = None,
) -> Answer:
    if a.shape[0] != rows:
        raise ArgumentError(
            "a", f"the block at row {start} has {a.shape[0]} rows, but its chunk has {rows}"
        )
    return work.answer(block_rows(layout, a, b, weights, start), threads)


def _merge(work: Pass[Answer], cols: int, threads: int, first: Answer, *others: Answer) -> Answer:
    # Dask may hand the same answer to another task, so the one that is overwritten is a copy.
    return work.merge(cols, [copy.copy(first), *others], threads)


def _sample(layout: Layout, count: int, a: Any, b: Any, weights: Any = None) -> Array | None:
    rows = block_rows(layout, a, b, weights, 0)
    return sampled(rows, np.linspace(0, len(rows.b) - 1, count).astype(int))


class DaskSource(Source):
    def __init__(self, design: Design, target: Target) -> None:
        super().__init__(design, target)
        a, b, weights = design.a, target.b, design.weights
        self._a, self._heights = a, tuple(map(int, a.chunks[0]))
        self._starts = list(accumulate(self._heights[:-1], initial=0))
        # Kept, since a cluster drops persisted blocks once their array is gone.
        self._arrays = [_in_row_blocks(x, self._heights) for x in (a, b, weights) if x is not None]
        self._blocks = list(
            zip(*(x.to_delayed(optimize_graph=False).ravel() for x in self._arrays), strict=True)
        )

    def run(self, work: Pass[Answer]) -> Answer:
        client, total = _client(), None
        # The scheduler already runs one task on each core.
        threads = 1 if client else max(get_num_threads() // len(self._blocks), 1)
        while total is None:
            holders = self._holders(client)
            graph = self._graph(work, threads, holders)
            pinned = set(holders.values())
            total = _compute_pinned(client, graph, pinned) if pinned else graph.compute()
        return cast("Answer", as_array(total, "a") if isinstance(total, np.ndarray) else total)

    def _graph(self, work: Pass[Answer], threads: int, holders: dict[int, str]) -> Any:
        task = _delayed(partial(_answer, self.layout, work, threads), traverse=False)
        call, merge = _delayed(_call), _delayed(partial(_merge, work, self.profile.cols, threads))
        groups, totals = defaultdict(list), []
        for number, (start, rows) in enumerate(zip(self._starts, self._heights, strict=True)):
            groups[holders.get(number)].append((start, rows, *self._blocks[number]))
        # Each worker merges its own blocks first, so only one answer leaves it. Unless the tasks
        # are pinned, an idle worker steals them and drags their blocks along.
        for worker, blocks in groups.items():
            with _annotate(workers=[worker]) if worker else nullcontext():
                totals.append(tree(merge, [call(task, *block) for block in blocks]))
        return tree(merge, totals)

    def _holders(self, client: Any) -> dict[int, str]:
        """The worker that holds each block of a persisted array."""
        if client is None:
            return {}
        futures = client.futures_of(self._a)
        places = client.who_has(futures) if futures else {}
        keys = ((number, (self._a.name, number, 0)) for number in range(len(self._heights)))
        return {number: places[key][0] for number, key in keys if places.get(key)}

    def sample(self, count: int) -> Array | None:
        if self._heights[0] < count or self.layout.growth > 1:
            return None
        task = _delayed(partial(_sample, self.layout, count))
        rows = task(*self._blocks[0]).compute()
        return None if rows is None else as_array(rows, "a")


def _compute_pinned(client: Any, graph: Any, workers: set[str]) -> Any:
    """None if one of `workers` has left, since the tasks pinned to it would wait for ever."""
    future = client.compute(graph)
    try:
        with _waiting():
            while True:
                try:
                    return future.result(timeout=_POLL)
                except TimeoutError:
                    if future.done():
                        return future.result()
                    if not workers <= client.nthreads().keys():
                        return None
    finally:
        future.release()


@contextmanager
def _waiting() -> Iterator[None]:
    """Inside a Dask task, gives up its slot, which the tasks that it waits for may need."""
    distributed: Any = import_module("distributed")
    try:
        distributed.secede()
    except (ValueError, KeyError, AttributeError):
        # This is no task, or it has seceded already.
        yield
        return
    try:
        yield
    finally:
        distributed.rejoin()


def _call(function: Any, *arguments: Any) -> Any:
    """Lets many tasks share one copy of `function` and the read inside it."""
    return function(*arguments)
