"""The Khatri–Rao design, whose column j is a₁ⱼ ⊗ a₂ⱼ ⊗ ….

Its core is the Khatri–Rao product of the triangles Rᵢ. That has only d columns, so `lstsq` solves
it, and z is x (Minster, Viviano, Liu and Ballard, *CP decomposition for tensors via alternating
least squares with QR decomposition*, 2023).
"""

import functools
from collections.abc import Sequence

import numpy as np

from ...._bridge import SENSITIVE, Settings, Solved
from ...._errors import ArgumentError
from ...._linalg.norms import column_norms
from ...._linalg.products import Product, ProductRows
from ...._types import Array
from ..design import Design, Projection


class KhatriRao(Design):
    product = Product.KHATRI_RAO

    def __init__(self, factors: Sequence[Array], settings: Settings) -> None:
        super().__init__(factors, settings)
        self.unknowns = self.width

        norms = [column_norms(triangle) for triangle in self.triangles]
        if np.abs(sum(np.frexp(each)[1] for each in norms)).max(initial=0) > 1000:
            raise ArgumentError(
                "factors", "their product is outside the range of float64; rescale them"
            )
        self._column_norms = functools.reduce(np.multiply, norms)

    def exact(self, projection: Projection) -> Solved:
        solved = self.solve_core(projection)
        is_hard = (solved.cond or 1.0) > SENSITIVE or solved.rank != self.width
        return self.solve_whole(projection.b) if is_hard and self.is_small else solved

    def times_core(self, x: Array) -> Array:
        leading = ProductRows(self.product, self.triangles[:-1])[:]
        core = np.einsum("ij,pj,jk->ipk", leading, self.triangles[-1], x, optimize=True)
        return np.asarray(core).reshape(*map(len, self.triangles), x.shape[1])

    def scaled_norms(self, x: Array) -> Array:
        return column_norms(self._column_norms[:, None] * x)

    def bases(self) -> list[Array]:
        return self.q

    def rank_and_cond(self) -> tuple[int, float | None]:
        rows = ProductRows(self.product, self.triangles)
        solved = self.solve_rows(
            rows, np.zeros((rows.shape[0], 0)), self.settings, self.core_epsilon
        )
        return solved.rank or 0, solved.cond

    def solution(self, z: Array) -> Array:
        return z
