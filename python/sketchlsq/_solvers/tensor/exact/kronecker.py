"""Exact Kronecker regression: minimise ‖(A₁ ⊗ A₂ ⊗ …)·x − b‖² + λ‖x‖².

If Aᵢ = Uᵢ·Σᵢ·Vᵢᴴ, the product has the SVD (⊗Uᵢ)·(⊗Σᵢ)·(⊗Vᵢ)ᴴ. With c = (⊗Uᵢ)ᴴb the solution is
x = (⊗Vᵢ)·z, where zⱼ = σⱼcⱼ/(σⱼ² + λ) (Fausett and Fulton, *Large least squares problems involving
Kronecker products*, 1994). The condition numbers multiply too, so factors of full rank can have a
product that is not.

The crate's `solve/kronecker/` takes the same steps for real data. A test compares the two.
"""

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from .... import _bridge
from ...._bridge import (
    DAMPINGS,
    DENSE_CORE,
    RANKS_TRIED,
    SENSITIVE,
    Evidence,
    Policy,
    Precision,
    Settings,
    Solved,
    Theorem,
)
from ...._errors import ArgumentError
from ...._linalg.modes import adjoints, multiply_axes
from ...._linalg.norms import column_norms, norms
from ...._linalg.products import Product
from ...._report import logger
from ...._types import Array
from ...verdict import Measured
from ..design import Design, Projection
from .factor import Scaled, reduce


def _outer(vectors: Iterable[Array]) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(functools.reduce(np.multiply.outer, vectors)).ravel()


def _flat(tensor: Array) -> Array:
    return tensor.reshape(math.prod(tensor.shape[:-1]), tensor.shape[-1])


