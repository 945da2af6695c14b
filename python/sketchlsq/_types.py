"""Type names shared across the package."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Rng: TypeAlias = int | np.integer[Any] | np.random.Generator | None

#: An operator's kind, m, dims, the kind's one option, and seed.
Parameters: TypeAlias = tuple[str, int, list[int], float | None, int]


class Compressed(NamedTuple):
    """A CSR matrix as the extension takes it."""

    shape: tuple[int, int]
    indptr: Array
    indices: Array
    data: Array


class Solved(NamedTuple):
    """A real solution, with one column of `x` and one residual norm for each right-hand side."""

    x: Array
    residual_norms: Any
    rank: int | None
    cond: float | None = None
    residual_bound: float | None = None
    backward_error: float | None = None
    converged: bool | None = None
    method: str = "direct"
    sketch_size: int | None = None
    iterations: int = 0
    seed: int | None = None
