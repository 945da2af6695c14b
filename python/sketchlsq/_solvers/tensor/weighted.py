"""Weighted Kronecker regression: conjugate gradients, preconditioned by the factors."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..._bridge import Precision, Settings, Solved, precision_of
from ..._input.checks import require_finite
from ..._linalg.modes import multiply_axes
from ..._linalg.norms import norms
from ..._linalg.products import Product, ProductRows
from ..._report import logger
from ..._types import Array
from .dense import solve_dense
from .designs import Judge, Measured, Projection, epsilon_of_all, in_double, rounded
from .kronecker import Kronecker
from .normal_equations import NormalEquations, solve_column

#: Multiplications up to which the dense solver may take over: a few minutes.
_DENSE_WORK = 5e12


def _separate(weights: Array) -> tuple[list[Array], Array]:
    """Write `weights` as an outer product of vectors, times a rest that averages about 1."""
    margins = []
    for axis in range(weights.ndim):
        others = tuple(other for other in range(weights.ndim) if other != axis)
        margin = weights.mean(axis=others, keepdims=True)
        weights = weights / np.where(margin > 0, margin, 1.0)
        margins.append(margin.ravel())
    return margins, weights


def weighted(factors: Sequence[Array], b: Array, weights: Array, settings: Settings) -> Solved:
    """`weights` has been checked, and has the shape of `b` without its last axis."""
    missing = weights == 0
    require_finite(b[..., 0] if b.shape[-1] == 1 else b, "b", missing)
    settings = settings._replace(precision=precision_of(np.result_type(b, *factors)))
    b = np.where(missing[..., None], 0, b).astype(
        np.result_type(np.float64, b, *factors), copy=False
    )
    if settings.method == "direct" or settings.rcond is not None or missing.all():
        return _dense(factors, b, weights, settings)

    width = Product.KRONECKER.width(factors)
    dense_fits = weights.size * width**2 <= _DENSE_WORK and width <= 2**14
    grid = _Grid(factors, b, weights, settings)
    if grid.design.unknowns == 0:
        return _dense(factors, b, weights, settings)

    logger.info("precondition, since weights break the product: conjugate gradients")
    is_regular = grid.is_regular()
    if is_regular or not dense_fits:
        solved = grid.solve(is_regular)
        if solved.converged or not dense_fits:
            return solved
    logger.info("iteration cannot vouch for this problem, so rows will be formed in blocks")
    return _dense(factors, b, weights, settings)


class _Grid:
    """The separable part of the weights goes into the factors, whose bases then precondition."""

    def __init__(
        self, factors: Sequence[Array], b: Array, weights: Array, settings: Settings
    ) -> None:
        margins, self._rest = _separate(weights)
        self._factors, self._settings = factors, settings
        self._roots = [np.sqrt(margin) for margin in margins]
        scaled = [root[:, None] * factor for root, factor in zip(self._roots, factors, strict=True)]
        self.design = Kronecker(scaled, settings, epsilon_of_all(factors))
        for axis, root in enumerate(self._roots):
            b = b * np.expand_dims(root, tuple(range(1, b.ndim - axis)))
        self._b = b

    @functools.cached_property
    def _equations(self) -> NormalEquations:
        return NormalEquations(self.design, self._rest, self._b.dtype)

    def is_regular(self) -> bool:
        """Whether the rank is beyond doubt, and the cells that are seen fix every unknown."""
        design = self.design
        if design.keeps_too_much or design.drops_doubtful:
            return False
        if design.unknowns < design.width:
            # Weights must not be what lowered it.
            seen = [f[root > 0] for f, root in zip(self._factors, self._roots, strict=True)]
            if Kronecker(seen, self._settings).unknowns != design.unknowns:
                return False
        return self._equations.is_regular()

    def solve(self, is_regular: bool) -> Solved:
        design, equations, precision = self.design, self._equations, self._settings.precision

        # Solve for each right-hand side, scaled to length 1.
        lengths = norms(self._b)
        z, optimum, bound = (
            np.zeros((design.unknowns, len(lengths)), self._b.dtype),
            lengths.copy(),
            1.0,
        )
        for j, length in enumerate(np.where(lengths > 0, lengths, 1.0)):
            v, objective, ratio = solve_column(
                equations, self._b[..., j : j + 1] / length, self._settings.eps
            )
            z[:, j], bound = v / equations.damped * length, max(bound, ratio)
            optimum[j] *= math.sqrt(objective)

        # Measure the rounded x, unless a bound shows that rounding cannot have moved the residual.
        x, judge = design.solution(z), Judge(precision, lengths)
        fit = Measured(x, optimum, design.lengths(x))
        noise = 2.0**-53 * math.sqrt(self._rest.max()) * fit.lengths
        if precision == Precision.Single or (noise > 1e-4 * optimum).any():
            fit = self._measure(x)
        if design.keeps_too_much:
            truncated, _ = design.truncated(
                Projection(self._b, design.fitted_core(z), optimum, judge)
            )
            fit = judge.better(fit, self._measure(truncated.x))

        bound *= judge.bound(fit.residuals, optimum) or math.inf
        converged = is_regular and math.isfinite(bound) and not judge.is_spoilt(fit, optimum)
        return Solved(
            fit.x,
            fit.residuals,
            design.rank if is_regular else None,
            residual_bound=bound if converged else None,
            converged=converged,
            method="precondition",
            route="iteration",
            iterations=equations.steps,
        )

    def _measure(self, x: Array) -> Measured:
        x = rounded(x, self._settings.precision)
        misfit = np.sqrt(self._rest)[..., None] * (self._b - multiply_axes(self.design.factors, x))
        residuals = np.hypot(norms(misfit), math.sqrt(self._settings.ridge) * norms(x))
        return Measured(x, residuals, self.design.lengths(x))


def _dense(factors: Sequence[Array], b: Array, weights: Array, settings: Settings) -> Solved:
    solved = solve_dense(
        ProductRows(Product.KRONECKER, list(map(in_double, factors))),
        b.reshape(weights.size, b.shape[-1]),
        settings._replace(method="direct" if settings.method == "direct" else "auto"),
        epsilon_of_all(factors),
        weights=weights.ravel(),
    )
    solved.x = solved.x.reshape(*(factor.shape[1] for factor in factors), b.shape[-1])
    return solved
