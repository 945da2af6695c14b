"""Dask arrays and frames, as Dask arrays with known chunks."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import dask
import dask.array
import numpy as np

from .._types import Array
from .arrays import Nulls, as_array
from .graphs import bare_array, partitions
from .names import Axis, are_default, first_of_run

# Dask's annotations are partial.
_dask: Any = dask


class _Survey(NamedTuple):
    """Of one partition."""

    rows: int
    #: Its first row, converted.
    head: Array
    #: The sum of its labels' hashes, and that sum weighted by position, modulo 2⁶⁴.
    hashes: tuple[int, int]
    #: Its first label, if its labels are consecutive integers.
    first: int | None


class Lazy(NamedTuple):
    #: With known chunks.
    array: Any
    #: A frame's partitions, and the hashes of its whole index.
    parts: list[Any] | None = None
    hashes: tuple[int, int] | None = None
    #: Whether the index only counts the rows, of the whole or of each partition.
    is_default: bool = False

    def rows(self) -> Axis | None:
        first, *rest = _dask.compute(*(part.index.copy(deep=True) for part in self.parts or ()))
        return Axis.of_labels(first.append([index for index in rest if len(index)]))


def index_hashes(index: Any) -> tuple[int, int]:
    import pandas as pd

    hashes = pd.util.hash_pandas_object(index).to_numpy()
    return int(hashes.sum()), int(hashes @ np.arange(len(hashes), dtype=np.uint64))


def _survey(part: Any, name: str) -> _Survey:
    # A view of the first row would keep the whole partition in memory.
    head = as_array(part.iloc[:1], name, Nulls.AS_NAN).copy()
    return _Survey(len(part), head, index_hashes(part.index), first_of_run(part.index))


def _converted(part: Any, name: str, meta: Array) -> Array:
    return as_array(part, name, Nulls.AS_NAN) if len(part) else meta


def _from_partitions(parts: list[Any], surveys: list[_Survey], name: str) -> Lazy:
    heads = [survey.head for survey in surveys if survey.rows] or [surveys[0].head]
    meta = np.empty((0, *heads[0].shape[1:]), np.result_type(*{head.dtype for head in heads}))
    convert = _dask.delayed(_converted)
    chunks = [
        _dask.array.from_delayed(convert(part, name, meta), (s.rows, *meta.shape[1:]), meta=meta)
        for part, s in zip(parts, surveys, strict=True)
    ]
    total, placed, start, is_default = 0, 0, 0, True
    for survey in surveys:
        total += survey.hashes[0]
        placed += survey.hashes[1] + start * survey.hashes[0]
        is_default &= not survey.rows or survey.first in (0, start)
        start += survey.rows
    hashes = total % 2**64, placed % 2**64
    return Lazy(_dask.array.concatenate(chunks), parts, hashes, is_default)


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


def suspect_pairs(
    lazy: dict[str, Lazy], held: dict[str, Axis | None]
) -> Iterator[dict[str, Axis | None]]:
    """The pairs of arguments whose indexes may disagree. Hashes spare computing the others.

    `held` has the rows of every argument, with None for a lazy frame.
    """
    if not any(each.hashes for each in lazy.values()):
        return
    summaries = {}
    for name, rows in held.items():
        if name in lazy and (hashes := lazy[name].hashes):
            summaries[name] = hashes, lazy[name].is_default
        elif rows is not None and rows.labels is not None:
            summaries[name] = index_hashes(rows.labels), are_default(rows.labels)
    for pair in combinations(summaries, 2):
        (ours, we_count), (theirs, they_count) = (summaries[name] for name in pair)
        is_reordered = ours[0] == theirs[0]
        if ours != theirs and (is_reordered or not (we_count or they_count)):
            yield {name: held[name] or lazy[name].rows() for name in pair}
