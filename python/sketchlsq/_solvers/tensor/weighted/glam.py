"""Weighted grids by sparse Cholesky of AᵀW·A, which the crate forms from the factors.

For banded factors that matrix is block banded (Currie, Durbán and Eilers, *Generalized linear
array models with applications to multidimensional smoothing*, 2006).
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .... import _bridge
from ...._bridge import Grid, Settings, Solved
from ...._input.sparse import compressed
from ...._input.threads import get_num_threads
from ...._report import log_observer
from ...._sources.layout import Layout
from ...._types import Array
from ...solve import solve_source

#: Sizes whose products and squares stay far from overflow, since the crate cannot rescale a grid.
_RANGE = 1e-25, 1e25
#: Entries up to which the product may be formed as a sparse matrix.
_MOST_ENTRIES = 2**25


def _entries_per_row(factor: Any) -> float:
    count = np.count_nonzero(factor) if isinstance(factor, np.ndarray) else factor.nnz
    return float(count / max(factor.shape[0], 1))


def is_sparse(factor: Any) -> bool:
    return bool(_entries_per_row(factor) <= factor.shape[1] / 2)


def work(factors: Sequence[Any]) -> float:
    """About how many multiplications form the Gram matrix, and factor it as a band."""
    widths, counts = [f.shape[1] for f in factors], list(map(_entries_per_row, factors))
    order = math.prod(widths)
    bandwidth = min(
        max(count - 1, 0.5) / width for count, width in zip(counts, widths, strict=True)
    )
    forming = math.prod(f.shape[0] for f in factors) * max(counts) ** 2
    return float(forming + order**3 * min(bandwidth**2 / 2, 1 / 6))


def _is_moderate(matrices: Sequence[Any], b: Array, weights: Array, settings: Settings) -> bool:
    largest = [np.maximum(b.max(axis=0), -b.min(axis=0)), np.sqrt(weights.max())]
    for matrix in matrices:
        largest.append(np.zeros(matrix.shape[1]))
        np.maximum.at(largest[-1], matrix.indices, np.abs(matrix.data))
    sizes = np.hstack(largest)
    is_inside = (sizes == 0) | ((_RANGE[0] < sizes) & (sizes < _RANGE[1]))
    return bool(is_inside.all()) and settings.ridge < _RANGE[1] ** 2


def by_gram(
    factors: Sequence[Any], b: Array, weights: Array, settings: Settings, epsilon: float
) -> Solved | None:
    """`b` is finite. None if the data does not suit. The answer may not have converged.

    The Gram matrix from the factors is real, and in float64. If that cannot resolve the problem,
    the sparse solver gets the rows themselves, and can then work in double-double precision.
    """
    if b.size == 0:
        return None
    matrices = [sparse.csr_array(factor) for factor in factors]
    if not any(matrix.data.imag.any() for matrix in matrices):
        matrices = [sparse.csr_array(matrix.real, copy=True) for matrix in matrices]
    dtype = np.result_type(float, *(matrix.dtype for matrix in matrices))
    layout, solved = Layout(dtype, np.result_type(dtype, b), is_vector=False), None
    flat = b.reshape(weights.size, b.shape[-1]).astype(layout.b_dtype, copy=False)
    full = Settings(ridge=settings.ridge, precision=settings.precision)

    if dtype.kind != "c" and _is_moderate(matrices, real := layout.real_rhs(flat), weights, full):
        grid = Grid(list(map(compressed, matrices)), weights.ravel(), real, epsilon)
        solved = layout.restored(_bridge.solve_grid(grid, full, get_num_threads(), log_observer()))
    entries = weights.size * math.prod(map(_entries_per_row, factors)) * layout.growth**2
    can_be_formed = entries <= _MOST_ENTRIES and epsilon == np.finfo(float).eps
    if can_be_formed and not (solved and solved.converged and solved.rank is not None):
        a = functools.reduce(lambda one, other: sparse.kron(one, other, "csr"), matrices)
        seen = np.flatnonzero(weights)
        rows = layout.rows(a[seen].astype(dtype), flat[seen], weights.ravel()[seen])
        solved = layout.restored(solve_source(rows, full))
    if solved:
        solved.x = solved.x.reshape(*(factor.shape[1] for factor in factors), b.shape[-1])
    return solved
