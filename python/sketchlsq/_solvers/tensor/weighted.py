"""Weighted Kronecker regression: conjugate gradients, preconditioned by the factors."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ... import _bridge
from ..._bridge import Profile, Read, Reader, Request, Residual, Settings, Solved
from ..._input.checks import require_finite
from ..._linalg.complex import join_halves
from ..._linalg.modes import adjoints, multiply_axes
from ..._linalg.norms import norms
from ..._linalg.products import Product, ProductRows
from ..._report import logger
from ..._types import Array
from .dense import solve_dense
from .designs import Kronecker, precision_of

_MOST_STEPS = 1000
_MOST_ROUNDS = 5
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


class _NormalEquations:
    """M·v = g in variables v for which M would be the identity if the weights were separable."""

    def __init__(self, design: Kronecker, weights: Array, dtype: np.dtype[Any]) -> None:
        damped = np.hypot(design.values, math.sqrt(design.ridge))
        self.damped, self.fit = damped, design.values / damped
        self.penalty = (math.sqrt(design.ridge) / damped) ** 2
        self._design, self._weights = design, weights[..., None]
        self._transposes, self.steps = adjoints(design.bases), 0
        self._operator = LinearOperator((design.unknowns,) * 2, self.times, dtype=dtype)
        #: A lower bound on the eigenvalues of M.
        self.least = float((weights.min() * self.fit**2 + self.penalty).min())

    def _fitted(self, v: Array) -> Array:
        return multiply_axes(self._design.bases, (self.fit * v).reshape(*self._design.ranks, 1))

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

    def __init__(self, equations: _NormalEquations, b: Array) -> None:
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


def _to_full_precision(equations: _NormalEquations, b: Array) -> _Column:
    source = _Gradients(equations, b)
    solved = _bridge.solve_preconditioned(source)
    bound = 1.0 if solved.converged else math.inf
    return _Column(source.unknowns(solved.x), solved.residual_norms[0] ** 2, bound)


def _within(equations: _NormalEquations, b: Array, eps: float) -> _Column:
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


def _solve_column(equations: _NormalEquations, b: Array, eps: float | None) -> _Column:
    # Without a bound on the eigenvalues, only full precision is known to meet `eps`.
    if eps is None or equations.least <= 1e-4:
        return _to_full_precision(equations, b)
    return _within(equations, b, eps)


def weighted(factors: Sequence[Array], b: Array, weights: Array, settings: Settings) -> Solved:
    """`weights` has been checked, and has the shape of `b` without its last axis."""
    missing = weights == 0
    require_finite(b[..., 0] if b.shape[-1] == 1 else b, "b", missing)
    dtype = np.result_type(np.float64, b, *factors)
    b = np.where(missing[..., None], 0, b).astype(dtype, copy=False)
    widths, epsilon = [factor.shape[1] for factor in factors], precision_of(factors)
    dense_fits = weights.size * math.prod(widths) ** 2 <= _DENSE_WORK and math.prod(widths) <= 2**14
    if settings.method == "direct" or settings.rcond is not None or missing.all():
        return _dense(factors, b, weights, settings)

    # The separable part of the weights goes into the factors, whose bases then precondition.
    margins, rest = _separate(weights)
    roots = [np.sqrt(margin) for margin in margins]
    scaled = [root[:, None] * factor for root, factor in zip(roots, factors, strict=True)]
    design = Kronecker(scaled, settings, epsilon)
    if design.unknowns == 0:
        return _dense(factors, b, weights, settings)
    equations = _NormalEquations(design, rest, dtype)
    logger.info("precondition, since weights break the product: conjugate gradients")
    is_regular = equations.is_regular()
    if not is_regular and dense_fits:
        logger.info("the weights leave some unknowns nearly free, so rows will be formed in blocks")
        return _dense(factors, b, weights, settings)

    # Solve for each right-hand side, scaled to length 1.
    target = b
    for axis, root in enumerate(roots):
        target = target * np.expand_dims(root, tuple(range(1, b.ndim - axis)))
    lengths = norms(target)
    lengths[lengths == 0] = 1.0
    z, residual_norms, bound = np.zeros((design.unknowns, len(lengths)), dtype), lengths.copy(), 1.0
    for j, length in enumerate(lengths):
        v, objective, ratio = _solve_column(
            equations, target[..., j : j + 1] / length, settings.eps
        )
        z[:, j], bound = v / equations.damped * length, max(bound, ratio)
        residual_norms[j] *= math.sqrt(objective)
    if math.isinf(bound) and dense_fits:
        logger.info("no convergence, so rows will be formed in blocks")
        return _dense(factors, b, weights, settings)

    converged = is_regular and math.isfinite(bound)
    return Solved(
        design.solution(z),
        residual_norms,
        design.rank if is_regular else None,
        residual_bound=bound if converged else None,
        converged=converged,
        method="precondition",
        iterations=equations.steps,
    )


def _dense(factors: Sequence[Array], b: Array, weights: Array, settings: Settings) -> Solved:
    wide = [factor.astype(np.promote_types(factor.dtype, np.float64)) for factor in factors]
    method = "direct" if settings.method == "direct" else "auto"
    solved = solve_dense(
        ProductRows(Product.KRONECKER, wide),
        b.reshape(weights.size, b.shape[-1]),
        settings._replace(method=method),
        precision_of(factors),
        weights.ravel(),
    )
    shape = [factor.shape[1] for factor in factors]
    solved.x = solved.x.reshape(*shape, b.shape[-1])
    return solved
