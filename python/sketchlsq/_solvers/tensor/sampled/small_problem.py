"""A sample or sketch of a Kronecker design, in the variables z that make the design diagonal.

There the small problem is well conditioned, so a large one is solved by iteration, and not formed.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._bridge import Settings, Solved
from ...._linalg.implicit import ChosenRows, ImplicitRows
from ...._linalg.products import Product
from ...._operators.tensor import TensorOperator
from ...._report import logger
from ...._sources.base import epsilon_of
from ...._types import Array
from ..dense import require_room, solve_dense
from ..normal_equations import MOST_STEPS, NormalEquations, iterate
from .sketched_rows import sketched_rows

#: Entries of a small problem below which it is always formed, and above which it never is at first.
_LEAST_ITERATED = 2**21
_MOST_FORMED = 2**27
#: Iteration for one right-hand side costs about as much as factoring this many columns.
_COLS_PER_RHS = 40
#: d·(ln d + t) draws by leverage lose rank with probability below e⁻ᵗ, by matrix Chernoff.
_SURE = 25


def iterates(rows: int, cols: int, rhs: int) -> bool:
    entries = rows * cols
    return entries > _MOST_FORMED or (entries > _LEAST_ITERATED and cols > _COLS_PER_RHS * rhs)


class Diagonal(NamedTuple):
    """The design (⊗ `bases`)·diag(`values`)."""

    bases: Sequence[Array]
    values: Array
    ridge: float

    def solve_sketch(self, sketch: TensorOperator, b: Array) -> Solved:
        return self._solve(
            lambda dtype: sketched_rows(sketch, self.bases, dtype),
            lambda: sketch.apply_kron(*self.bases),
            b,
            None,
            is_regular=False,
        )

    def solve_sample(self, indices: Sequence[Array], b: Array, weights: Array) -> Solved:
        return self._solve(
            lambda _: ChosenRows(self.bases, indices),
            lambda: Product.KRONECKER.rows(self.bases, indices),
            b,
            weights,
            is_regular=len(b) > len(self.values) * (math.log(len(self.values) + 1) + _SURE),
        )

    def _solve(
        self,
        implicit: Callable[[np.dtype[Any]], ImplicitRows],
        formed: Callable[[], Array],
        b: Array,
        weights: Array | None,
        is_regular: bool,
    ) -> Solved:
        """Unless the problem `is_regular` already, a probe must show that it has not lost rank."""
        values, dtype = self.values, np.result_type(b, *self.bases)
        if iterates(len(b), len(values), b.shape[1]):
            logger.info("the small problem is solved by conjugate gradients, through the factors")
            each = 1.0 if weights is None else weights
            equations = NormalEquations(implicit(dtype), each, values, self.ridge, dtype)
            if is_regular or equations.is_regular(MOST_STEPS):
                z, residuals, bound = iterate(equations, b.astype(dtype))
                if math.isfinite(bound):
                    rank = len(values) if self.ridge > 0 else int(np.count_nonzero(values))
                    return Solved(z, residuals, rank, converged=True, iterations=equations.steps)
            logger.info("it is too ill-conditioned for that, and is formed")

        require_room(len(b), len(values), 24.0 * len(b) * len(values))
        rows = formed()
        rows *= values
        settings = Settings(ridge=self.ridge)
        return solve_dense(rows, b, settings, epsilon_of(values.dtype), weights=weights)
