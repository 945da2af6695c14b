"""Dask arrays and frames, kept in one graph.

Two computations of a shuffled partition need not give its rows in one order. Dask's optimisers copy
the tasks that two collections share, so they may only see all of a call's arguments at once.
"""

from typing import Any

import dask
import numpy as np

from .files import require_whole_file
from .kinds import library_of

# Dask's annotations are partial.
_dask: Any = dask


def _is_frame(value: Any) -> bool:
    return hasattr(type(value), "to_dask_array")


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
    frames = {name: value for name, value in named.items() if _is_frame(value)}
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
    frames = partitions(values)
    arrays = {name: bare_array(value, name) for name, value in values.items() if name not in frames}
    found: dict[str, Any] = _dask.compute(frames | arrays, optimize_graph=False)[0]
    for name, value in values.items():
        # xarray would turn a mask into NaN, and has no room for a sparse matrix.
        if library_of(value) == "xarray" and type(found[name]) is np.ndarray:
            found[name] = value.copy(deep=False, data=found[name])
    if frames:
        import pandas as pd

        found.update({name: pd.concat(found[name]) for name in frames})
    return found
