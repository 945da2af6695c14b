"""What a regression needs of its rows of positive weight, besides the triangle.

It is summed block by block, so a lazy y is never held whole. Means and sums of squares are merged
as by Chan, Golub and LeVeque (1983). Only roots of sums are kept, so that no square overflows.
"""

import functools
import math
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ... import _bridge
from ..._errors import ArgumentError
from ..._input.arrays import Nulls, as_array, as_weights
from ..._input.checks import require_labels
from ..._input.distinct import of_integers
from ..._input.kinds import is_dask
from ..._input.numbers import masked_as_nan
from ..._input.observations import Observations
from ..._linalg.norms import column_norms
from ..._types import Array


class Seen(NamedTuple):
    rows: int = 0
    #: √Σwᵢ, the weighted mean m of y, and √Σwᵢ(yᵢ − m)².
    root_weight: float = 0.0
    mean: float = 0.0
    spread: float = 0.0
    #: The combinations of clusters that occur, in order, as a vector for each way of clustering.
    clusters: tuple[Array, ...] = ()

    @property
    def norm(self) -> float:
        """√Σwᵢyᵢ²."""
        return math.hypot(self.spread, self.root_weight * self.mean)

    def cluster_counts(self) -> list[int]:
        return [len(of_integers(codes).distinct) for codes in self.clusters]


def _combinations(codes: list[Array]) -> tuple[Array, ...]:
    if len(codes) < 2:
        return tuple(of_integers(each).distinct for each in codes)
    first, second = codes
    count = second.max() + 1
    return np.divmod(of_integers(first * count + second).distinct, count)


def seen_in_block(
    start: int, y: Any, weights: Any, *codes: Array
) -> tuple[Array | slice, Array, Array | None, list[Array]]:
    """The rows of positive weight, with their y, weights and codes. `start` numbers the first."""
    picked: Array | slice = slice(None)
    if weights is not None:
        y, weights = masked_as_nan(y, "y"), as_weights(weights, start)
        _bridge.check_weights(weights, start)
        picked = picked if weights.all() else np.flatnonzero(weights)
    for each in codes:
        require_labels(np.isnan(each) & (weights is None or weights > 0), "groups", start)
    y = as_array(y, "y", Nulls.AS_NAN, start)[picked]
    weights = None if weights is None else weights[picked]
    return picked, y, weights, [each[picked].astype(np.int64, copy=False) for each in codes]


def _of_block(start: int, y: Any, weights: Any, *given: Array) -> Seen:
    _, y, weights, codes = seen_in_block(start, y, weights, *given)
    if not len(y):
        return Seen()
    # The solver reports any entry that is not finite.
    with np.errstate(all="ignore"):
        # The first entry is taken off apart, so that a constant y leaves exactly nothing.
        rest = y - y[0]
        offset = np.average(rest, weights=None if weights is None else weights / weights.max())
        rest -= offset
        root_weight = math.sqrt(len(y))
        if weights is not None:
            roots = np.sqrt(weights)
            rest, root_weight = roots * rest, float(column_norms(roots))
        mean, spread = float(y[0] + offset), float(column_norms(rest))
    return Seen(len(y), root_weight, mean, spread, _combinations(codes))


def _merged(*parts: Seen) -> Seen:
    return functools.reduce(_of_both, parts)


def _of_both(one: Seen, other: Seen) -> Seen:
    if not (one.rows and other.rows):
        return one if one.rows else other
    # From the heavier part, the mean moves by the smaller share of the gap.
    heavy, light = (one, other) if one.root_weight >= other.root_weight else (other, one)
    root_weight, gap = math.hypot(heavy.root_weight, light.root_weight), light.mean - heavy.mean
    between = gap * light.root_weight * (heavy.root_weight / root_weight)
    return Seen(
        one.rows + other.rows,
        root_weight,
        heavy.mean + gap * (light.root_weight / root_weight) ** 2,
        math.hypot(one.spread, other.spread, between),
        _combinations([np.r_[pair] for pair in zip(one.clusters, other.clusters, strict=True)]),
    )


def seen_rows(data: Observations) -> Seen:
    columns = [data.y, data.design.weights, *data.codes]
    if any(map(is_dask, columns)):
        from ..._input.graphs import blocks, merged_in_tree

        heights = next(column.chunks[0] for column in columns if is_dask(column))
        numbered = zip(accumulate(heights, initial=0), blocks(columns), strict=False)
        seen: Seen = merged_in_tree(_of_block, _merged, [(i, *block) for i, block in numbered])
    else:
        seen = _of_block(0, *columns)
    require_rows(seen.rows, data)
    return seen


def require_rows(count: int, data: Observations) -> None:
    """`count` is the number whose weight is positive."""
    if not count:
        fault = ("weights", "are all zero") if data.design.shape[0] else ("x", "has no rows")
        raise ArgumentError(*fault)
