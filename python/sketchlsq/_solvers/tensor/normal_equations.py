"""Conjugate gradients for a weighted Kronecker design, in the orthonormal bases of its factors."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ... import _bridge
from ..._bridge import Profile, Read, Reader, Request, Residual
from ..._linalg.complex import join_halves
from ..._linalg.modes import adjoints, multiply_axes
from ..._types import Array
from .kronecker import Kronecker

_MOST_STEPS = 1000
_MOST_ROUNDS = 5


class NormalEquations:
    """M·v = g in variables v for which M would be the identity if the weights were separable."""

    def __init__(self, design: Kronecker, weights: Array, dtype: np.dtype[Any]) -> None:
        damped = np.hypot(design.values, math.sqrt(design.ridge))
        self.damped, self.fit = damped, design.values / damped
        self.penalty = (math.sqrt(design.ridge) / damped) ** 2
        self._design, self._weights = design, weights[..., None]
        self._bases = design.bases()
        self._transposes, self.steps = adjoints(self._bases), 0
        self._operator = LinearOperator((design.unknowns,) * 2, self.times, dtype=dtype)
        #: A lower bound on the eigenvalues of M.
        self.least = float((weights.min() * self.fit**2 + self.penalty).min())

    def _fitted(self, v: Array) -> Array:
        return multiply_axes(self._bases, (self.fit * v).reshape(*self._design.ranks, 1))

    def _pulled_back(self, residual: Array) -> Array:
        return np.asarray(
            self.fit * multiply_axes(self._transposes, self._weights * residual).ravel()
        )

    def times(self, v: Array) -> Array:
        self.steps += 1
        return np.asarray(self._pulled_back(self._fitted(v.ravel())) + self.penalty * v.ravel())

    def gradient(self, v: Array, b: Array) -> tuple[Array, float]:
        """The right-hand side for a correction to `v`, and the objective at `v`."""
        residual = b - self._fitted(v)
        objective = np.vdot(residual, self._weights * residual) + np.vdot(v, self.penalty * v)
        return self._pulled_back(residual) - self.penalty * v, float(objective.real)

    def solve(self, g: Array, rtol: float) -> Array:
        return np.asarray(cg(self._operator, g, rtol=rtol, maxiter=_MOST_STEPS)[0])

    def is_regular(self) -> bool:
        """Whether the data fix every unknown: only then is a random vector found from its image."""
        if self.least > 1e-4:
            return True
        known = np.random.default_rng(0).standard_normal(len(self.fit))
        error = self.solve(self.times(known), 1e-12) - known
        return bool(np.linalg.norm(error) <= 1e-7 * np.linalg.norm(known))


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
    #: On residual ÷ optimum. It is infinite if the goal was missed.
    bound: float


def _to_full_precision(equations: NormalEquations, b: Array) -> _Column:
    source = _Gradients(equations, b)
    solved = _bridge.solve_preconditioned(source)
    bound = 1.0 if solved.converged else math.inf
    return _Column(source.unknowns(solved.x), solved.residual_norms[0] ** 2, bound)


def _within(equations: NormalEquations, b: Array, eps: float) -> _Column:
    """Stops early, so the answer depends on this rule. Like the crate's planner, it is frozen."""
    v, share = np.zeros(len(equations.fit), b.dtype), 1 - (1 + eps) ** -2
    for _ in range(_MOST_ROUNDS):
        # The objective is within ‖g‖² ÷ λ_min of the optimum.
        g, objective = equations.gradient(v, b)
        size, allowed = float(np.linalg.norm(g)), math.sqrt(share * equations.least * objective)
        if size <= 1e-15 * (np.linalg.norm(v) + math.sqrt(objective)):
            return _Column(v, objective, 1.0)
        if size <= allowed:
            excess = size**2 / equations.least / objective
            return _Column(v, objective, (1 - excess) ** -0.5 + 1e-13)
        v = v + equations.solve(g, min(max(allowed / 30 / size, 1e-10), 0.1))
    return _to_full_precision(equations, b)


def solve_column(equations: NormalEquations, b: Array, eps: float | None) -> _Column:
    # Without a bound on the eigenvalues, only full precision is known to meet `eps`.
    if eps is None or equations.least <= 1e-4:
        return _to_full_precision(equations, b)
    return _within(equations, b, eps)
