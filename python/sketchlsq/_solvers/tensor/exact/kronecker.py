"""The Kronecker design, which is diagonal in the products of its factors' singular vectors.

Fausett and Fulton, *Large least squares problems involving Kronecker products*. Its singular values
are the products of theirs, so factors of full rank can have a product that is not.
"""

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from .... import _bridge
from ...._bridge import TRIANGLE_EPSILON, Policy, Settings, Solved
from ...._errors import ArgumentError
from ...._linalg.modes import adjoints, multiply_axes
from ...._linalg.norms import norms
from ...._linalg.products import Product
from ...._operators.tensor import TensorOperator
from ...._report import logger
from ...._types import Array
from ...judge import Judge, Measured, rounded
from ..design import SENSITIVE, Design, Projection
from ..sampled.small_problem import Diagonal, iterates
from .factor import Scaled, reduce

#: Unknowns up to which `lstsq` on the dense core takes no more than a second or two.
_DENSE_CORE = 1024
#: The ranks that are tried between the one that is sure and the one that b earns.
_TRIED = 4


def _outer(vectors: Iterable[Array]) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(functools.reduce(np.multiply.outer, vectors)).ravel()


def _flat(tensor: Array) -> Array:
    return tensor.reshape(math.prod(tensor.shape[:-1]), tensor.shape[-1])


