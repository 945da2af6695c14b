"""From checked observations to a `Regression`. A standard error that is in doubt is NaN."""

import numpy as np
from scipy import special

from ..._bridge import RESIDUAL_LEVEL, Policy, rounding_residual
from ..._errors import ArgumentError
from ..._input.observations import Observations
from ..._input.problem import Design
from ..._linalg.norms import column_norms
from ..._report import warn
from ..._types import Array
from ..passes import rounded_columns
from .coefficients import coefficients
from .covariance import Covariance, covariance
from .prediction.predictor import Predictor, difference_of_roots
from .regression import Regression
from .sandwich import Fit
from .seen import seen_rows


def estimate(data: Observations, kind: str, progress: bool, is_explained: Array) -> Regression:
    """`is_explained` marks the columns that absorbed effects have left empty."""
    design, seen = data.design, seen_rows(data)
    n, clusters = seen.rows, seen.cluster_counts()
    if 1 in clusters:
        raise ArgumentError(
            "groups", "hold only one cluster, and clustered errors need at least two"
        )

    # 1. The triangle and the coefficients. The fit to a column of ones shows a constant in x.
    is_centred = design.intercept or bool(data.absorbed.factors)
    target = data.target() if is_centred else data.target(1.0)
    solved = coefficients(design, target, n, progress)
    span, is_unknown, d = solved.span, solved.is_unidentified, len(solved.x)
    residual, scaled_x = float(solved.residual_norms[0]), solved.x * span.column_norms[:, None]
    has_constant = is_centred or _is_rounding(
        design, solved.residual_norms[1], scaled_x[:, 1], Policy(2.0**-52, n).cutoff
    )
    if not solved.converged:
        warn("the solve did not converge, so `coef` may be inaccurate; centre and rescale x")

    # 2. A root of the covariance, with NaN for the coefficients for which it means nothing.
    df = max(n - span.rank - data.absorbed.parameters, 0)
    # Effects that are nested in a cluster take no degrees of freedom from its errors.
    unnested_df = max(n - span.rank - data.absorbed.unnested_parameters, 0)
    fit = Fit(solved.x[:, :1], residual, span, seen, unnested_df)
    order = np.roll(np.arange(d), design.intercept)
    names = data.names or [f"x{j + 1}" for j in range(design.shape[1])]
    names = [*names, *["const"] * design.intercept]
    no_noise = _why_no_noise(data, fit)
    if no_noise is None:
        found = covariance(data, fit, kind, progress)
    else:
        none = np.zeros(d, bool)
        found = Covariance(np.zeros((1, d)), none, none, none)
    roots = [found.root, np.zeros((0, d)) if found.subtracted is None else found.subtracted]
    hint = "; if x spans a constant, pass intercept=False" * bool(
        design.intercept and is_unknown[-1]
    )
    collinear = "x is collinear, and does not identify {}. Drop the dependent columns" + hint
    roots = [root * (residual / span.column_norms) for root in roots]
    stderr = difference_of_roots(*map(column_norms, roots))
    causes = [
        (is_explained, "the absorbed effects explain {}, and leave nothing to identify them by"),
        (is_unknown, collinear),
        *(_causes(found, kind) if no_noise is None else [(np.ones(d, bool), no_noise)]),
        (np.isnan(stderr), "the two-way variance of {} is negative; cluster in one way only"),
    ]
    is_lost = np.zeros(d, bool)
    for marks, message in causes:
        if (marks := marks & ~is_lost).any():
            listed = _listed([names[j] for j in order[marks[order]]])
            warn(message.format(listed) + ". Their standard errors are NaN")
            is_lost |= marks

    # 3. The table.
    coef = np.where(is_explained, np.nan, solved.reported)[order]
    stderr, freedom = (
        np.where(is_lost, np.nan, stderr)[order],
        min(clusters) - 1 if clusters else df,
    )
    added, subtracted = (np.where(is_lost, np.nan, root)[:, order] for root in roots)
    total = (seen.spread if has_constant else seen.norm) or np.nan
    total = data.absorbed.total if data.absorbed.factors else total
    with np.errstate(all="ignore"):
        t, cov = coef / stderr, added.T @ added - subtracted.T @ subtracted
        r_squared = float(1 - (residual / np.float64(total)) ** 2)
    p = 2 * special.stdtr(freedom, -np.abs(t))
    label = f"cluster, {' and '.join(map(str, clusters))} groups" if clusters else kind

    # 4. A prediction and its variance can be determined where the coefficients' are not.
    is_undefined_for_all = found.is_undefined.any() and found.defined is None
    is_variance_lost = bool(no_noise or found.is_ill_conditioned.any() or is_undefined_for_all)
    is_zero = found.is_zero & ~found.is_undefined
    predictor = Predictor(
        design.intercept,
        data.entry_names,
        sigma=residual / df**0.5 if df else np.nan,
        roots=[np.where(is_variance_lost, np.nan, root[:, order]) for root in roots],
        determined=None if solved.row_space is None else solved.row_space.in_order(order),
        with_variance=None if found.defined is None else found.defined.in_order(order),
        is_zero=is_zero[order] if is_zero.any() else None,
    )
    absorbed = data.absorbed.factors, data.absorbed.singletons
    ordered = tuple(names[j] for j in order)
    return Regression(
        coef, stderr, cov, t, p, r_squared, df, ordered, freedom, n, label, *absorbed, predictor
    )


def _why_no_noise(data: Observations, fit: Fit) -> str | None:
    """The cause, if the residuals say nothing of the errors. It has a place for their names."""
    if not fit.freedom or not fit.span.rank:
        return f"no degrees of freedom are left for {{}}: {fit.seen.rows} rows fit exactly"
    scaled_x, y_error = fit.x[:, 0] * fit.span.column_norms, data.y_epsilon * fit.seen.norm
    if _is_rounding(data.design, fit.residual_norm, scaled_x, RESIDUAL_LEVEL, y_error):
        return "y is constant, or x fits it to rounding error, so no noise is left to judge {} by"
    return None


def _causes(found: Covariance, kind: str) -> list[tuple[Array, str]]:
    """Marks on the coefficients, for each cause that leaves them no error."""
    return [
        (found.is_undefined, f"{kind} is undefined for {{}}, which depend on rows of leverage 1"),
        (
            found.is_ill_conditioned,
            "the weighted columns are too nearly dependent for float64 to resolve {}. "
            "Centre them, or even out the weights",
        ),
        (
            found.is_zero,
            f"the {kind} variance of {{}} is zero to rounding error, as when it rests on one "
            "cluster, or on rows that are fitted exactly",
        ),
    ]


def _is_rounding(
    design: Design, residual: float, scaled_x: Array, level: float, y_error: float = 0.0
) -> bool:
    """Whether rounding explains this `residual` of A·x. The crate's `noise.rs` has the terms."""

    def explains(is_rounded: Array | bool) -> bool:
        norms = float(column_norms(scaled_x)), float(column_norms(scaled_x * is_rounded))
        return bool(residual <= rounding_residual(level, *norms, y_error))

    if explains(False):
        return True
    # Finding the rounded columns takes a pass, which is seldom needed.
    return design.is_single is not None and explains(True) and explains(rounded_columns(design))


def _listed(names: list[str], most: int = 40) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more
