"""A product design as orthonormal bases times a small *core* matrix.

With Aᵢ = Qᵢ·Rᵢ, either kind of product is (Q₁ ⊗ Q₂ ⊗ …) times the same product of the Rᵢ (Van
Loan, *The ubiquitous Kronecker product*, 2000). So for c = (⊗Qᵢ)ᴴb,

    ‖A·x − b‖² = ‖core·x − c‖² + ‖b − (⊗Qᵢ)·c‖².

After one pass over b, any x can be measured, and the best one found, without b.
"""

import abc
import math
import sys
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._bridge import SMALL_PRODUCT, TRIANGLE_EPSILON, Precision, Settings, Solved, precision_of
from ..._linalg.double import in_double
from ..._linalg.modes import project
from ..._linalg.norms import norms
from ..._linalg.products import Product, ProductRows
from ..._linalg.qr import thin_qr
from ..._sources.base import epsilon_of
from ..._types import Array
from ..verdict import Measured, Tolerances, rounded
from .dense import AboveZeros, solve_dense


def is_small(height: int, width: int) -> bool:
    return height * width * (width + 16) <= SMALL_PRODUCT


def epsilon_of_all(factors: Sequence[Any]) -> float:
    return max(epsilon_of(factor.dtype) for factor in factors)


class Projection(NamedTuple):
    b: Array
    #: The coordinates of b in the product of the Qᵢ, and the norms of what is left.
    core: Array
    outside: Array
    tolerances: Tolerances


class Design(abc.ABC):
    """Sketches and samples are solved for a vector z, of which x is a function."""

    product: ClassVar[Product]
    #: The length of z.
    unknowns: int

    def __init__(
        self, factors: Sequence[Array], settings: Settings, epsilon: float | None = None
    ) -> None:
        """`epsilon` is the precision of the factors' entries, if it is not that of their dtypes."""
        self.factors, self.dtype = list(map(in_double, factors)), np.result_type(*factors)
        self.q, self.triangles = map(list, zip(*map(thin_qr, self.factors), strict=True))
        self.height, self.width = math.prod(map(len, factors)), self.product.width(factors)
        #: `height`, for the crate. Beyond this the χ² test no longer changes.
        self.observations = min(self.height, sys.maxsize // 2)
        self.settings = Settings(
            ridge=settings.ridge, rcond=settings.rcond, single_columns=settings.single_columns
        )
        self.epsilon = epsilon or epsilon_of_all(factors)
        self.core_epsilon = max(self.epsilon, TRIANGLE_EPSILON)

    @abc.abstractmethod
    def exact(self, projection: Projection) -> Solved: ...

    @abc.abstractmethod
    def times_core(self, x: Array) -> Array:
        """The product of the triangles times `x`, in the shape of a projection's core."""

    @abc.abstractmethod
    def scaled_norms(self, x: Array) -> Array:
        """‖D·x‖ for each right-hand side."""

    @abc.abstractmethod
    def bases(self) -> list[Array]:
        """For each factor, an orthonormal basis of the range that z can reach."""

    @abc.abstractmethod
    def rank_and_cond(self) -> tuple[int, float | None]: ...

    @abc.abstractmethod
    def solution(self, z: Array) -> Array: ...

    def shaped(self, x: Array) -> Array:
        """From one column for each right-hand side to the shape that `solution` gives."""
        return x

    def precision(self, b: Array) -> Precision:
        return precision_of(np.promote_types(self.dtype, b.dtype))

    def project(self, b: Array) -> Projection:
        core, outside = project(self.q, b)
        return Projection(
            b, core, outside, Tolerances(self.precision(b), np.hypot(outside, norms(core)))
        )

    def measure(
        self, x: Array, projection: Projection, precision: Precision | None = None
    ) -> Measured:
        """Rounds `x`, by default to the caller's format, and finds its objective."""
        x = rounded(x, projection.tolerances.precision if precision is None else precision)
        with np.errstate(over="ignore", invalid="ignore"):
            inside, scaled_norms = norms(projection.core - self.times_core(x)), self.scaled_norms(x)
            # The last part allows for the rounding errors of the triangles.
            parts = [
                projection.outside,
                inside,
                math.sqrt(self.settings.ridge) * norms(x),
                2.0**-53 * scaled_norms,
            ]
            return Measured(x, np.hypot.reduce(parts, axis=0), scaled_norms)

    @property
    def is_small(self) -> bool:
        return is_small(self.height, self.width)

    def solve_whole(self, b: Array) -> Solved:
        """`lstsq` on the product itself."""
        rows, flat = ProductRows(self.product, self.factors), b.reshape(self.height, b.shape[-1])
        settings = self.settings._replace(method="direct")
        return self.solve_rows(
            rows, flat, settings._replace(precision=self.precision(b)), self.epsilon
        )

    def solve_core(self, projection: Projection) -> Solved:
        """`lstsq` on the product of the triangles."""
        rows, core = AboveZeros(ProductRows(self.product, self.triangles)), projection.core
        flat = np.vstack([core.reshape(rows.shape[0] - 1, core.shape[-1]), projection.outside])
        settings = self.settings._replace(precision=projection.tolerances.precision)
        solved = self.solve_rows(
            rows, flat, settings, self.core_epsilon, summarised_rows=self.observations
        )
        solved.method, solved.route = "direct", "factors"
        solved.sketch_size = solved.seed = None
        return solved

    def solve_rows(
        self, a: Any, b: Array, settings: Settings, epsilon: float, **more: Any
    ) -> Solved:
        solved = solve_dense(a, b, settings, epsilon, **more)
        solved.x = self.shaped(solved.x)
        return solved
