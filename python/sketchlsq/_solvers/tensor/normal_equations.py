"""Conjugate gradients on (BᴴW·B + Λ)·v = BᴴW·b, for weighted or sampled rows of a Kronecker design.

B is the design in the orthonormal bases of its factors, so the matrix would be the identity if W
were. That makes the unweighted problem the preconditioner, and the number of steps depends only on
W (Hestenes and Stiefel, 1952; Fahrbach, Fu and Ghadiri, 2022).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ... import _bridge
from ..._bridge import Evidence, Profile, Read, Reader, Request, Residual
from ..._linalg.complex import join_halves
from ..._linalg.implicit import ImplicitRows
from ..._linalg.norms import column_norms, nonzero
from ..._types import Array

MOST_STEPS = 1000
_MOST_ROUNDS = 5
#: A lower bound on the eigenvalues from which it is of use.
_KNOWN = 1e-4
#: A backward error that no further step can lower.
_ROUNDING_LEVEL = 1e-15


class NormalEquations:
    """M·v = g, for the design `rows`·diag(`values`) with these weights and ridge.

    In the variables v, M would be the identity if the weighted rows were orthonormal. Their Gram
    matrix is known to have no eigenvalue below `least`.
    """

    def __init__(
        self,
        rows: ImplicitRows,
        weights: Array | float,
        values: Array,
        ridge: float,
        dtype: np.dtype[Any],
        least: float = 0.0,
    ) -> None:
        # A direction that `rcond` has cut is held at zero.
        damped = np.hypot(values, math.sqrt(ridge))
        self.damped = nonzero(damped)
        self.fit = values / self.damped
        self.penalty = np.where(damped > 0, (math.sqrt(ridge) / self.damped) ** 2, 1.0)
        self._rows, self._weights, self.steps = rows, weights, 0
        self._operator = LinearOperator((len(values),) * 2, self.times, dtype=dtype)
        #: A lower bound on the eigenvalues of M.
        self.least = float((least * self.fit**2 + self.penalty).min())

    @property
    def is_bounded(self) -> bool:
        """Whether the bound on the eigenvalues can show that a rough solution is good enough."""
        return self.least > _KNOWN

    def _fitted(self, v: Array) -> Array:
        return self._rows.times(self.fit * v)

    def _pulled_back(self, residual: Array) -> Array:
        return np.asarray(self.fit * self._rows.adjoint_times(self._weights * residual))

    def times(self, v: Array) -> Array:
        self.steps += 1
        return np.asarray(self._pulled_back(self._fitted(v.ravel())) + self.penalty * v.ravel())

    def gradient(self, v: Array, b: Array) -> tuple[Array, float]:
        """The right-hand side for a correction to `v`, and the objective at `v`."""
        residual = b - self._fitted(v)
        # BLAS would leave its threads spinning, against those of the products that follow.
        objective = np.einsum("i,i", residual.conj(), self._weights * residual)
        objective += np.vdot(v, self.penalty * v)
        return self._pulled_back(residual) - self.penalty * v, float(objective.real)

    def solve(
        self,
        g: Array,
        rtol: float,
        most_steps: int = MOST_STEPS,
        is_found: Callable[[Array], bool] = lambda _: False,
    ) -> Array:
        """Stops at a relative residual of `rtol`, or at the first iterate that `is_found`."""

        def stop_if_found(v: Array) -> None:
            if is_found(v):
                raise StopIteration(v)

        try:
            v = cg(self._operator, g, rtol=rtol, maxiter=most_steps, callback=stop_if_found)[0]
        except StopIteration as stop:
            v = stop.value
        return np.asarray(v)

    def is_regular(self, most_steps: int) -> bool:
        """Whether M is nonsingular: only then is a random vector recovered from its image."""
        if self.is_bounded:
            return True
        known = np.random.default_rng(0).standard_normal(len(self.fit))

        def is_found(v: Array) -> bool:
            return bool(np.linalg.norm(v - known) <= 1e-7 * np.linalg.norm(known))

        return is_found(self.solve(self.times(known), 1e-12, most_steps, is_found))


class _Gradients(Reader):
    """The equations with one right-hand side, as a real problem for the crate to iterate on."""

    def __init__(self, equations: NormalEquations, b: Array) -> None:
        self._equations, self._b, self._is_complex = equations, b, b.dtype.kind == "c"
        growth = 2 if self._is_complex else 1
        self.profile = Profile(growth * b.size, growth * len(equations.fit), 1, 0.0, False)

    def unknowns(self, x: Array) -> Array:
        return join_halves(x[:, 0], 0) if self._is_complex else x[:, 0]

    def answer(self, read: Read) -> Array:
        assert isinstance(read.request, Request.Gradient)
        v = self.unknowns(read.request.x)
        if read.request.residual == Residual.Homogeneous:
            g = -self._equations.times(v)
            objective = -float(np.vdot(v, g).real)
        else:
            g, objective = self._equations.gradient(v, self._b)
        return np.concatenate([g.real, g.imag if self._is_complex else [], [objective]])[:, None]


class _Column(NamedTuple):
    v: Array
    objective: float
    #: At full precision, the backward error. It is infinite if that goal was missed.
    error: float = 0.0
    #: Short of full precision, a bound on residual ÷ optimum.
    bound: float = 1.0


def _to_full_precision(equations: NormalEquations, b: Array) -> _Column:
    source = _Gradients(equations, b)
    v, objectives, error = _bridge.solve_preconditioned(source)
    return _Column(source.unknowns(v), objectives[0], error)


def _within(equations: NormalEquations, b: Array, eps: float) -> _Column:
    """Stops early, so the answer depends on this rule. Like the crate's planner, it is frozen."""
    v, most_excess = np.zeros(len(equations.fit), b.dtype), 1 - (1 + eps) ** -2
    for _ in range(_MOST_ROUNDS):
        # The objective is within ‖g‖² ÷ λ_min of the optimum.
        g, objective = equations.gradient(v, b)
        size = float(np.linalg.norm(g))
        allowed = math.sqrt(most_excess * equations.least * objective)
        scale = float(np.linalg.norm(v)) + math.sqrt(objective)
        if size <= _ROUNDING_LEVEL * scale:
            return _Column(v, objective, error=size / scale if size else 0.0)
        if size <= allowed:
            excess = size**2 / equations.least / objective
            return _Column(v, objective, bound=(1 - excess) ** -0.5 + 1e-13)
        v = v + equations.solve(g, min(max(allowed / 30 / size, 1e-10), 0.1))
    return _to_full_precision(equations, b)


class Iterated(NamedTuple):
    #: A column for each right-hand side, and the root of its objective.
    z: Array
    residuals: Array
    evidence: Evidence


def iterate(equations: NormalEquations, b: Array, eps: float | None = None) -> Iterated:
    """Solves for each column of `b`, scaled to unit norm."""
    residuals, error, bound = column_norms(b), 0.0, 1.0
    z = np.zeros((len(equations.fit), len(residuals)), b.dtype)
    for j, rhs_norm in enumerate(nonzero(residuals)):
        if eps is not None and equations.is_bounded:
            column = _within(equations, b[:, j] / rhs_norm, eps)
        else:
            column = _to_full_precision(equations, b[:, j] / rhs_norm)
        z[:, j] = column.v / equations.damped * rhs_norm
        error, bound = max(error, column.error), max(bound, column.bound)
        residuals[j] *= math.sqrt(column.objective)
    if not math.isfinite(error):
        return Iterated(z, residuals, Evidence.Unknown())
    evidence = Evidence.Measured(error) if bound == 1 else Evidence.ResidualRatio(bound)
    return Iterated(z, residuals, evidence)
