"""A root F of the coefficients' covariance FᵀF, and which of its columns can be trusted.

The classical covariance is s²·(AᵀA)⁻¹ with s² = ‖r‖²/(n − rank). The robust ones are the sandwich
(AᵀA)⁻¹·M·(AᵀA)⁻¹, whose middle M is in `sandwich.py`. Each F comes from triangular factors, so that
the condition number is not squared. Here the columns of A are scaled, and F is divided by ‖r‖.

With two ways of clustering, the covariance is V₁ + V₂ − V₁₂, where the last is for their
intersection (Cameron, Gelbach and Miller, 2011). It is then FᵀF − EᵀE, and need not be positive.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._bridge import STDERR_TOLERANCE, TRIANGLE_EPSILON
from ..._input.observations import Observations
from ..._linalg.norms import column_norms
from ..._types import Array
from ..passes import OpenProblem
from . import sandwich
from .high_leverage import high_leverage_terms
from .prediction.row_space import RowSpace
from .sandwich import Fit

#: The power of 1 − leverage that divides a squared residual.
POWERS = {"HC0": 0, "HC1": 0, "HC2": 1, "HC3": 2}
#: The error of a residual, as a multiple of ‖D·x‖, with a wide margin.
_RESIDUAL_ERROR = 16 * 2.0**-52


class Root(NamedTuple):
    f: Array
    #: Marks on the coefficients that depend on rows of leverage 1.
    is_undefined: Array
    #: The most that an error in a residual is multiplied by.
    growth: float = 1.0
    #: E.
    subtracted: Array | None = None
    #: The new rows that do not depend on rows of leverage 1, if some do and they are known.
    defined: RowSpace | None = None


class Covariance(NamedTuple):
    root: Array
    #: Marks on the coefficients whose standard error is lost, for each of three causes.
    is_undefined: Array
    is_zero: Array
    is_ill_conditioned: Array
    #: As in `Root`.
    subtracted: Array | None = None
    defined: RowSpace | None = None


def covariance(data: Observations, fit: Fit, kind: str, progress: bool) -> Covariance:
    span, none = fit.span, np.zeros(len(fit.x), bool)
    is_ill_conditioned = none | span.is_ill_conditioned()
    if kind == "classical":
        root = span.inverse.T / math.sqrt(fit.freedom)
        return Covariance(root, none, none, is_ill_conditioned)

    root, is_undefined, growth, subtracted, defined = _robust(data, fit, kind, progress)
    errors = column_norms(root)
    # The norms of the rows of R⁻¹, and of (AᵀA)⁻¹.
    once, twice = column_norms(span.inverse.T), column_norms(span.inverse @ span.inverse.T)

    # A sandwich can be zero by construction, and is then made of rounding errors. Those of its
    # middle have a simple bound.
    is_zero = STDERR_TOLERANCE * errors <= TRIANGLE_EPSILON * twice * math.sqrt(
        span.rank / fit.seen.rows
    )
    # That for the errors of the residuals is too pessimistic. Where it fails, they are simulated.
    size = _RESIDUAL_ERROR * float(column_norms(fit.x[:, 0] * span.column_norms))
    in_doubt = STDERR_TOLERANCE * errors <= once * growth * size / fit.residual_norm
    if (in_doubt := in_doubt & ~is_zero & ~is_undefined).any():
        change = np.random.default_rng(0).standard_normal(fit.x.shape)
        change *= size / math.sqrt(len(change)) / span.column_norms[:, None]
        other = column_norms(_robust(data, fit._replace(x=fit.x + change), kind, False).f)
        is_zero |= in_doubt & (np.abs(other - errors) > STDERR_TOLERANCE * errors)
    return Covariance(root, is_undefined, is_zero, is_ill_conditioned, subtracted, defined)


def _robust(data: Observations, fit: Fit, kind: str, progress: bool) -> Root:
    span, n = fit.span, fit.seen.rows
    df, none = fit.freedom, np.zeros(len(fit.x), bool)

    def sandwiched(meat: Array) -> Array:
        return np.asarray(meat / span.column_norms @ span.inverse @ span.inverse.T)

    if data.codes:
        with OpenProblem(data.design, data.target(*data.codes), progress) as opened:
            meats = [
                sandwich.by_clusters(opened, fit, each)
                for each in sandwich.clusterings(fit.seen.clusters)
            ]
        clusters = min(fit.seen.cluster_counts())
        roots = [
            sandwiched(meat) * math.sqrt(clusters / (clusters - 1) * (n - 1) / df) for meat in meats
        ]
        return Root(np.vstack(roots[:2]), none, subtracted=roots[2] if roots[2:] else None)

    with OpenProblem(data.design, data.target(), progress) as opened:
        meat, left_out, growth = sandwich.by_rows(opened, fit, POWERS[kind])
        root = sandwiched(meat) * math.sqrt(n / df if kind == "HC1" else 1.0)
        if not left_out:
            return Root(root, none, growth)
        terms = high_leverage_terms(opened, fit, POWERS[kind])
    return Root(np.vstack([root, terms.rows]), terms.is_undefined, np.inf, defined=terms.defined)
