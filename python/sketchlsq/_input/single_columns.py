"""Which columns were in single precision, before they were widened to go beside the others."""

import re
from typing import Any

import numpy as np

from .._types import Array
from .frame_columns import first_entries, widths
from .kinds import is_frame, is_single, library_of

#: The names that the libraries give to types that may hold float32 or less.
_MAY_BE_SINGLE = re.compile(r"float(16|32|\b)|complex64|object", re.IGNORECASE)


def single_columns(given: Any, d: int, dtype: np.dtype[Any]) -> Array | None:
    """Marks those of the `d` columns of `given`, which was read as `dtype`. None if it has none."""
    if is_single(dtype):
        return None
    if isinstance(given, np.ndarray):
        # A member of a list may have been widened to go beside the other members.
        return np.ones(d, bool) if is_single(given.dtype) else None
    if not is_frame(given):
        return None
    types = given.schema.types if library_of(given) == "pyarrow" else given.dtypes
    if not any(_MAY_BE_SINGLE.search(str(each)) for each in set(types)):
        return None
    entries = first_entries(given)
    marks = np.repeat([is_single(entry.dtype) for entry in entries], widths(entries))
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
