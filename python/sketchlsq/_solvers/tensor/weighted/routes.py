"""Chooses the route for a product design with weights: minimise ‖W^½(A·x − b)‖² + λ‖x‖².

In order: sparse Cholesky if the factors are sparse (`glam.py`), conjugate gradients if the weights
are nearly separable (`separable.py`), and last `lstsq` on the rows themselves.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .... import _bridge
from ...._bridge import Settings, Solved, precision_of
from ...._input.checks import require_finite
from ...._input.factors import dense_factors
from ...._input.kinds import is_sparse
from ...._linalg.double import in_double
from ...._linalg.products import Product, ProductRows
from ...._report import logger
from ...._types import Array
from ...verdict import is_full_precision, joined
from ..dense import solve_dense
from ..design import epsilon_of_all
from ..normal_equations import MOST_STEPS
from ..penalty import with_penalty_cells
from ..rounded import Marks, at_own_precisions
from . import glam
from .separable import SeparatedGrid

#: Multiplications up to which the dense solver may take over: a few minutes. If a hole has left
#: sparse factors all but dependent, which a small ridge cures, it gets only a few seconds.
_DENSE_WORK = 5e12
_BRIEF_DENSE_WORK = 5e10
#: Multiplications up to which the Gram matrix of dense factors is worth factoring.
_GRAM_WORK = 4e10
#: Steps of conjugate gradients that a random mask needs, with those of its probe.
_USUAL_STEPS = 60
#: Entries up to which the rows that are seen are formed once.
_FORMED = 2**25


def weighted(
    product: Product,
    factors: Sequence[Any],
    b: Array,
    weights: Array,
    settings: Settings,
    marks: Marks,
    penalties: Sequence[Any] | None = None,
) -> Solved:
    """`weights` has been checked. It has the shape of `b`, or that without the last axis."""
    b, given = np.where((weights if weights.ndim == b.ndim else weights[..., None]) > 0, b, 0), b
    require_finite(b[..., 0] if b.shape[-1] == 1 else b, "b")
    dtype = np.result_type(given, *(factor.dtype for factor in factors))
    settings, b = settings._replace(precision=precision_of(dtype)), in_double(b)

    def solve(b: Array, weights: Array) -> Solved:
        unit = _common_unit(weights, settings.ridge, penalties or [])
        plain = settings._replace(ridge=settings.ridge / unit**2)
        weights = weights if unit == 1 else weights / unit**2

        def with_factors(factors: Sequence[Any]) -> Solved:
            if penalties is None:
                return _by_best_route(product, factors, b, weights, plain)
            scaled = [None if each is None else each / unit for each in penalties]
            return _by_best_route(product, *with_penalty_cells(factors, scaled, b, weights), plain)

        solved = at_own_precisions(with_factors, factors, marks, b, weights)
        solved.residual_norms = np.multiply(solved.residual_norms, unit)
        return solved

    if weights.ndim < b.ndim:
        return solve(b, weights)
    each = range(b.shape[-1])
    return joined([solve(b[..., j : j + 1], np.ascontiguousarray(weights[..., j])) for j in each])


def _common_unit(weights: Array, ridge: float, penalties: Sequence[Any]) -> float:
    """A power of two near the root of the largest weight, if all terms can be divided by it.

    As in the crate's `units.rs`, weights near 1 are left alone.
    """
    largest = float(weights.max(initial=0))
    if largest == 0 or 2.0**-16 <= largest <= 2.0**16:
        return 1.0
    unit = 2.0 ** min(max(math.frexp(largest)[1] // 2, -500), 500)
    terms = [(weights, unit**2), (np.array(ridge), unit**2)]
    terms += [(p.data if is_sparse(p) else p, unit) for p in penalties if p is not None]
    with np.errstate(all="ignore"):
        return unit if all((term / by * by == term).all() for term, by in terms) else 1.0


def _by_best_route(
    product: Product, factors: Sequence[Any], b: Array, weights: Array, settings: Settings
) -> Solved:
    is_direct = settings.method == "direct" or settings.rcond is not None
    if product is Product.KRONECKER and not is_direct and weights.any() and product.width(factors):
        return _on_a_grid(factors, b, weights, settings)
    return _by_rows(product, factors, b, weights, settings)


def _on_a_grid(factors: Sequence[Any], b: Array, weights: Array, settings: Settings) -> Solved:
    are_sparse, width = list(map(glam.is_sparse, factors)), Product.KRONECKER.width(factors)
    # The Gram route's cost in steps of conjugate gradients, which spend much on each cell.
    gram_work = glam.work(factors)
    gram_steps = gram_work / (weights.size * (max(f.shape[1] for f in factors) + 100))
    grid, solved = None, None

    def separated() -> SeparatedGrid:
        return grid or SeparatedGrid(dense_factors(factors), b, weights, settings)

    def by_sparse_gram() -> Solved | None:
        return glam.by_gram(factors, b, weights, settings, epsilon_of_all(factors))

    # 1. Sparse factors have a sparse Gram matrix. But a frozen answer stays with iteration.
    is_first = any(are_sparse) and (gram_steps < _USUAL_STEPS or gram_work < 1e9)
    if is_first and _bridge.is_frozen(settings):
        grid = separated()
        is_first = not (grid.has_sure_rank and grid.equations.is_bounded)
    if is_first and (solved := by_sparse_gram()) and is_full_precision(solved):
        return solved

    # 2. Conjugate gradients serve if the weights are nearly separable, as a random mask is.
    if not (solved and all(are_sparse)):
        logger.info("precondition, since weights break the product: conjugate gradients")
        grid, has_gram = separated(), any(are_sparse) or gram_work <= _GRAM_WORK
        steps = min(_USUAL_STEPS + math.ceil(gram_steps), MOST_STEPS) if has_gram else MOST_STEPS
        if grid.has_sure_rank and grid.equations.is_regular(steps):
            iterated = grid.by_iteration(is_regular=True)
            if iterated.converged:
                return iterated

        # 3. A hole needs the Gram matrix.
        if any(are_sparse) and not is_first:
            solved = by_sparse_gram()
        if gram_work <= _GRAM_WORK and not any(are_sparse) and grid.has_sure_rank:
            solved = grid.by_gram()
        if solved and is_full_precision(solved):
            return solved

    # 4. Form the rows, or return what there is, marked as such.
    needs_a_ridge = solved is not None and all(are_sparse) and settings.ridge == 0
    most = min(_BRIEF_DENSE_WORK, _DENSE_WORK) if needs_a_ridge else _DENSE_WORK
    if (weights.size * width**2 <= most and width <= 2**14) or (grid and not grid.design.unknowns):
        logger.info("no other route can certify this problem, so its rows will be formed")
        return _by_rows(Product.KRONECKER, factors, b, weights, settings)
    return solved or separated().by_iteration(is_regular=False)


def _by_rows(
    product: Product, factors: Sequence[Any], b: Array, weights: Array, settings: Settings
) -> Solved:
    """`lstsq` on the product itself."""
    epsilon, factors = epsilon_of_all(factors), list(map(in_double, dense_factors(factors)))
    method = "direct" if settings.method == "direct" else "auto"
    rows: Array | ProductRows = ProductRows(product, factors)
    # A sketch for `eps` numbers all the rows, so none may be left out.
    if settings.eps is None and np.count_nonzero(weights) * rows.shape[1] <= _FORMED:
        seen = np.nonzero(weights)
        rows, b, weights = product.rows(factors, seen), b[seen], weights[seen]
    flat = b.reshape(weights.size, b.shape[-1])
    solved = solve_dense(
        rows, flat, settings._replace(method=method), epsilon, weights=weights.ravel()
    )
    if product is Product.KRONECKER:
        solved.x = solved.x.reshape(*(factor.shape[1] for factor in factors), b.shape[-1])
    return solved
