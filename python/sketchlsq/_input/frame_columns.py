"""The columns of a frame, where one that holds vectors stands for several of the matrix."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._types import Array
from .frames import from_arrow, from_pandas, from_polars
from .kinds import is_dask, is_frame, library_of
from .names import column_names


def first_entries(frame: Any) -> list[Array]:
    """Of each column, the first entry that is there. It shows the column's dtype and width."""
    if is_dask(frame):
        # Dask's sample of a frame has made-up text for objects, which count as float64.
        frame = frame._meta_nonempty.copy()
        for place in np.flatnonzero([dtype.kind == "O" for dtype in frame.dtypes]):
            frame.isetitem(place, 0.0)
    if library_of(frame) == "pandas":
        columns = (column for _, column in frame.items())
        firsts = (c.dropna() if c.iloc[:1].hasnans and c.dtype.kind == "O" else c for c in columns)
        return [from_pandas(column.iloc[:1], "a") for column in firsts]
    if library_of(frame) == "polars":
        firsts = (c.drop_nulls() if c.dtype.is_nested() else c for c in frame.get_columns())
        return [from_polars(column.head(1), "a") for column in firsts]
    firsts = (c.drop_null() if c.slice(0, 1).null_count else c for c in frame.columns)
    return [from_arrow(column.slice(0, 1), "a") for column in firsts]


def widths(entries: list[Array]) -> list[int]:
    """The columns of the matrix that each of `first_entries` stands for."""
    return [entry.shape[1] if entry.ndim > 1 else 1 for entry in entries]


def entry_names(value: Any, d: int) -> list[Hashable] | None:
    """A name for each of the `d` columns that `value` was read as, such as "embedding[3]"."""
    names = column_names(value)
    if names is None or len(names) == d:
        return names
    if not is_frame(value):
        return None
    found: list[Hashable] = []
    for name, width in zip(names, widths(first_entries(value)), strict=True):
        found += [name] if width == 1 else [f"{name}[{j}]" for j in range(width)]
    return found if len(found) == d else None
