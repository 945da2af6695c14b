"""A weighted Kronecker design, preconditioned by the separable part of its weights.

Write W = (W₁ ⊗ W₂ ⊗ …)·E, where each Wᵢ is a margin of the weights. The Wᵢ^½ go into the factors,
and conjugate gradients need about √(max E ÷ min E) steps for each digit.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...._bridge import Evidence, Precision, Settings, Solved
from ...._linalg.implicit import AllRows
from ...._linalg.lazy import lazy
from ...._linalg.modes import multiply_axes
from ...._linalg.norms import column_norms, nonzero, norms
from ...._types import Array
from ...verdict import Measured, Tolerances, rounded
from ..design import Projection, epsilon_of_all
from ..exact.kronecker import Kronecker
from ..normal_equations import Iterated, NormalEquations, iterate
from . import glam


def _separate(weights: Array) -> tuple[list[Array], Array]:
    """Write `weights` as an outer product of vectors, times a rest that averages about 1."""
    margins = []
    for axis in range(weights.ndim):
        others = tuple(other for other in range(weights.ndim) if other != axis)
        margin = weights.mean(axis=others, keepdims=True)
        weights = weights / nonzero(margin)
        margins.append(margin.ravel())
    return margins, weights


class SeparatedGrid:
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
        self._b = b.astype(np.result_type(b, *scaled), copy=False)

    @lazy
    def equations(self) -> NormalEquations:
        design, rest = self.design, self._rest.ravel()
        rows = AllRows(design.bases())
        return NormalEquations(rows, rest, design.values, design.ridge, self._b.dtype, rest.min())

    @lazy
    def has_sure_rank(self) -> bool:
        """Whether the rank of the design is beyond doubt, but for what the cells' weights do."""
        design = self.design
        if design.keeps_too_much or design.drops_borderline or design.unknowns == 0:
            return False
        if design.unknowns == design.width:
            return True
        # The margins must not be what lowered it.
        seen = [f[root > 0] for f, root in zip(self._factors, self._roots, strict=True)]
        return Kronecker(seen, self._settings).unknowns == design.unknowns

    def by_iteration(self, is_regular: bool) -> Solved:
        """`is_regular` says whether the cells have been shown to fix every unknown."""
        flat = self._b.reshape(self._rest.size, self._b.shape[-1])
        found = iterate(self.equations, flat, self._settings.eps)
        return self._finished(found, is_regular, "iteration", self.equations.steps)

    def by_gram(self) -> Solved | None:
        """In z, where the factors' own conditioning is gone. None unless that settles it."""
        design, settings = self.design, self._settings._replace(precision=Precision.Double)
        solved = glam.by_gram(design.rotated(), self._b, self._rest, settings, 2.0**-52)
        # The least norm in z is not that in x.
        if solved is None or not solved.converged or solved.rank != design.unknowns:
            return None
        z = solved.x.reshape(design.unknowns, -1)
        error = math.inf if solved.backward_error is None else solved.backward_error
        found = Iterated(z, solved.residual_norms, Evidence.Measured(error))
        return self._finished(found, True, solved.route, solved.iterations)

    def _finished(self, found: Iterated, is_regular: bool, route: str, steps: int) -> Solved:
        (z, optimum, evidence), design, precision = found, self.design, self._settings.precision

        # Measure the rounded x, unless a bound shows that rounding cannot have moved the residual.
        x, tolerances = design.solution(z), Tolerances(precision, norms(self._b))
        fit = Measured(x, optimum, design.scaled_norms(x))
        noise = 2.0**-53 * math.sqrt(self._rest.max()) * fit.scaled_norms
        if precision == Precision.Single or (noise > 1e-4 * optimum).any():
            fit = self._measure(x)
        if design.keeps_too_much:
            projection = Projection(self._b, design.fitted_core(z), optimum, tolerances)
            truncated = self._measure(design.truncated(projection)[0].x)
            fit = fit.where(tolerances.is_worse(fit, truncated), truncated)

        if isinstance(evidence, Evidence.Measured) and self._settings.eps is None:
            evidence = Evidence.Measured(evidence.backward_error + self._change_error(fit))
        rank, evidence = (design.rank, evidence) if is_regular else (None, Evidence.Unknown())
        solved = Solved(
            fit.x, fit.residuals, rank, method="precondition", route=route, iterations=steps
        )
        # A measured residual below the optimum shows that both are at rounding level.
        optimum = np.minimum(optimum, fit.residuals)
        return tolerances.certify(solved, evidence, fit, optimum, eps=self._settings.eps)

    def _change_error(self, fit: Measured) -> float:
        """The backward error that the change from z to x adds.

        Its rounding errors are in proportion to the columns of the separable design. Those can be
        far longer than the weighted columns, if their large entries lie in cells of weight zero.
        """
        lengths = [column_norms(factor) for factor in self.design.factors]
        squares = [
            np.abs(factor / nonzero(length)).T ** 2
            for factor, length in zip(self.design.factors, lengths, strict=True)
        ]
        fractions = np.sqrt(multiply_axes(squares, self._rest[..., None]))
        weighted_norms = norms(fractions * multiply_axes(list(map(np.diag, lengths)), fit.x))
        ratios = fit.scaled_norms / nonzero(weighted_norms + fit.residuals)
        return float(2.0**-53 * ratios.max(initial=0.0) / math.sqrt(self.design.width))

    def _measure(self, x: Array) -> Measured:
        x = rounded(x, self._settings.precision)
        residual = np.sqrt(self._rest)[..., None] * (
            self._b - multiply_axes(self.design.factors, x)
        )
        residuals = np.hypot(norms(residual), math.sqrt(self._settings.ridge) * norms(x))
        return Measured(x, residuals, self.design.scaled_norms(x))
