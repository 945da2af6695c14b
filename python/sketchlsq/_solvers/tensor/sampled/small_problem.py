"""Solves the small problem that a sketch or sample of a product design leaves.

For a Khatri–Rao design it has d columns, and is formed. For a Kronecker design it has ∏dᵢ. But in
the variables z the design has orthogonal columns, so its sketch is well conditioned, and a large
one is solved by conjugate gradients through the factors (Fahrbach, Fu and Ghadiri, *Subquadratic
Kronecker regression with applications to tensor decomposition*, 2022).
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .... import _bridge
from ...._bridge import SKETCH_EPSILON, Evidence, Settings, Solved
from ...._linalg.implicit import ChosenRows, ImplicitRows
from ...._linalg.norms import norms
from ...._linalg.products import Product
from ...._operators.tensor import TensorOperator
from ...._report import logger
from ...._sources.base import epsilon_of
from ...._types import Array
from ...verdict import Measured, Tolerances, certify_by_evidence, rounded
from ..dense import require_room, solve_dense
from ..design import Design, Projection
from ..exact.kronecker import Kronecker
from ..normal_equations import MOST_STEPS, NormalEquations, iterate
from .sketched_rows import sketched_rows

#: Entries of a small problem below which it is always formed, and above which it never is at first.
_LEAST_ITERATED = 2**21
_MOST_FORMED = 2**27
#: Iteration for one right-hand side costs about as much as factoring this many columns.
_COLS_PER_RHS = 40
#: d·(ln d + t) draws by leverage lose rank with probability below e⁻ᵗ, by matrix Chernoff.
_SURE = 25


def _iterates(rows: int, cols: int, rhs: int) -> bool:
    entries = rows * cols
    return entries > _MOST_FORMED or (entries > _LEAST_ITERATED and cols > _COLS_PER_RHS * rhs)


def bytes_for(design: Design, rows: int) -> float:
    """The least memory in which a small problem of this height can be solved."""
    if isinstance(design, Kronecker) and _iterates(rows, design.unknowns, 1):
        return 64.0 * rows * (len(design.factors) + 1)
    return 24.0 * rows * (design.unknowns + 8) + 40.0 * design.unknowns**2


def solve_sketch(design: Design, sketch: TensorOperator, b: Array) -> Solved:
    """Solve for z, where `b` has been sketched."""
    if isinstance(design, Kronecker):
        return _Diagonal(design.bases(), design.values, design.ridge).solve_sketch(sketch, b)
    rows = sketch.apply_khatri_rao(*design.factors)
    return solve_dense(rows, b, design.settings, max(design.epsilon, SKETCH_EPSILON))


def solve_sample(
    design: Design, indices: Sequence[Array], b: Array, weights: Array, is_frozen: bool
) -> Solved:
    """Solve for x on these rows."""
    precision = design.precision(b)
    if isinstance(design, Kronecker):
        # A frozen answer is the one that the rows give, so they are formed whenever they fit.
        forms_rows = not _iterates(len(b), design.unknowns, b.shape[1]) or (
            is_frozen and _bridge.is_available(24.0 * len(b) * design.width)
        )
        is_plain = not (design.keeps_too_much or design.drops_borderline)

        # 1. In z the sample is well conditioned.
        if is_plain or not forms_rows:
            diagonal = _Diagonal(design.bases(), design.values, design.ridge)
            solved = diagonal.solve_sample(indices, b, weights)
            z, residuals = solved.x, np.asarray(solved.residual_norms)
            solved.x = rounded(design.solution(z), precision)
            tolerances = Tolerances(precision, norms(np.sqrt(weights)[:, None] * b))
            fit = Measured(solved.x, residuals, design.scaled_norms(solved.x))
            if is_plain and tolerances.attains(fit, residuals):
                return solved

            # 2. If rounding x would raise that residual, solve exactly for the projection of b
            # that z estimates.
            if not forms_rows:
                with np.errstate(all="ignore"):
                    undamped = np.where(design.values > 0, 1 + design.ridge / design.values**2, 0.0)
                core = design.fitted_core(np.nan_to_num(undamped, posinf=0.0)[:, None] * z)
                solved.x = design.exact(Projection(b, core, residuals, tolerances)).x
                solved.rank = min(solved.rank or 0, design.rank_and_cond()[0])
                return solved

    # 3. In x, `lstsq` measures what rounding does to the residual.
    rows = design.product.rows(design.factors, indices)
    settings = design.settings._replace(precision=precision)
    return design.solve_rows(rows, b, settings, design.core_epsilon, weights=weights)


class _Diagonal(NamedTuple):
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
        if _iterates(len(b), len(values), b.shape[1]):
            logger.info("the small problem is solved by conjugate gradients, through the factors")
            each = 1.0 if weights is None else weights
            equations = NormalEquations(implicit(dtype), each, values, self.ridge, dtype)
            if is_regular or equations.is_regular(MOST_STEPS):
                z, residuals, evidence = iterate(equations, b.astype(dtype))
                if not isinstance(evidence, Evidence.Unknown):
                    rank = len(values) if self.ridge > 0 else int(np.count_nonzero(values))
                    solved = Solved(z, residuals, rank, iterations=equations.steps)
                    return certify_by_evidence(solved, evidence)
            logger.info("it is too ill-conditioned for that, and is formed")

        require_room(len(b), len(values), 24.0 * len(b) * len(values))
        rows = formed()
        rows *= values
        settings = Settings(ridge=self.ridge)
        return solve_dense(rows, b, settings, epsilon_of(values.dtype), weights=weights)
