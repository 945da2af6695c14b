"""Dask frames, and arrays of unknown length, as Dask arrays with known chunks."""

import math
from typing import Any

import dask
import dask.array

from .._errors import ArgumentTypeError
from .arrays import as_array

# Dask's annotations are partial.
_da: Any = dask.array
_delayed: Any = dask.delayed  # type: ignore[attr-defined, unused-ignore]


def with_known_chunks(value: Any, name: str) -> Any:
    if not hasattr(value, "to_dask_array"):
        unknown = any(math.isnan(length) for length in value.shape)
        # Sizes are recorded in place, so work on a copy of the description.
        return value.copy().compute_chunk_sizes() if unknown else value
    # A frame's partitions go through the same checks as a frame in memory.
    columns = value.dtypes.items() if value.ndim == 2 else [(value.name, value.dtype)]
    for label, dtype in columns:
        if dtype.kind not in "biufc":
            raise ArgumentTypeError(
                name, f"column {label!r}: must be numeric, but has type {dtype}"
            )
    meta = as_array(value._meta, name)
    lengths = value.map_partitions(len).compute()
    parts = [
        _da.from_delayed(_delayed(as_array)(part, name), (length, *meta.shape[1:]), meta=meta)
        for part, length in zip(value.to_delayed(), lengths, strict=True)
    ]
    return _da.concatenate(parts)
