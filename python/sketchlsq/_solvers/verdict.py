"""The crate's verdict and tolerances, for the routes that are written in Python.

A route gives a rounded x, its measured residuals, and its `Evidence`. `Tolerances.certify` passes
those to the crate's `finish/verdict.rs`, which alone decides `converged` and `residual_bound`.
D is the diagonal matrix of the design's column norms.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _bridge
from .._bridge import NEGLIGIBLE, Evidence, Precision, Solved, Tolerance
from .._types import Array


def rounded(x: Array, precision: Precision) -> Array:
    """`x` as the caller will hold it, unless it overflows."""
    if precision == Precision.Double:
        return x
    with np.errstate(over="ignore"):
        held = x.astype(np.complex64 if x.dtype.kind == "c" else np.float32)
    return np.where(np.isfinite(held), held, x)


class Measured(NamedTuple):
    """A rounded solution. The last axis of each field runs over the right-hand sides."""

    x: Array
    #: The square roots of the objectives.
    residuals: Array
    #: ‖D·x‖, to which the rounding errors of A·x are proportional.
    scaled_norms: Array

    def where(self, is_taken: Array, other: "Measured") -> "Measured":
        """The columns of `other` that `is_taken` marks, and otherwise our own."""
        return Measured(*(np.where(is_taken, *pair) for pair in zip(other, self, strict=True)))


class Tolerances:
    """The crate's `Tolerance` for each right-hand side."""

    def __init__(self, precision: Precision, rhs_norms: Array) -> None:
        self.precision = precision
        self._each = [Tolerance(precision, float(norm)) for norm in rhs_norms]

    def is_worse(self, fit: Measured, other: Measured) -> Array:
        """Marks the columns in which `fit` is materially worse than `other`."""
        cases = zip(
            self._each, zip(*fit[1:], strict=True), zip(*other[1:], strict=True), strict=True
        )
        return np.array([each.is_worse(ours, theirs) for each, ours, theirs in cases], dtype=bool)

    def as_computed(self, fit: Measured) -> Array:
        """The residuals, with the errors that the caller will make in forming A·x."""
        errors = map(Tolerance.product_error, self._each, fit.scaled_norms)
        return np.asarray(np.hypot(fit.residuals, list(errors)))

    def attains(self, fit: Measured, intended: Array) -> bool:
        """Whether rounding has left every column with about the residual that was `intended`."""
        # This is the verdict that rounding would get, were x exact before it.
        return bool(self._verdict(Evidence.Measured(0.0), fit, intended, None, False)[0])

    def ratio(self, fit: Measured, optimum: Array) -> float:
        """The largest residual ÷ `optimum`, or 1 if all are at rounding level. It may be inf."""
        ratios = list(map(Tolerance.ratio, self._each, fit.residuals, optimum))
        return np.inf if np.isnan(ratios).any() else max(ratios, default=1.0)

    def certify(
        self,
        solved: Solved,
        evidence: Evidence,
        fit: Measured,
        intended: Array,
        *,
        eps: float | None = None,
    ) -> Solved:
        """Gives `solved` its verdict. `evidence` is about the x before rounding, whose residuals
        are `intended`.
        """
        is_probable = solved.method in ("sketch", "sample", "leverage")
        verdict = self._verdict(evidence, fit, intended, eps, is_probable)
        solved.converged, solved.residual_bound = verdict
        return solved

    def _verdict(
        self,
        evidence: Evidence,
        fit: Measured,
        intended: Array,
        eps: float | None,
        is_probable: bool,
    ) -> tuple[bool | None, float | None]:
        columns = zip(self._each, fit.residuals, intended, fit.scaled_norms, strict=True)
        return _bridge.verdict(evidence, list(columns), eps, is_probable)


def certify_by_evidence(solved: Solved, evidence: Evidence, eps: float | None = None) -> Solved:
    """For a route whose evidence is about x as it is returned, so that rounding adds nothing."""
    zero = np.zeros(1)
    exact = Measured(solved.x, zero, zero)
    return Tolerances(Precision.Double, zero).certify(solved, evidence, exact, zero, eps=eps)


def is_full_precision(solved: Solved) -> bool:
    """Whether it has converged, and rounding x has cost none of the fit.

    If rounding has, a route with a dense factor may round x better.
    """
    return bool(solved.converged) and (solved.residual_bound or 1.0) <= 1 + NEGLIGIBLE


def joined(each: Sequence[Solved]) -> Solved:
    """One result for right-hand sides that were solved apart. It reports the worst of them."""

    def worst(field: str, pick: Any) -> Any:
        values = [getattr(solved, field) for solved in each]
        return None if None in values else pick(values)

    return Solved(
        np.concatenate([solved.x for solved in each], axis=-1),
        np.concatenate([solved.residual_norms for solved in each]),
        worst("rank", min),
        worst("cond", max),
        backward_error=worst("backward_error", max),
        method=each[0].method,
        iterations=worst("iterations", max),
        seed=next((solved.seed for solved in each if solved.seed is not None), None),
        route=each[0].route,
        residual_bound=worst("residual_bound", max),
        converged=worst("converged", all),
    )
