"""What the sources that are read block by block have in common."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from .._bridge import Answer, Pass, Profile, Read, Reader, Rows
from .._input.arrays import Nulls, as_array, as_matrix, as_weights
from .._input.files import read_rows
from .._input.kinds import is_dask
from .._input.numbers import masked_as_nan
from .._input.problem import Design, Target
from .._types import Array
from .layout import Layout

_WEIGHTS_AT_ONCE = 1 << 20


def epsilon_of(dtype: np.dtype[Any]) -> float:
    return float(np.finfo(dtype).eps)


def weight_spread(weights: Any) -> float:
    """For `Profile`. Weights that are not in memory could be anything."""
    if type(weights) is not np.ndarray:
        return 1.0 if weights is None else math.inf
    least = weights.min(initial=math.inf, where=weights > 0)
    return math.sqrt(float(weights.max(initial=0.0)) / float(least))


def observed(runs: Iterable[Any]) -> tuple[int, float]:
    """For `Reader.observed_rows`, from arrays that hold all the weights between them."""
    count, effective, most = 0, 0.0, 0.0
    for run in runs:
        if run.size and (largest := max(most, float(run.max()))) > 0:
            count += int((run > 0).sum())
            effective, most = effective * (most / largest) + float((run / largest).sum()), largest
    return count, effective


def _runs(weights: Any) -> Iterator[Array]:
    for start in range(0, n := weights.shape[0], _WEIGHTS_AT_ONCE):
        stop = min(start + _WEIGHTS_AT_ONCE, n)
        yield as_weights(read_rows(weights, "weights", start, stop), start)


def block_rows(layout: Layout, a: Any, b: Any, weights: Any, start: int) -> Rows:
    """One block as it was read, converted."""
    if weights is not None:
        a, b, weights = masked_as_nan(a, "a"), masked_as_nan(b, "b"), as_weights(weights, start)
    a, b = as_matrix(a, "a", Nulls.AS_NAN, start), as_array(b, "b", Nulls.AS_NAN, start)
    return layout.rows(a, b, weights, start)


def sampled(rows: Rows, picked: Any = slice(None)) -> Array | None:
    """These weighted rows, as the answer to `Reader.sample`."""
    if not isinstance(rows.a, np.ndarray):
        return None
    a = rows.a[picked]
    both = np.hstack([a, np.ones((len(a), int(rows.intercept)), a.dtype), rows.b[picked]])
    with np.errstate(all="ignore"):
        return (both if rows.weights is None else both * np.sqrt(rows.weights[picked, None])).T


class Source(Reader):
    #: Told how many rows each block had.
    on_block: Callable[[int], None] | None = None

    def __init__(self, design: Design, target: Target) -> None:
        self.layout = Layout.of(design, target)
        shape = self.layout.real_shape(design.shape, target.shape)
        self._weights, spread = design.weights, weight_spread(design.weights)
        self.profile = Profile(
            *shape,
            epsilon_of(design.dtype),
            costly_reads=True,
            weight_spread=spread,
            intercept=design.intercept,
        )

    def answer(self, read: Read) -> Array:
        return self.run(read)

    def observed_rows(self) -> tuple[int, float]:
        weights, growth = self._weights, self.layout.growth
        if weights is None:
            return super().observed_rows()
        count, effective = observed([weights] if is_dask(weights) else _runs(weights))
        return growth * count, growth * effective

    def run(self, work: Pass[Answer]) -> Answer:
        """Takes it over all the blocks."""
        raise NotImplementedError
