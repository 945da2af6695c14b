"""The labels that put rows in groups, as a column of numbers that can go beside y."""

from typing import Any

import numpy as np

from .codes import Coded, coded
from .kinds import is_dask, library_of
from .labels import labels_of
from .together import gathered


def label_columns(labels: Any, name: str) -> list[tuple[str, Any]]:
    """One column of labels or several, each with a name. A tuple or record is one compound label.

    Several come as a frame, a matrix, a dict, or a list of columns.
    """
    library = library_of(labels)
    shape: tuple[int, ...] = getattr(labels, "shape", ())
    if isinstance(labels, dict):
        pairs = list(labels.items())
    elif isinstance(labels, list | tuple) and labels and all(map(_is_column, labels)):
        if isinstance(labels[0], list) and len(labels[0]) < len(labels):
            # These are the rows of a matrix.
            return label_columns(np.array(labels, object), name)
        pairs = [(getattr(column, "name", None), column) for column in labels]
    elif len(shape) != 2:
        pairs = [(getattr(labels, "name", None), labels)]
    elif library == "pyarrow":
        pairs = list(zip(labels.column_names, labels.columns, strict=True))
    elif hasattr(labels, "iloc"):
        pairs = [(key, labels.iloc[:, j]) for j, key in enumerate(labels.columns)]
    elif hasattr(labels, "columns"):
        pairs = [(key, labels[key]) for key in labels.columns]
    else:
        pairs = [(None, labels[:, j]) for j in range(shape[1])]
    return [
        (key if isinstance(key, str) and key else f"{name}[{j}]", column)
        for j, (key, column) in enumerate(pairs)
    ]


def _is_column(value: Any) -> bool:
    if isinstance(value, tuple | str | bytes | np.generic | frozenset):
        return False
    return isinstance(value, list | range) or (
        hasattr(value, "__len__") and not hasattr(value, "as_py")
    )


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
