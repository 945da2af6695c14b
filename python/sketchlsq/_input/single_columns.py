"""Which columns were in single precision, before they were widened to go beside the others."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import Array
from .frames import from_arrow, from_pandas, from_polars
from .kinds import is_dask, is_single, library_of

#: The names that the libraries give to types that may hold float32 or less.
_MAY_BE_SINGLE = re.compile(r"float(16|32|\b)|complex64|object", re.IGNORECASE)


def single_columns(given: Any, d: int, dtype: np.dtype[Any]) -> Array | None:
    """Marks those of the `d` columns of `given`, which was read as `dtype`. None if it has none."""
    if is_single(dtype):
        return None
    if isinstance(given, np.ndarray):
        # A member of a list may have been widened to go beside the other members.
        return np.ones(d, bool) if is_single(given.dtype) else None
    frame = given
    if is_dask(frame) and hasattr(type(frame), "columns"):
        # Dask's sample of a frame has made-up text for objects, which count as float64.
        frame = frame._meta_nonempty.copy()
        for place in np.flatnonzero([dtype.kind == "O" for dtype in frame.dtypes]):
            frame.isetitem(place, 0.0)
    library = library_of(frame)
    read: Callable[[Any, str], Array]
    if library == "pandas" and hasattr(type(frame), "columns"):
        types, read = frame.dtypes, from_pandas
    elif library == "polars" and hasattr(frame, "columns"):
        types, read = frame.dtypes, from_polars
    elif library == "pyarrow" and hasattr(frame, "column_names"):
        types, read = frame.schema.types, from_arrow
    else:
        return None
    if not any(_MAY_BE_SINGLE.search(str(each)) for each in set(types)):
        return None

    # The first row shows each column's dtype, and its width if it holds vectors.
    if library == "pandas":
        columns = (column for _, column in frame.iloc[:1].items())
    else:
        columns = frame.slice(0, 1).columns if library == "pyarrow" else frame.head(1)
    heads = [read(column, "a") for column in columns]
    marks = np.array([is_single(head.dtype) for head in heads for _ in range(head.size)], bool)
    return marks if len(marks) == d and marks.any() else None


def single_columns_of_stack(given: Any, a: Array) -> Array | None:
    """The same for each matrix of `a`, which was read from `given`. It has the shape (..., d)."""
    if a.ndim == 2:
        return single_columns(given, a.shape[1], a.dtype)
    if is_single(a.dtype) or not isinstance(given, list | tuple):
        return None
    marks = np.zeros((*a.shape[:-2], a.shape[-1]), bool)
    for place, member in enumerate(given):
        if (own := single_columns_of_stack(member, a[place])) is not None:
            marks[place] = own
    return marks if marks.any() else None
