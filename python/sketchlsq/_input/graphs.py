"""Dask arrays and frames, kept in one graph.

Two computations of a shuffled partition need not give its rows in one order. Dask's optimisers copy
the tasks that two collections share, so they may only see all of a call's arguments at once.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import dask
import numpy as np

from .files import require_whole_file
from .kinds import is_a, is_dask, library_of

# Dask's annotations are partial.
_dask: Any = dask


#: The results that one task merges.
_FAN_IN = 4


def _has_partitions(value: Any) -> bool:
    return is_a(value, "dask.dataframe", "DataFrame", "Series", "Index")


def as_frame_or_array(value: Any, name: str) -> Any:
    """An index becomes a series, and an xarray loses its labels."""
    if is_a(value, "dask.dataframe", "Index"):
        return value.to_series()
    return value if _has_partitions(value) else bare_array(value, name)


def bare_array(value: Any, name: str) -> Any:
    array = value.data if library_of(value) == "xarray" else value
    for key, layer in getattr(array.dask, "layers", {}).items():
        for source in layer.values() if str(key).startswith("original-") else ():
            require_whole_file(source, name)
    return array


def _together(*parts: Any) -> tuple[Any, ...]:
    return parts


def partitions(named: dict[str, Any]) -> dict[str, list[Any]]:
    """The partitions of those that are frames, as delayed pandas objects."""
    frames = {
        name: as_frame_or_array(value, name)
        for name, value in named.items()
        if _has_partitions(value)
    }
    values = list(frames.values())
    if not values or not _may_optimise(values):
        return {name: frame.to_delayed(optimize_graph=False) for name, frame in frames.items()}
    joint = values[0].map_partitions(
        _together,
        *values[1:],
        meta=(None, object),
        align_dataframes=False,
        enforce_metadata=False,
        transform_divisions=False,
    )
    parts = joint.to_delayed()
    return {name: [part[i] for part in parts] for i, name in enumerate(frames)}


def _may_optimise(frames: list[Any]) -> bool:
    """Optimising spares unused columns. It is safe for one source, if no shuffle can be split."""
    steps = [list(frame.expr.lower_completely().walk()) for frame in frames]
    sources = {frozenset(step._name for step in each if not step.dependencies()) for each in steps}
    names = {type(step).__name__ for each in steps for step in each}
    is_shuffled = any("Shuffle" in name or "P2P" in name for name in names)
    return len(sources) == len({frame.npartitions for frame in frames}) == 1 and not is_shuffled


def computed(values: dict[str, Any]) -> dict[str, Any]:
    """The values in memory."""
    # A column of a partition may be a view that keeps all the others in memory.
    copy = _dask.delayed(_copied)
    frames = {name: list(map(copy, parts)) for name, parts in partitions(values).items()}
    arrays = {name: bare_array(value, name) for name, value in values.items() if name not in frames}
    found: dict[str, Any] = _dask.compute(frames | arrays, optimize_graph=False)[0]
    for name, value in values.items():
        # xarray would turn a mask into NaN, and has no room for a sparse matrix.
        if library_of(value) == "xarray" and type(found[name]) is np.ndarray:
            found[name] = value.copy(deep=False, data=found[name])
    if frames:
        import pandas as pd

        for name in frames:
            # An empty partition may have other dtypes, which would change those of the whole.
            found[name] = pd.concat([part for part in found[name] if len(part)] or found[name])
    return found


def _copied(part: Any) -> Any:
    return part.copy()


def blocks(columns: Sequence[Any]) -> list[tuple[Any, ...]]:
    """The same rows of each column, block by block, as delayed values.

    `columns` is one frame, or vectors of which at least one is a Dask array. None stays None.
    """
    if _has_partitions(columns[0]):
        return [(part,) for part in partitions({"": columns[0]})[""]]
    chunks = next(column.chunks for column in columns if is_dask(column))

    def split(column: Any) -> Any:
        if column is None:
            return [None] * len(chunks[0])
        if is_dask(column):
            column = column if len(columns) == 1 else column.rechunk(chunks)
            return column.to_delayed(optimize_graph=False)
        return [column[i:j] for i, j in pairwise(accumulate(chunks[0], initial=0))]

    return list(zip(*map(split, columns), strict=True))


def tree(merge: Any, results: list[Any]) -> Any:
    """Merges delayed `results` a few at a time, so that few are held at once."""
    while len(results) > 1:
        results = [merge(*results[i : i + _FAN_IN]) for i in range(0, len(results), _FAN_IN)]
    return results[0]


def merged_in_tree(
    of_block: Callable[..., Any], merge: Callable[..., Any], given: list[tuple[Any, ...]]
) -> Any:
    """Computes `of_block` for each of the `given` blocks, and merges the results."""
    task = _dask.delayed(of_block)
    return tree(_dask.delayed(merge), [task(*block) for block in given]).compute()
