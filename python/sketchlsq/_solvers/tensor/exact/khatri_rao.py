"""The Khatri–Rao design. Its core has only d columns, so `lstsq` solves it, and z is x."""

import functools
from collections.abc import Sequence

import numpy as np

from ...._bridge import SKETCH_EPSILON, Settings, Solved
from ...._errors import ArgumentError
from ...._linalg.norms import column_norms
from ...._linalg.products import Product, ProductRows
from ...._operators.tensor import TensorOperator
from ...._types import Array
from ..dense import solve_dense
from ..design import SENSITIVE, Design, Projection


class KhatriRao(Design):
    product = Product.KHATRI_RAO

    def __init__(self, factors: Sequence[Array], settings: Settings) -> None:
        super().__init__(factors, settings)
        self.unknowns = self.width

        lengths = [column_norms(triangle) for triangle in self.triangles]
        if np.abs(sum(np.frexp(each)[1] for each in lengths)).max(initial=0) > 1000:
            raise ArgumentError(
                "factors", "their product is outside the range of float64; rescale them"
            )
        self._lengths = functools.reduce(np.multiply, lengths)

    def exact(self, projection: Projection) -> Solved:
        solved = self.solve_core(projection)
        is_hard = (solved.cond or 1.0) > SENSITIVE or solved.rank != self.width
        return self.solve_whole(projection.b) if is_hard and self.is_brief else solved

    def times_core(self, x: Array) -> Array:
        leading = ProductRows(self.product, self.triangles[:-1])[:]
        core = np.einsum("ij,pj,jk->ipk", leading, self.triangles[-1], x, optimize=True)
        return np.asarray(core).reshape(*map(len, self.triangles), x.shape[1])

    def lengths(self, x: Array) -> Array:
        return column_norms(self._lengths[:, None] * x)

    def bases(self) -> list[Array]:
        return self.q

    def rank_and_cond(self) -> tuple[int, float | None]:
        rows = ProductRows(self.product, self.triangles)
        solved = self.solve_rows(
            rows, np.zeros((rows.shape[0], 0)), self.settings, self.core_epsilon
        )
        return solved.rank or 0, solved.cond

    def solve_sketch(self, sketch: TensorOperator, b: Array) -> Solved:
        rows = sketch.apply_khatri_rao(*self.factors)
        return solve_dense(rows, b, self.settings, max(self.epsilon, SKETCH_EPSILON))

    def solve_sample(self, indices: Sequence[Array], b: Array, weights: Array) -> Solved:
        rows = self.product.rows(self.factors, indices)
        settings = self.settings._replace(precision=self.precision(b))
        return self.solve_rows(rows, b, settings, self.core_epsilon, weights=weights)

    def solution(self, z: Array) -> Array:
        return z
