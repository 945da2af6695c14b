"""Dask arrays: one task for each block of rows, and a tree of merges."""

import math
from collections import defaultdict
from contextlib import nullcontext
from functools import partial
from itertools import accumulate
from typing import Any

import dask
import dask.array
import numpy as np

from .._arrays import as_array, library_of, working_dtype
from .._layout import Layout, check_shapes
from .._threads import get_num_threads
from .._types import Array
from .base import Profile, Request, Source, block_rows, epsilon_of
from .sliced import is_sliceable

_FAN_IN = 4
#: Seconds between looks at which workers are alive.
_PATIENCE = 0.5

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


def with_known_chunks(value: Any, name: str) -> Any:
    if not hasattr(value, "to_dask_array"):
        unknown = any(math.isnan(length) for length in value.shape)
        # Sizes are recorded in place, so work on a copy of the description.
        return value.copy().compute_chunk_sizes() if unknown else value
    # A frame's partitions go through the same checks as a frame in memory.
    columns = value.dtypes.items() if value.ndim == 2 else [(value.name, value.dtype)]
    for label, dtype in columns:
        if dtype.kind not in "biufc":
            working_dtype(np.dtype(str), f"{name}: column {label!r}")
    meta = as_array(value._meta, name)
    lengths = value.map_partitions(len).compute()
    parts = [
        _da.from_delayed(_delayed(as_array)(part, name), (length, *meta.shape[1:]), meta=meta)
        for part, length in zip(value.to_delayed(), lengths, strict=True)
    ]
    return _da.concatenate(parts)


def _as_lazy(value: Any, name: str) -> Any:
    if library_of(value).startswith("dask"):
        return with_known_chunks(value, name)
    return value if is_sliceable(value) else as_array(value, name)


def _in_row_blocks(array: Any, heights: tuple[int, ...]) -> Any:
    chunks = (heights, *((length,) for length in array.shape[1:]))
    if library_of(array):
        array = array.rechunk(chunks)
    else:
        in_memory, array = type(array) is np.ndarray, _da.from_array(array, chunks, name=False)
        # Sent to the cluster once, and not again with each read.
        array = array.persist() if in_memory and _client() else array
    return array


def _answer(
    layout: Layout,
    request: Request,
    threads: int,
    start: int,
    rows: int,
    a: Any,
    b: Any,
    weights: Any = None,
) -> Array:
    if len(a) != rows:
        raise ValueError(f"a: the block at row {start} has {len(a)} rows, but its chunk has {rows}")
    if isinstance(request.payload, np.ndarray):
        # An array that has crossed the network may lie unaligned in its buffer.
        request = request._replace(payload=as_array(request.payload, "x"))
    return request.answer(block_rows(layout, a, b, weights, start), threads)


def _sample(layout: Layout, count: int, a: Any, b: Any, weights: Any = None) -> Array:
    picked = np.linspace(0, len(a) - 1, count).astype(int)
    both = np.hstack([as_array(a, "a")[picked], layout.real_rhs(as_array(b, "b")[picked])])
    with np.errstate(all="ignore"):
        return (both if weights is None else both * np.sqrt(weights[picked, None])).T


class DaskSource(Source):
    def __init__(self, a: Any, b: Any, weights: Any) -> None:
        a, b = with_known_chunks(a, "a"), _as_lazy(b, "b")
        weights = None if weights is None else _as_lazy(weights, "weights")
        check_shapes(a.shape, b.shape, None if weights is None else weights.shape)
        dtypes = working_dtype(a.dtype, "a"), working_dtype(np.dtype(b.dtype), "b")
        self.layout = Layout(*dtypes, len(b.shape) == 1)
        shape = self.layout.real_shape(a.shape, b.shape)
        self.profile = Profile(*shape, None, epsilon_of(dtypes[0]), True)
        self._a, self._heights = a, tuple(map(int, a.chunks[0]))
        # Kept, since a cluster drops persisted blocks once their array is gone.
        self._arrays = [_in_row_blocks(x, self._heights) for x in (a, b, weights) if x is not None]
        self._blocks = list(zip(*(x.to_delayed().ravel() for x in self._arrays), strict=True))

    def answer(self, request: Request) -> Array:
        client, total = _client(), None
        # The scheduler already runs one task on each core.
        threads = 1 if client else max(get_num_threads() // len(self._blocks), 1)
        while total is None:
            holders = self._holders(client)
            graph = self._graph(request, threads, holders)
            pinned = set(holders.values())
            total = _compute_pinned(client, graph, pinned) if pinned else graph.compute()
        return as_array(total, "a")

    def _graph(self, request: Request, threads: int, holders: dict[int, str]) -> Any:
        task = _delayed(partial(_answer, self.layout, request, threads), traverse=False)
        call, merge = _delayed(_call), _delayed(partial(request.merge, self.profile.cols))
        groups, totals = defaultdict(list), []
        starts = accumulate(self._heights, initial=0)
        for number, (start, rows) in enumerate(zip(starts, self._heights, strict=False)):
            groups[holders.get(number)].append((start, rows, *self._blocks[number]))
        # Each worker merges its own blocks first, so only one answer leaves it. Unless the tasks
        # are pinned, an idle worker steals them and drags their blocks along.
        for worker, blocks in groups.items():
            with _annotate(workers=[worker]) if worker else nullcontext():
                totals.append(_tree(merge, [call(task, *block) for block in blocks]))
        return _tree(merge, totals)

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
        return as_array(task(*self._blocks[0]).compute(), "a")


def _compute_pinned(client: Any, graph: Any, workers: set[str]) -> Any:
    """None if one of `workers` has left, since the tasks pinned to it would wait for ever."""
    future = client.compute(graph)
    try:
        while True:
            try:
                return future.result(timeout=_PATIENCE)
            except TimeoutError:
                if future.done():
                    return future.result()
                if not workers <= client.nthreads().keys():
                    return None
    finally:
        future.release()


def _call(function: Any, *arguments: Any) -> Any:
    """Lets many tasks share one copy of `function` and the request inside it."""
    return function(*arguments)


def _tree(merge: Any, answers: list[Any]) -> Any:
    while len(answers) > 1:
        answers = [merge(*answers[i : i + _FAN_IN]) for i in range(0, len(answers), _FAN_IN)]
    return answers[0]
