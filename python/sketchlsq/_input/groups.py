"""The labels that put rows in groups, as a column of numbers that can go beside y."""

import datetime
from typing import Any

import numpy as np

from .codes import coded
from .distinct import Coded
from .frames import require_in_memory
from .kinds import is_a, is_arrow_scalar, is_dask, is_frame, library_of
from .names import axis_of, column_names


def label_columns(labels: Any, name: str) -> list[tuple[str, Any]]:
    """One column of labels or several, each with a name. A tuple or record is one compound label.

    Several come as a frame, a matrix, a dict, or a list of columns.
    """
    require_in_memory(labels, name)
    pairs: list[tuple[Any, Any]]
    if isinstance(labels, dict):
        pairs = list(labels.items())
    elif isinstance(labels, list | tuple) and labels and all(map(_is_column, labels)):
        if isinstance(labels[0], list) and len(labels[0]) < len(labels):
            # These are the rows of a matrix.
            return label_columns(np.array(labels, object), name)
        pairs = [(_name_of(column), column) for column in labels]
    elif is_frame(labels):
        pairs = [(key, _column(labels, j)) for j, key in enumerate(column_names(labels) or ())]
    elif len(getattr(labels, "shape", ())) == 2:
        pairs = [(None, labels[:, j]) for j in range(labels.shape[1])]
    else:
        pairs = [(_name_of(labels), labels)]
    return [
        (key if isinstance(key, str) and key else f"{name}[{j}]", column)
        for j, (key, column) in enumerate(pairs)
    ]


def _name_of(column: Any) -> Any:
    return column.name if hasattr(type(column), "name") else None


def _column(frame: Any, place: int) -> Any:
    if library_of(frame) == "pyarrow":
        return frame.column(place)
    return frame.to_series(place) if library_of(frame) == "polars" else frame.iloc[:, place]


def _is_column(value: Any) -> bool:
    if isinstance(value, tuple | str | bytes | np.generic | frozenset) or is_arrow_scalar(value):
        return False
    # A Zarr array has no length.
    return hasattr(type(value), "__len__") or hasattr(type(value), "shape")


def _as_column(groups: Any, found: Coded, numbers: Any) -> Any:
    """`numbers` has one for each distinct label. The column keeps the row names of `groups`."""
    column = np.append(np.asarray(numbers, np.float64), np.nan)[found.codes]
    if is_a(groups, "xarray", "DataArray") and groups.ndim == 1:
        return groups.copy(deep=False, data=column)
    if (rows := axis_of(groups)) is None or rows.labels is None:
        return column
    import pandas as pd

    return pd.Series(column, rows.labels)


def as_codes(groups: Any) -> Any:
    """A number from 0 for each label, and NaN for a missing one. It is as lazy as `groups`."""
    if not is_dask(groups):
        found = coded(groups, "groups")
        return _as_column(groups, found, np.arange(len(found.distinct)))
    from .graphs import as_frame_or_array, blocks, merged_in_tree

    # Another computation could give the rows in another order, so the labels stay in the graph.
    lazy = as_frame_or_array(groups, "groups")
    is_array = is_a(lazy, "dask.array", "Array")
    lazy = lazy[:, 0] if is_array and lazy.ndim > 1 else lazy
    numbering = merged_in_tree(_Numbering.of, _Numbering.union, blocks([lazy]))
    if not is_array:
        return lazy.map_partitions(numbering, meta=(None, np.float64))
    codes = lazy.map_blocks(numbering, meta=np.empty(0))
    is_named = is_a(groups, "xarray", "DataArray") and groups.ndim == 1
    return groups.copy(deep=False, data=codes) if is_named else codes


def _key(label: Any) -> Any:
    """Python compares times of one zone by their clock, which repeats an hour each autumn."""
    if isinstance(label, tuple):
        return tuple(map(_key, label))
    is_zoned = isinstance(label, datetime.datetime) and label.tzinfo is not None
    return label.astimezone(datetime.UTC) if is_zoned else label


class _Numbering:
    """Numbers the labels of any block. It hides them from Dask, which would search for tasks."""

    def __init__(self, labels: list[Any]) -> None:
        self._numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}

    @classmethod
    def of(cls, block: Any) -> "_Numbering":
        return cls([_key(each) for each in coded(block, "groups").as_objects()])

    @classmethod
    def union(cls, *parts: "_Numbering") -> "_Numbering":
        return cls([label for part in parts for label in part._numbers])

    def __call__(self, block: Any) -> Any:
        found = coded(block, "groups")
        return _as_column(block, found, [self._numbers[_key(each)] for each in found.as_objects()])
