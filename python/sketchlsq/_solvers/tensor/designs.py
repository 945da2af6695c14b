"""A product design as orthonormal bases times a small core matrix.

For both kinds, K·x = (U₁ ⊗ U₂ ⊗ …)·C·z with x a function of z of the same norm if there is a ridge.
So every route can work on z, and learns the true optimum by projecting b on the bases.

Fausett and Fulton, *Large least squares problems involving Kronecker products*.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ... import _bridge
from ..._bridge import Settings
from ..._errors import ArgumentError
from ..._linalg.modes import multiply_axes
from ..._linalg.norms import column_norms
from ..._linalg.products import Product, ProductRows
from ..._linalg.qr import thin_qr
from ..._operators.tensor import TensorOperator
from ..._sources.base import epsilon_of
from ..._sources.memory import SUMMARY_EPSILON
from ..._types import Array
from .dense import solve_dense


class Fit(NamedTuple):
    """`z` has one column for each right-hand side."""

    z: Array
    rank: int | None
    cond: float | None


class Design(Protocol):
    bases: list[Array]
    #: The length of z.
    unknowns: int
    #: The options for a sketched or sampled problem in z, and the precision of its entries.
    small: Settings
    epsilon: float

    def solve_core(self, core: Array) -> Fit: ...
    def times_core(self, z: Array) -> Array: ...
    def rows(self, indices: Sequence[Array]) -> Array: ...
    def sketched(self, sketch: TensorOperator) -> Array: ...
    def solution(self, z: Array) -> Array: ...


def precision_of(factors: Sequence[Array]) -> float:
    return max(SUMMARY_EPSILON, *(epsilon_of(factor.dtype) for factor in factors))


class _Reduced(NamedTuple):
    """A factor A with A·`right` = `basis`·diag(`values`)."""

    basis: Array
    values: Array
    right: Array
    cond: float


def _reduce(factor: Array, epsilon: float, settings: Settings) -> _Reduced:
    q, r = thin_qr(factor)
    lengths = column_norms(r)
    left, _, _ = np.linalg.svd(r / np.where(lengths > 0, lengths, 1.0), full_matrices=False)

    # `lstsq` decides the rank and the minimum norm, so that they mean the same everywhere.
    solved = solve_dense(r, left, Settings(method="direct"), epsilon)
    rank, cond = solved.rank or 0, solved.cond or 1.0
    if settings.ridge == 0 and settings.rcond is None:
        right = solved.x[:, :rank]
        return _Reduced(q @ left[:, :rank], np.ones(rank), right, cond)

    # Long columns first, which helps the SVD to get small singular values right.
    order = np.argsort(-lengths, kind="stable")
    left, values, right = np.linalg.svd(r[:, order], full_matrices=False)
    rank = rank if settings.rcond is None else len(values)
    return _Reduced(
        q @ left[:, :rank], values[:rank], right[:rank, np.argsort(order)].conj().T, cond
    )


class Kronecker:
    """C is diagonal: ones, or with a ridge or rcond the products of singular values."""

    def __init__(self, factors: Sequence[Array], settings: Settings, epsilon: float) -> None:
        reduced = [_reduce(factor, epsilon, settings) for factor in factors]
        self.bases, self._rights = [f.basis for f in reduced], [f.right for f in reduced]
        self.ranks, self.ridge = tuple(len(f.values) for f in reduced), settings.ridge
        with np.errstate(over="ignore", under="ignore"):
            self.values = functools.reduce(np.multiply.outer, [f.values for f in reduced]).ravel()
        if not np.isfinite(self.values).all():
            raise ArgumentError("factors", "their product overflows float64; rescale them")
        self.unknowns, self.epsilon = len(self.values), epsilon_of(self.values.dtype)
        self.small = Settings(ridge=settings.ridge)
        self.cols = math.prod(factor.shape[1] for factor in factors)
        self.cond = math.prod(f.cond for f in reduced) if self.unknowns else None
        if settings.rcond is not None or self.ridge > 0:
            self._truncate(settings.rcond)
        self.rank = self.cols if self.ridge > 0 else int(np.count_nonzero(self.values))

    def _truncate(self, rcond: float | None) -> None:
        damped = np.hypot(self.values, math.sqrt(self.ridge))
        if rcond is not None:
            cutoff = _bridge.effective_rcond(rcond) * damped.max(initial=0.0)
            self.values = np.where(damped > cutoff, self.values, 0.0)
            damped = damped[damped > cutoff]
        if self.ridge > 0 and self.unknowns < self.cols:
            damped = np.append(damped, math.sqrt(self.ridge))
        self.cond = float(damped.max()) / float(damped.min()) if damped.size else None

    def solve_core(self, core: Array) -> Fit:
        damped = np.hypot(self.values, math.sqrt(self.ridge))
        damped[damped == 0] = 1.0
        return Fit((self.values / damped)[:, None] * core / damped[:, None], self.rank, self.cond)

    def times_core(self, z: Array) -> Array:
        return np.asarray(self.values[:, None] * z)

    def rows(self, indices: Sequence[Array]) -> Array:
        return np.asarray(Product.KRONECKER.rows(self.bases, indices) * self.values)

    def sketched(self, sketch: TensorOperator) -> Array:
        rows = sketch.apply_kron(*self.bases)
        rows *= self.values
        return rows

    def solution(self, z: Array) -> Array:
        return multiply_axes(self._rights, z.reshape(*self.ranks, z.shape[-1]))


class KhatriRao:
    """C is the Khatri–Rao product of the factors' triangles, and z is x."""

    def __init__(self, factors: Sequence[Array], settings: Settings, epsilon: float) -> None:
        self.bases, self._triangles = map(list, zip(*map(thin_qr, factors), strict=True))
        self._factors = [
            f.astype(np.promote_types(f.dtype, np.float64), copy=False) for f in factors
        ]
        self.unknowns, self.epsilon = factors[0].shape[1], epsilon
        self.small = Settings(ridge=settings.ridge, rcond=settings.rcond)
        exponents = sum(np.frexp(column_norms(triangle))[1] for triangle in self._triangles)
        if np.abs(exponents).max(initial=0) > 1000:
            raise ArgumentError(
                "factors", "their product is outside the range of float64; rescale them"
            )

    def solve_core(self, core: Array) -> Fit:
        rows = ProductRows(Product.KHATRI_RAO, self._triangles)
        solved = solve_dense(rows, core, self.small, self.epsilon)
        return Fit(solved.x, solved.rank, solved.cond)

    def times_core(self, z: Array) -> Array:
        leading = ProductRows(Product.KHATRI_RAO, self._triangles[:-1])[:]
        core = np.einsum("ij,pj,jk->ipk", leading, self._triangles[-1], z, optimize=True)
        return np.asarray(core).reshape(core.shape[0] * core.shape[1], z.shape[1])

    def rows(self, indices: Sequence[Array]) -> Array:
        return Product.KHATRI_RAO.rows(self._factors, indices)

    def sketched(self, sketch: TensorOperator) -> Array:
        return sketch.apply_khatri_rao(*self._factors)

    def solution(self, z: Array) -> Array:
        return z