class Kronecker(Design):
    """In z the design is diagonal: ones, or with a ridge or rcond the singular values."""

    product = Product.KRONECKER

    def __init__(
        self, factors: Sequence[Array], settings: Settings, epsilon: float | None = None
    ) -> None:
        super().__init__(factors, settings, epsilon)
        self._scaled = [Scaled.of(triangle) for triangle in self.triangles]
        pairs = zip(self.triangles, self._scaled, strict=True)
        self._reduced = [reduce(*pair, self.core_epsilon, settings) for pair in pairs]
        self._policy = Policy(self.core_epsilon, self.height)

        self.ranks, self.ridge = tuple(len(f.values) for f in self._reduced), settings.ridge
        self.values = _outer(f.values for f in self._reduced)
        if not np.isfinite(self.values).all():
            raise ArgumentError("factors", "their product overflows float64; rescale them")
        self.unknowns = len(self.values)

        self.cond = math.prod(f.cond for f in self._reduced) if self.unknowns else None
        if settings.rcond is not None or self.ridge > 0:
            self._truncate(settings.rcond)
        self.rank = self.width if self.ridge > 0 else int(np.count_nonzero(self.values))
        kept = (f.sizes[:rank] for f, rank in zip(self._scaled, self.ranks, strict=True))
        #: The size of the smallest direction that z can reach.
        self._smallest = math.prod(float(sizes.min(initial=1.0)) for sizes in kept)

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
        """Whether z has directions that the policy might drop, and that nothing else holds."""
        is_free = self.ridge == 0 and self.settings.rcond is None
        return is_free and self._smallest <= self._policy.cutoff

    @property
    def drops_doubtful(self) -> bool:
        """Whether z leaves out directions that some b could make worth keeping."""
        dropped = (f.sizes[rank:] for f, rank in zip(self._scaled, self.ranks, strict=True))
        return any((sizes > Policy(TRIANGLE_EPSILON, 0).cutoff).any() for sizes in dropped)

    def exact(self, projection: Projection) -> Solved:
        if self.is_brief and self._smallest * SENSITIVE < 1:
            return self.solve_whole(projection.b)

        # 1. Solve in z, where the problem is diagonal.
        judge, z, optimum = projection.judge, *self._diagonal_solution(projection)
        fit = self.measure(self.solution(z), projection)

        # 2. That stands if the policy agrees on the rank, and x can hold the fit.
        earned = max(self._earned_ranks(projection), default=0)
        agreed = not self.keeps_too_much and (
            earned <= self.unknowns or self.settings.rcond is not None
        )
        if agreed and not judge.is_spoilt(fit, optimum):
            return Solved(
                fit.x,
                fit.residuals,
                self.rank,
                self.cond,
                judge.bound(fit.residuals, optimum),
                None,
                True,
            )

        # 3. Otherwise `lstsq` decides, if the product or its core is small enough.
        logger.info("the product is too ill-conditioned to be solved factor by factor")
        if self.is_brief:
            return self.solve_whole(projection.b)
        if self.width <= _DENSE_CORE:
            return self.solve_core(projection)

        # 4. Or else truncate the SVD of the scaled product.
        truncated, best = self.truncated(projection)
        fit = truncated if self.keeps_too_much else judge.better(fit, truncated)
        bound = judge.bound(fit.residuals, optimum if self.ridge > 0 else best)
        rank = self.width if self.ridge > 0 else earned
        return Solved(
            fit.x, fit.residuals, rank, self.cond if rank == self.rank else None, bound, None, True
        )

    def _diagonal_solution(self, projection: Projection) -> tuple[Array, Array]:
        """The best z, and its residual norms."""
        lefts = [f.left for f in self._reduced]
        coordinates = _flat(multiply_axes(adjoints(lefts), projection.core))
        damped = np.hypot(self.values, math.sqrt(self.ridge))
        damped[damped == 0] = 1.0
        z = (self.values / damped)[:, None] * coordinates / damped[:, None]
        parts = [
            projection.outside,
            norms(projection.core - self.fitted_core(z)),
            math.sqrt(self.ridge) * norms(z),
        ]
        return z, np.hypot.reduce(parts, axis=0)

    def fitted_core(self, z: Array) -> Array:
        scaled = (self.values[:, None] * z).reshape(*self.ranks, z.shape[-1])
        return multiply_axes([f.left for f in self._reduced], scaled)

    def _by_size(self, projection: Projection) -> tuple[Array, Array, Array]:
        """The scaled product's directions, largest first: their numbers, sizes and coordinates."""
        sizes = _outer(f.sizes for f in self._scaled)
        order = np.argsort(-sizes, kind="stable")
        coordinates = multiply_axes(adjoints([f.left for f in self._scaled]), projection.core)
        return order, sizes[order], _flat(coordinates)[order]

    def _earned_ranks(self, projection: Projection) -> list[int]:
        if math.prod(float(f.sizes.min(initial=1.0)) for f in self._scaled) > self._policy.cutoff:
            return [math.prod(len(f.sizes) for f in self._scaled)]
        _, sizes, coordinates = self._by_size(projection)
        # The policy squares these, so they are taken as shares of ‖b‖.
        totals = np.maximum(np.hypot(projection.outside, norms(coordinates)), np.finfo(float).tiny)
        shares = np.ascontiguousarray((np.abs(coordinates) / totals).T)
        return [
            self._policy.rank(sizes, *pair)
            for pair in zip(shares, projection.outside / totals, strict=True)
        ]

    def truncated(self, projection: Projection) -> tuple[Measured, Array]:
        """The best fit among a few ranks, and the residuals at the highest before rounding."""
        order, sizes, coordinates = self._by_size(projection)
        sure = int((sizes > self._policy.cutoff).sum())
        earned = np.broadcast_to(self._earned_ranks(projection), projection.outside.shape)
        inverses, places = [f.inverse() for f in self._scaled], np.arange(len(sizes))[:, None]

        fits = []
        for step in range(_TRIED + 1 if (earned > sure).any() else 1):
            is_kept = places < sure + (earned - sure) * step // _TRIED
            kept = np.where(is_kept, coordinates, 0)[np.argsort(order)]
            x = multiply_axes(inverses, kept.reshape(projection.core.shape))
            fits.append(self.measure(x, projection))
        best = np.argmin([fit.residuals for fit in fits], axis=0)
        fit = Measured(*(np.choose(best, field) for field in zip(*fits, strict=True)))
        return fit, np.hypot(projection.outside, norms(np.where(is_kept, 0, coordinates)))

    def times_core(self, x: Array) -> Array:
        return multiply_axes(self.triangles, x)

    def lengths(self, x: Array) -> Array:
        return norms(multiply_axes([np.diag(f.lengths) for f in self._scaled], x))

    def bases(self) -> list[Array]:
        return [q @ f.left for q, f in zip(self.q, self._reduced, strict=True)]

    def rotated(self) -> list[Array]:
        """The factors of the design in z."""
        return [basis * f.values for basis, f in zip(self.bases(), self._reduced, strict=True)]

    def rank_and_cond(self) -> tuple[int, float | None]:
        sure = int((_outer(f.sizes for f in self._scaled) > self._policy.cutoff).sum())
        return (sure, None) if self.keeps_too_much else (self.rank, self.cond)

    def bytes_for(self, rows: int) -> float:
        if iterates(rows, self.unknowns, 1):
            return 64.0 * rows * (len(self.factors) + 1)
        return super().bytes_for(rows)

    def solve_sketch(self, sketch: TensorOperator, b: Array) -> Solved:
        return Diagonal(self.bases(), self.values, self.ridge).solve_sketch(sketch, b)

    def solve_sample(self, indices: Sequence[Array], b: Array, weights: Array) -> Solved:
        precision, is_plain = self.precision(b), not (self.keeps_too_much or self.drops_doubtful)
        # A seed keeps the answer that the rows give, so they are formed whenever they fit.
        forms_rows = not iterates(len(b), self.unknowns, b.shape[1]) or (
            self.is_seeded and _bridge.is_available(24.0 * len(b) * self.width)
        )

        # 1. In z the sample is well conditioned.
        if is_plain or not forms_rows:
            diagonal = Diagonal(self.bases(), self.values, self.ridge)
            solved = diagonal.solve_sample(indices, b, weights)
            z, residuals = solved.x, np.asarray(solved.residual_norms)
            solved.x = rounded(self.solution(z), precision)
            judge = Judge(precision, norms(np.sqrt(weights)[:, None] * b))
            fit = Measured(solved.x, residuals, self.lengths(solved.x))
            if is_plain and not judge.is_spoilt(fit, residuals):
                return solved

            # 2. If x cannot hold that fit, solve exactly for the projection of b that z estimates.
            if not forms_rows:
                with np.errstate(all="ignore"):
                    undamped = np.where(self.values > 0, 1 + self.ridge / self.values**2, 0.0)
                core = self.fitted_core(np.nan_to_num(undamped, posinf=0.0)[:, None] * z)
                solved.x = self.exact(Projection(b, core, residuals, judge)).x
                solved.rank = min(solved.rank or 0, self.rank_and_cond()[0])
                return solved

        # 3. In x, `lstsq` can see what rounding does to the fit.
        rows = self.product.rows(self.factors, indices)
        settings = self.settings._replace(precision=precision)
        return self.solve_rows(rows, b, settings, self.core_epsilon, weights=weights)

    def solution(self, z: Array) -> Array:
        return multiply_axes([f.right for f in self._reduced], z.reshape(*self.ranks, z.shape[-1]))

    def shaped(self, x: Array) -> Array:
        return x.reshape(*(factor.shape[1] for factor in self.factors), x.shape[-1])
