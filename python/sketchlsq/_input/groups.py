"""The labels that put rows in groups, as a column of numbers that can go beside y."""

from typing import Any

import numpy as np

from .codes import Coded, coded
from .kinds import is_dask, library_of
from .labels import labels_of
from .together import gathered


def _as_column(groups: Any, found: Coded, numbers: Any) -> Any:
    """`numbers` has one for each distinct label. The column keeps the index of `groups`."""
    column = np.append(np.asarray(numbers, np.float64), np.nan)[found.codes]
    if labels_of(groups) is None:
        return column
    import pandas as pd

    return pd.Series(column, labels_of(groups))


def as_codes(groups: Any) -> Any:
    """A number from 0 for each label, and NaN for a missing one. It is as lazy as `groups`."""
    if is_dask(groups) and type(groups).__name__ == "Index":
        groups = groups.to_series()
    held = gathered({"groups": groups})["groups"]
    found = coded(held, "groups")
    if not is_dask(groups):
        return _as_column(held, found, np.arange(len(found.distinct)))
    # Another computation could give the rows in another order, so the labels stay in the graph.
    number = _Numbering({label: i for i, label in enumerate(found.distinct.tolist())})
    if hasattr(groups, "map_partitions"):
        return groups.map_partitions(number, meta=(None, np.float64))
    array = groups.data if library_of(groups) == "xarray" else groups
    return (array[:, 0] if array.ndim > 1 else array).map_blocks(number, meta=np.empty(0))


class _Numbering:
    """Hides the labels from Dask, which would search them for tasks."""

    def __init__(self, numbers: dict[Any, int]) -> None:
        self._numbers = numbers

    def __call__(self, groups: Any) -> Any:
        found = coded(groups, "groups")
        return _as_column(groups, found, [self._numbers[each] for each in found.distinct.tolist()])
