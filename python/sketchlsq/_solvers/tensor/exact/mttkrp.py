"""A well-conditioned Khatri–Rao design, by its normal equations.

AᵀA is the entrywise product of the AᵢᵀAᵢ, and Aᵀb is one matricised tensor times Khatri–Rao
product, or MTTKRP (Kolda and Bader, *Tensor decompositions and applications*, 2009). Where that
could lose digits that QR keeps, x is corrected from its residual (Björck, *Stability analysis
of the method of seminormal equations*, 1987).
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from .... import _bridge
from ...._bridge import (
    SENSITIVE,
    TRIANGLE_EPSILON,
    Evidence,
    Precision,
    Settings,
    Solved,
    Theorem,
    precision_of,
)
from ...._input.threads import get_num_threads
from ...._linalg.double import in_double
from ...._report import logger
from ...._types import Array
from ...verdict import certify_by_evidence, rounded
from ..design import is_small

#: Condition numbers up to which the normal equations are as good as QR: as they are, and corrected.
_PLAIN = 16.0
_CORRECTED = 1e5
#: Squared norms that can be multiplied together with no overflow.
_RANGE = 1e-30, 1e30
#: ‖r‖²/‖b‖² down to which a difference of squares gives the objective to eight digits.
_RESOLVED = 1e-7
#: Each gains five digits at least, so more are needed only if something has gone wrong.
_MOST_CORRECTIONS = 4


def by_normal_equations(factors: Sequence[Array], b: Array, settings: Settings) -> Solved | None:
    """None unless this is sure to be as accurate as QR."""
    dtype = np.result_type(b, *factors)
    if dtype.kind == "c" or settings.rcond is not None or 0 in (b.size, factors[0].size):
        return None
    if b.size // b.shape[-1] < factors[0].shape[1]:
        # The d × d Gram matrix would be larger than the product itself.
        return None
    is_single = any(factor.dtype == np.float32 for factor in factors)
    factors = list(map(in_double, factors))

    # 1. The Gram matrix, and its extreme eigenvalues with the columns scaled to unit norm.
    with np.errstate(all="ignore"):
        grams = [factor.T @ factor for factor in factors]
        gram = functools.reduce(np.multiply, grams) + settings.ridge * np.eye(len(grams[0]))
    diagonals = np.array([each.diagonal() for each in (*grams, gram)])
    if not _RANGE[0] < diagonals.min() <= diagonals.max() < _RANGE[1]:
        return None
    norms = np.sqrt(diagonals[-1])
    least, most = np.linalg.eigvalsh(gram / norms / norms[:, None])[[0, -1]]
    is_strict = is_single or is_small(b.size // b.shape[-1], len(gram))
    if most >= (SENSITIVE if is_strict else _CORRECTED) ** 2 * least:
        return None

    # 2. Solve. ‖R⁻ᵀg‖² is what a step takes off the objective.
    r, tensor = np.linalg.cholesky(gram).T, _Tensor(factors, b)
    inverse = lapack.dtrtri(r)[0]
    g, squares = tensor.gradient(None)
    if not (squares < _RANGE[1] ** 4).all() or not _is_in_range(squares, g):
        return None
    step = inverse.T @ g
    x, objectives = inverse @ step, squares - np.square(step).sum(axis=0)

    # 3. Make further passes if x needs a correction, or the objective has cancelled.
    if most > _PLAIN**2 * least or (objectives < _RESOLVED * most / least * squares).any():
        # The relative error of a step, in the norm ‖A·step‖.
        step_error = TRIANGLE_EPSILON * most / least
        for _ in range(_MOST_CORRECTIONS):
            g, objectives = tensor.gradient(x)
            step = inverse.T @ (g - settings.ridge * x)
            gains = np.square(step).sum(axis=0)
            objectives += settings.ridge * np.square(x).sum(axis=0) - gains
            x += inverse @ step
            rounding = np.square(2.0**-53 * norms[:, None] * x).sum(axis=0)
            is_x_exact = step_error**2 * gains <= rounding + 2.0**-106 * np.abs(objectives)
            is_objective_exact = step_error * gains <= rounding + _RESOLVED * objectives
            objectives = np.maximum(objectives, rounding)
            if is_x_exact.all() and is_objective_exact.all():
                break
        else:
            return None

    # 4. Round. At the optimum, a move adds its own square to the objective.
    if precision_of(dtype) == Precision.Single:
        held = rounded(x, Precision.Single)
        x, moves = held, np.square(r @ (held - x)).sum(axis=0)
        if (moves > 1e-6 * objectives + 2.0**-42 * squares).any():
            return None
        objectives += moves

    logger.info("direct, by the normal equations, since the product is well conditioned")
    values = np.linalg.svd(r, compute_uv=False)
    cond = float(values[0] / values[-1]) if values[-1] > 0 else math.inf
    solved = Solved(x, np.sqrt(objectives), len(r), cond, route="gram")
    return certify_by_evidence(solved, Evidence.Proved(Theorem.NormalEquations))


def _is_in_range(squares: Array, g: Array) -> bool:
    """Whether no square of b has underflowed."""
    return bool(((squares > _RANGE[0] ** 4) | ((squares == 0) & ~g.any(axis=0))).all())


class _Tensor:
    """`b` with its axes in the order that suits the kernel. It is not copied."""

    def __init__(self, factors: Sequence[Array], b: Array) -> None:
        # The last two should be long, and one of them contiguous.
        def merit(axis: int) -> tuple[int, int]:
            return min(b.shape[axis], 16), -abs(b.strides[axis])

        *others, tall = sorted(range(len(factors)), key=merit)
        *others, wide = sorted([*others, len(factors)], key=merit)
        order = [*sorted(others, key=lambda axis: -abs(b.strides[axis])), tall, wide]
        self._factors = [factors[axis].T if axis < len(factors) else None for axis in order]
        self._b = b.transpose(order)

    def gradient(self, x: Array | None) -> tuple[Array, Array]:
        """Aᵀr and ‖r‖², for the residual at `x`, which is zero by default."""
        both = _bridge.khatri_rao_gradient(self._factors, self._b, x, get_num_threads())
        return both[:-1], both[-1]
