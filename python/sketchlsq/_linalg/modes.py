"""Mode products: matrices times the axes of a tensor, whose last axis holds right-hand sides.

Kolda and Bader, *Tensor decompositions and applications* (2009).
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .. import _bridge
from .._input.checks import require_finite
from .._types import Array
from .double import in_double
from .norms import norms

_SLAB_ENTRIES = 2**24
#: Up to this many entries, a second product costs too little to skip.
_SMALL = 2**22


def multiply_axis(matrix: Array, tensor: Array, axis: int) -> Array:
    before, after = tensor.shape[:axis], tensor.shape[axis + 1 :]
    left, length, right = math.prod(before), tensor.shape[axis], math.prod(after)
    if right == 1:
        result = tensor.reshape(left, length) @ matrix.T
    else:
        result = matrix @ tensor.reshape(left, length, right)
    return np.asarray(result).reshape(*before, len(matrix), *after)


def multiply_axes(matrices: Sequence[Array], tensor: Array) -> Array:
    """(M₁ ⊗ M₂ ⊗ …) times each right-hand side."""
    for axis, matrix in enumerate(matrices):
        tensor = multiply_axis(matrix, tensor, axis)
    return tensor


def adjoints(matrices: Sequence[Array]) -> list[Array]:
    return [matrix.conj().T for matrix in matrices]


def _slabs(tensor: Array) -> Iterator[slice]:
    height = max(_SLAB_ENTRIES // max(math.prod(tensor.shape[1:]), 1), 1)
    return (slice(start, start + height) for start in range(0, max(len(tensor), 1), height))


def project(bases: Sequence[Array], b: Array) -> tuple[Array, Array]:
    """The coordinates of `b` in a product of orthonormal bases, and the norm of what is left.

    `b` is read a slab at a time, so it is never copied whole.
    """
    transposes, squares = adjoints(bases), np.zeros(b.shape[-1])
    _bridge.ensure_available(16.0 * len(transposes[0]) * math.prod(b.shape[1:]))
    core = np.zeros((len(transposes[0]), *b.shape[1:]), np.result_type(b, bases[0]))
    with np.errstate(all="ignore"):
        for rows in _slabs(b):
            slab = in_double(b[rows])
            core += multiply_axis(transposes[0][:, rows], slab, 0)
            squares += _squares(slab)
        for axis in range(1, len(bases)):
            core = multiply_axis(transposes[axis], core, axis)
        if not np.isfinite(squares).all():
            require_finite(b[..., 0] if b.shape[-1] == 1 else b, "b")
        left = squares - norms(core) ** 2

    # Pythagoras spares a second product, if the difference keeps seven digits.
    if b.size > _SMALL and ((left > 1e-8 * squares) & (squares > 1e-200)).all():
        return core, np.sqrt(left)

    lifted, outside = multiply_axis(bases[0], core, 0), np.zeros(b.shape[-1])
    for rows in _slabs(b):
        fitted = lifted[rows]
        for axis in range(1, len(bases)):
            fitted = multiply_axis(bases[axis], fitted, axis)
        outside = np.hypot(outside, norms(b[rows] - fitted))
    return core, outside


def _squares(slab: Array) -> Any:
    if slab.shape[-1] == 1:
        flat = slab.ravel(order="K")
        return np.vdot(flat, flat).real
    return (np.abs(slab) ** 2).sum(axis=tuple(range(slab.ndim - 1)))