class Kronecker(Design):
    """In z the design is diagonal. Its `values` are the σⱼ with a ridge or `rcond`, and else 1."""

    product = Product.KRONECKER

    def __init__(
        self, factors: Sequence[Array], settings: Settings, epsilon: float | None = None
    ) -> None:
        super().__init__(factors, settings, epsilon)
        self._scaled = [Scaled.of(triangle) for triangle in self.triangles]
        pairs = zip(self.triangles, self._scaled, strict=True)
        self._reduced = [reduce(*pair, self.core_epsilon, settings) for pair in pairs]
        self._policy = Policy(self.core_epsilon, self.observations)

        self.ranks, self.ridge = tuple(len(f.values) for f in self._reduced), settings.ridge
        self.values = _outer(f.values for f in self._reduced)
        if not np.isfinite(self.values).all():
            raise ArgumentError("factors", "their product overflows float64; rescale them")
        self.unknowns = len(self.values)

        self.cond = math.prod(f.cond for f in self._reduced) if self.unknowns else None
        if settings.rcond is not None or self.ridge > 0:
            self._truncate(settings.rcond)
        self.rank = self.width if self.ridge > 0 else int(np.count_nonzero(self.values))
        kept = (f.relative_values[:rank] for f, rank in zip(self._scaled, self.ranks, strict=True))
        #: σ_min/σ₁ of the scaled product, over the directions that z has.
        self._smallest = math.prod(float(each.min(initial=1.0)) for each in kept)

    def _truncate(self, rcond: float | None) -> None:
        damped = np.hypot(self.values, math.sqrt(self.ridge))
        if rcond is not None:
            cutoff = _bridge.effective_rcond(rcond) * damped.max(initial=0.0)
            self.values = np.where(damped > cutoff, self.values, 0.0)
            damped = damped[damped > cutoff]
        if self.ridge > 0 and self.unknowns < self.width:
            damped = np.append(damped, math.sqrt(self.ridge))
        self.cond = float(damped.max()) / float(damped.min()) if damped.size else None

    @property
    def keeps_too_much(self) -> bool:
        """Whether z has directions that the policy may drop, and no ridge or `rcond` damps them."""
        is_free = self.ridge == 0 and self.settings.rcond is None
        return is_free and self._smallest <= self._policy.cutoff

    @property
    def drops_borderline(self) -> bool:
        """Whether z leaves out directions that could pass the χ² test for some b."""
        return any(f.drops_borderline for f in self._reduced)

    def exact(self, projection: Projection) -> Solved:
        if self.is_small and self._smallest * SENSITIVE < 1:
            return self.solve_whole(projection.b)

        # 1. The closed form stands if the policy agrees on the rank, and x attains its residual.
        tolerances, rank, cond = projection.tolerances, self.rank, self.cond
        (fit, intended), theorem = self._by_factors(projection, 0.0), Theorem.KroneckerSvd
        is_separable = not self.keeps_too_much and (
            max(self._policy_ranks(projection), default=0) <= self.unknowns
            or self.settings.rcond is not None
        )
        if not (is_separable and tolerances.attains(fit, intended)):
            # 2. Otherwise `lstsq` decides, if the product or its core is small enough.
            logger.info("the product is too ill-conditioned to be solved factor by factor")
            if self.is_small:
                return self.solve_whole(projection.b)
            if self.width <= DENSE_CORE:
                return self.solve_core(projection)

            # 3. Or else regularise.
            fit, intended, rank = self._regularised(projection, fit, intended)
            cond, theorem = cond if rank == self.rank else None, Theorem.RegularisedSvd
        solved = Solved(fit.x, fit.residuals, rank, cond)
        return tolerances.certify(solved, Evidence.Proved(theorem), fit, intended)

    def _by_factors(self, projection: Projection, damping: float) -> tuple[Measured, Array]:
        """zⱼ = σⱼcⱼ/(σⱼ² + λ + τ²‖D·vⱼ‖²) for τ = `damping`, and its residuals before rounding."""
        lefts = [f.left for f in self._reduced]
        coordinates = _flat(multiply_axes(adjoints(lefts), projection.core))
        damped = np.hypot(self.values, math.sqrt(self.ridge))
        if damping:
            pairs = zip(self._scaled, self._reduced, strict=True)
            scaled_norms = _outer(column_norms(s.column_norms[:, None] * f.right) for s, f in pairs)
            damped = np.hypot(damped, damping * scaled_norms)
        damped[damped == 0] = 1.0
        z = (self.values / damped)[:, None] * coordinates / damped[:, None]
        parts = [
            projection.outside,
            norms(projection.core - self.fitted_core(z)),
            math.sqrt(self.ridge) * norms(z),
        ]
        return self.measure(self.solution(z), projection), np.hypot.reduce(parts, axis=0)

    def _regularised(
        self, projection: Projection, exact: Measured, optimum: Array
    ) -> tuple[Measured, Array, int]:
        """The best of several regularised solutions, the optimal residuals, and the rank.

        Those are truncated SVDs of the scaled product, and with a ridge also damped solutions,
        which keep ‖x‖ small too. All are judged against the optimum at the best truncated rank.
        """
        (fit, intended, rank), tolerances = self.truncated(projection), projection.tolerances
        if self.keeps_too_much:
            return fit, intended, rank
        if self.ridge > 0:
            intended, rank = np.maximum(intended, optimum), self.width
            epsilon = 2.0**-23 if tolerances.precision == Precision.Single else 2.0**-52
            for damping in DAMPINGS:
                other, _ = self._by_factors(projection, damping * epsilon)
                fit = fit.where(tolerances.as_computed(other) < tolerances.as_computed(fit), other)
        # The exact solution has the least norm, and so stands unless it fits worse.
        stands = np.isfinite(exact.residuals) & ~tolerances.is_worse(exact, fit)
        return fit.where(stands, exact), intended, rank

    def fitted_core(self, z: Array) -> Array:
        scaled = (self.values[:, None] * z).reshape(*self.ranks, z.shape[-1])
        return multiply_axes([f.left for f in self._reduced], scaled)

    def _spectrum(self, projection: Projection) -> tuple[Array, Array, Array]:
        """The scaled product's directions, largest first: their numbers, σᵢ/σ₁, and b's part."""
        sigmas = _outer(f.relative_values for f in self._scaled)
        order = np.argsort(-sigmas, kind="stable")
        coordinates = multiply_axes(adjoints([f.left for f in self._scaled]), projection.core)
        return order, sigmas[order], _flat(coordinates)[order]

    def _policy_ranks(self, projection: Projection) -> list[int]:
        """The rank that the policy gives for each right-hand side, or one rank for all."""
        each = [f.relative_values for f in self._scaled]
        if math.prod(float(sigmas.min(initial=1.0)) for sigmas in each) > self._policy.cutoff:
            return [math.prod(map(len, each))]
        _, sigmas, coordinates = self._spectrum(projection)
        # The policy squares these, so they are divided by ‖b‖.
        totals = np.maximum(np.hypot(projection.outside, norms(coordinates)), np.finfo(float).tiny)
        relative = np.ascontiguousarray((np.abs(coordinates) / totals).T)
        return [
            self._policy.rank(sigmas, *pair)
            for pair in zip(relative, projection.outside / totals, strict=True)
        ]

    def truncated(self, projection: Projection) -> tuple[Measured, Array, int]:
        """The best truncated SVD solution of a few, its residuals before rounding, and its rank."""
        order, sigmas, coordinates = self._spectrum(projection)
        sure = int((sigmas > self._policy.cutoff).sum())
        most = np.broadcast_to(self._policy_ranks(projection), projection.outside.shape)
        inverses, places = [f.inverse() for f in self._scaled], np.arange(len(sigmas))[:, None]

        trials = []
        for step in range(RANKS_TRIED + 1 if (most > sure).any() else 1):
            ranks = sure + (most - sure) * step // RANKS_TRIED
            kept = np.where(places < ranks, coordinates, 0)[np.argsort(order)]
            x = multiply_axes(inverses, kept.reshape(projection.core.shape))
            intended = np.hypot(projection.outside, norms(np.where(places < ranks, 0, coordinates)))
            trials.append((self.measure(x, projection), intended, ranks))
        fits, *others = zip(*trials, strict=True)
        best = np.argmin(list(map(projection.tolerances.as_computed, fits)), axis=0)
        intended, ranks = (np.choose(best, field) for field in others)
        fit = Measured(*(np.choose(best, field) for field in zip(*fits, strict=True)))
        return fit, intended, int(ranks.max(initial=sure))

    def times_core(self, x: Array) -> Array:
        return multiply_axes(self.triangles, x)

    def scaled_norms(self, x: Array) -> Array:
        return norms(multiply_axes([np.diag(f.column_norms) for f in self._scaled], x))

    def bases(self) -> list[Array]:
        return [q @ f.left for q, f in zip(self.q, self._reduced, strict=True)]

    def rotated(self) -> list[Array]:
        """The factors of the design in z."""
        return [basis * f.values for basis, f in zip(self.bases(), self._reduced, strict=True)]

    def rank_and_cond(self) -> tuple[int, float | None]:
        sure = int((_outer(f.relative_values for f in self._scaled) > self._policy.cutoff).sum())
        return (sure, None) if self.keeps_too_much else (self.rank, self.cond)

    def solution(self, z: Array) -> Array:
        return multiply_axes([f.right for f in self._reduced], z.reshape(*self.ranks, z.shape[-1]))

    def shaped(self, x: Array) -> Array:
        return x.reshape(*(factor.shape[1] for factor in self.factors), x.shape[-1])
