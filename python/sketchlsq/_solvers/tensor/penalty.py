"""Difference penalties, as further cells of a weighted grid.

P-splines (Eilers and Marx, *Flexible smoothing with B-splines and penalties*, 1996) minimise

    ‖W^½((A₁ ⊗ A₂)·x − b)‖² + ‖(P₁ ⊗ I)·x‖² + ‖(I ⊗ P₂)·x‖².

Each of the three matrices is a block of rows of [A₁; P₁; I] ⊗ [A₂; P₂; I]. So this is the weighted
problem on that larger grid, with weight 1 and b = 0 on the penalties' blocks, and weight 0 on the
blocks that are not wanted. The same holds for more axes.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ... import _bridge
from ..._input.kinds import is_sparse
from ..._types import Array


def _stacked(blocks: list[Any], dtype: np.dtype[Any]) -> Any:
    """Sparse if the first block is."""
    if is_sparse(blocks[0]):
        return sparse.vstack([sparse.csr_array(block) for block in blocks], "csr", dtype)
    _bridge.ensure_available(16.0 * sum(math.prod(block.shape) for block in blocks))
    return np.vstack([each.toarray() if is_sparse(each) else each for each in blocks], dtype=dtype)


def with_penalty_cells(
    factors: Sequence[Any], penalties: Sequence[Any], b: Array, weights: Array
) -> tuple[list[Any], Array, Array]:
    """The larger grid's factors, b and weights. An axis with no penalty has None."""
    axes = [axis for axis, penalty in enumerate(penalties) if penalty is not None]
    larger, own, identities = [], [], []
    for axis, (factor, penalty) in enumerate(zip(factors, penalties, strict=True)):
        blocks = [factor] if penalty is None else [factor, penalty]
        start, end = factor.shape[0], sum(block.shape[0] for block in blocks)
        dtype = np.result_type(*(block.dtype for block in blocks))
        if axes != [axis]:
            blocks.append(sparse.eye_array(factor.shape[1], dtype=dtype))
        larger.append(_stacked(blocks, dtype))
        own.append(slice(start, end))
        identities.append(slice(end, None))

    dims = [factor.shape[0] for factor in larger]
    _bridge.ensure_available(16.0 * math.prod(map(float, dims)) * (b.shape[-1] + 1))
    padding = [(0, new - old) for new, old in zip(dims, b.shape, strict=False)] + [(0, 0)]
    b, weights = np.pad(b, padding), np.pad(weights, padding[: weights.ndim])
    for axis in axes:
        weights[(*identities[:axis], own[axis], *identities[axis + 1 :])] = 1
    return larger, b, weights
