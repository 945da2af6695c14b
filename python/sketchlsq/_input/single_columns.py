"""Which columns of a frame were float32, before they were widened to go beside the others."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import Array
from .frames import from_arrow, from_pandas, from_polars
from .kinds import FLOAT32, is_dask, library_of

#: The names that the libraries give to types that may hold float32 or less.
_MAY_BE_SINGLE = re.compile(r"float(16|32|\b)|object", re.IGNORECASE)


def single_columns(frame: Any, d: int) -> Array | None:
    """Marks which of a frame's `d` columns are float32. None unless some are and some are not."""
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
    if len(types := set(types)) < 2 or not any(_MAY_BE_SINGLE.search(str(each)) for each in types):
        return None

    # The first row shows each column's dtype, and its width if it holds vectors.
    if library == "pandas":
        columns = (column for _, column in frame.iloc[:1].items())
    else:
        columns = frame.slice(0, 1).columns if library == "pyarrow" else frame.head(1)
    heads = [read(column, "a") for column in columns]
    marks = np.array([head.dtype == FLOAT32 for head in heads for _ in range(head.size)], bool)
    return marks if len(marks) == d and 0 < marks.sum() < d else None
