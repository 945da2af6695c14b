"""Factors whose columns differ in precision. The crate's `kronecker/rounded.rs` has the method."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ... import _bridge
from ..._bridge import Solved
from ..._input.factors import dense_factors
from ..._input.kinds import is_single
from ..._input.problem import NO_TARGET, as_problem
from ..._input.single_columns import single_columns
from ..._input.threads import get_num_threads
from ..._linalg.complex import embed_matrix
from ..._linalg.norms import nonzero, norms
from ..._sources.base import observed
from ..._types import Array
from ..passes import rounded_columns
from ..verdict import joined

#: The `single_columns` of the factors that have any, by their axes.
Marks = dict[int, Array]


def marks_of(given: Sequence[Any], factors: Sequence[Any]) -> Marks:
    """A factor that is all in single precision sets the precision of the whole product."""
    if any(is_single(factor.dtype) for factor in factors):
        return {}
    pairs = zip(given, factors, strict=True)
    found = [single_columns(each, factor.shape[1], factor.dtype) for each, factor in pairs]
    return {axis: marks for axis, marks in enumerate(found) if marks is not None}


def khatri_rao_marks(factors: Sequence[Any], marks: Marks) -> Array | None:
    """A column of the product has been rounded if that of any factor has."""
    found = [
        rounded_columns(as_problem(factors[axis], NO_TARGET)[0]._replace(is_single=is_marked))
        for axis, is_marked in marks.items()
    ]
    return np.any(found, axis=0) if found and np.any(found) else None


def without_rounding(
    factors: Sequence[Any], marks: Marks, weights: Array | None = None
) -> list[Any] | None:
    """Kronecker factors with the dependences made exact that only rounding hides, if any have one.

    A factor's row counts only if some cell along it has a positive weight.
    """
    changed = list(factors)
    for axis, is_marked in marks.items():
        others = tuple(other for other in range(len(factors)) if other != axis)
        support = None if weights is None else weights.any(axis=others).astype(float)
        exact = _without_rounding(dense_factors([factors[axis]])[0], is_marked, support)
        changed[axis] = factors[axis] if exact is None else exact
    return None if all(new is old for new, old in zip(changed, factors, strict=True)) else changed


def _without_rounding(factor: Array, is_marked: Array, support: Array | None) -> Array | None:
    if factor.dtype.kind == "c":
        both = None if support is None else support.repeat(2)
        real = _without_rounding(embed_matrix(factor), np.tile(is_marked, 2), both)
        return None if real is None else (real[0::2] + 1j * real[1::2])[:, : factor.shape[1]]
    rows = None if support is None else support.tolist()
    return _bridge.factor_without_rounding(factor, rows, is_marked.tolist(), get_num_threads())


def at_own_precisions(
    solve: Callable[[Sequence[Any]], Solved],
    factors: Sequence[Any],
    marks: Marks,
    b: Array,
    weights: Array | None = None,
) -> Solved:
    """`solve` with those factors, or with the given ones where the fit then passes the χ² test."""
    full, changed = solve(factors), without_rounding(factors, marks, weights)
    if changed is None:
        return full
    lower = solve(changed)

    if weights is None:
        count = math.prod(b.shape[:-1])
        rows, rhs_norms = (count, float(count)), norms(b)
    else:
        rows, rhs_norms = observed([weights]), norms(np.sqrt(weights)[..., None] * b)
    ranks = lower.rank or 0, full.rank or 0
    sizes = zip(lower.residual_norms, full.residual_norms, nonzero(rhs_norms), strict=True)
    is_significant = [_bridge.is_rounding_significant(rows, ranks, *each) for each in sizes]
    if not any(is_significant):
        return lower
    both = joined([lower, full])
    both.x, both.rank = np.where(is_significant, full.x, lower.x), full.rank
    both.residual_norms = np.where(is_significant, full.residual_norms, lower.residual_norms)
    return both
