"""Dask arrays and frames, as Dask arrays with known chunks."""

import math
from itertools import accumulate
from typing import Any, NamedTuple

import dask
import dask.array
import numpy as np

from .._types import Array
from .arrays import Nulls, as_array
from .graphs import bare_array, partitions

# Dask's annotations are partial.
_dask: Any = dask


class _Survey(NamedTuple):
    """Of one partition."""

    rows: int
    #: Its first row, converted.
    head: Array
    #: The sum of its labels' hashes, and that sum weighted by position, modulo 2⁶⁴.
    hashes: tuple[int, int]


class Lazy(NamedTuple):
    #: With known chunks.
    array: Any
    #: A frame's partitions, and the hashes of its whole index.
    parts: list[Any] | None = None
    hashes: tuple[int, int] | None = None

    def labels(self) -> Any:
        first, *rest = _dask.compute(*(part.index for part in self.parts or ()))
        return first.append(rest)


def index_hashes(index: Any) -> tuple[int, int]:
    import pandas as pd

    hashes = pd.util.hash_pandas_object(index).to_numpy()
    return int(hashes.sum()), int(hashes @ np.arange(len(hashes), dtype=np.uint64))


def _survey(part: Any, name: str) -> _Survey:
    return _Survey(len(part), as_array(part.iloc[:1], name, Nulls.AS_NAN), index_hashes(part.index))


def _converted(part: Any, name: str, meta: Array) -> Array:
    return as_array(part, name, Nulls.AS_NAN) if len(part) else meta


def _from_partitions(parts: list[Any], surveys: list[_Survey], name: str) -> Lazy:
    heads = [survey.head for survey in surveys if survey.rows] or [surveys[0].head]
    meta = np.empty((0, *heads[0].shape[1:]), np.result_type(*{head.dtype for head in heads}))
    convert = _dask.delayed(_converted)
    chunks = [
        _dask.array.from_delayed(convert(part, name, meta), (rows, *meta.shape[1:]), meta=meta)
        for part, (rows, _, _) in zip(parts, surveys, strict=True)
    ]
    starts = accumulate((survey.rows for survey in surveys), initial=0)
    total = sum(survey.hashes[0] for survey in surveys)
    placed = sum(
        s.hashes[1] + start * s.hashes[0] for s, start in zip(surveys, starts, strict=False)
    )
    return Lazy(_dask.array.concatenate(chunks), parts, (total % 2**64, placed % 2**64))


def with_known_chunks(values: dict[str, Any]) -> dict[str, Lazy]:
    frames = partitions(values)
    survey = _dask.delayed(_survey)
    tasks = {name: [survey(part, name) for part in parts] for name, parts in frames.items()}
    surveys = _dask.compute(tasks)[0] if tasks else {}

    found = {}
    for name, value in values.items():
        if name in frames:
            found[name] = _from_partitions(frames[name], surveys[name], name)
        else:
            array = bare_array(value, name)
            is_unknown = any(math.isnan(length) for length in array.shape)
            # Sizes are recorded in place, so work on a copy of the description.
            found[name] = Lazy(array.copy().compute_chunk_sizes() if is_unknown else array)
    return found


def with_suspect_labels(lazy: dict[str, Lazy], labels: dict[str, Any]) -> dict[str, Any]:
    """`labels`, and those of the frames too if hashes show that some are in another order."""
    hashes = [each.hashes for each in lazy.values() if each.hashes]
    hashes += [index_hashes(index) for index in labels.values() if hashes and index is not None]
    if len(set(hashes)) == len({total for total, _ in hashes}):
        return labels
    return labels | {name: each.labels() for name, each in lazy.items() if each.parts}
