"""What the sources that are read block by block have in common."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._bridge import Profile, Reader, Rows
from .._input.arrays import as_array, as_weights
from .._input.problem import Design, Target
from .layout import Layout


def epsilon_of(dtype: np.dtype[Any]) -> float:
    return float(np.finfo(dtype).eps)


def block_rows(layout: Layout, a: Any, b: Any, weights: Any, start: int) -> Rows:
    """One block as it was read, converted."""
    weights = None if weights is None else as_weights(weights)
    return layout.rows(as_array(a, "a"), as_array(b, "b"), weights, start)


class Source(Reader):
    #: Told how many rows each block had.
    on_block: Callable[[int], None] | None = None

    def __init__(self, design: Design, target: Target) -> None:
        self.layout = Layout.of(design, target)
        shape = self.layout.real_shape(design.shape, target.shape)
        self.profile = Profile(*shape, epsilon=epsilon_of(design.dtype), costly_reads=True)
