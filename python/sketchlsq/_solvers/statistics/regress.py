"""Linear regression with standard errors.

The classical covariance is s²·(AᵀA)⁻¹ with s² = ‖r‖²/(n − rank). The robust ones are the sandwich
(AᵀA)⁻¹·M·(AᵀA)⁻¹, whose middle M is in `sandwich.py`. Each is computed as FᵀF from triangular
factors, so that the condition number is not squared.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import special

from ..._bridge import Policy, Settings
from ..._errors import ArgumentError
from ..._input.observations import Observations, as_observations
from ..._input.scalars import as_bool, as_choice, as_seed
from ..._linalg.norms import column_norms
from ..._report import warn
from ..._sources.base import epsilon_of
from ..._types import Array, Rng
from ..passes import OpenProblem, require_room
from . import sandwich
from .regression import Regression
from .sandwich import Fit
from .span import Span

#: The power of 1 − leverage that divides a squared residual.
_POWERS = {"HC0": 0, "HC1": 0, "HC2": 1, "HC3": 2}
_KINDS = ("classical", *_POWERS, "cluster")
_NAMES = {"a": "x", "b": "y"}


def regress(
    x: Any,
    y: Any,
    *,
    intercept: bool = True,
    weights: Any = None,
    cov: str = "classical",
    groups: Any = None,
    rng: Rng = None,
    progress: bool = False,
) -> Regression:
    """Fit a linear model, with standard errors as in statsmodels' ``WLS(...).fit(use_t=True)``.

    Parameters
    ----------
    x : array_like, shape (n, d) or (n,)
        Real, and anything that `lstsq` takes. A frame gives its names.
    y : array_like, shape (n,)
    intercept : bool
        Whether to add a constant column. `x` is not copied for it.
    weights : array_like, shape (n,), optional
        In inverse proportion to each row's variance. A row of weight zero is ignored, even if it
        holds NaN, and is not counted as an observation.
    cov : {"classical", "HC0", "HC1", "HC2", "HC3", "cluster"}
        The estimator of the covariance.
    groups : array_like, shape (n,), optional
        Each row's cluster, by labels of any kind. It goes with ``cov="cluster"``.
    rng : None, int or numpy.random.Generator
        The result does not depend on it.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Regression
        In double precision. A coefficient whose error the data cannot give is named in a
        `RuntimeWarning`, and has NaN for that error. The others are not affected.

    Raises
    ------
    ValueError
        For non-finite data, a missing label, a single cluster, and options in conflict.
    MemoryError
        At once, if d is too large for a dense d × d matrix.

    Examples
    --------
    >>> import sketchlsq as sq
    >>> fit = sq.regress([0, 1, 2, 3], [1, 3, 2, 5])
    >>> fit.names, fit.coef.round(4), fit.stderr.round(4)
    (('const', 'x1'), array([1.1, 1.1]), array([0.9721, 0.5196]))
    """
    intercept, cov = as_bool(intercept, "intercept"), as_choice(cov, "cov", _KINDS)
    as_seed(rng)
    if cov == "cluster" and groups is None:
        raise ArgumentError("groups", "cov='cluster' needs a label for each row")
    if cov != "cluster" and groups is not None:
        raise ArgumentError("groups", f"have no use with cov={cov!r}; pass cov='cluster'")
    try:
        data = as_observations(x, y, weights, groups)
        if data.design.shape[1] + intercept == 0:
            raise ArgumentError("x", "has no columns, and there is no intercept")
        require_room(data.design.shape, "regress", is_square=True)
        data = data._replace(design=data.design._replace(intercept=intercept))
        return _regress(data, cov, progress)
    except ArgumentError as error:
        cause = error.cause.replace("but a has", "but x has").replace("row of a", "row of x")
        raise type(error)(_NAMES.get(error.argument, error.argument), cause) from None


def _regress(data: Observations, kind: str, progress: bool) -> Regression:
    intercept, n = data.design.intercept, len(data.seen_y)
    clusters = None if data.seen_codes is None else len(np.unique(data.seen_codes))
    if clusters == 1:
        raise ArgumentError(
            "groups", "hold only one cluster, and clustered errors need at least two"
        )

    # 1. The triangle and the coefficients. The fit to a column of ones shows a constant in x.
    with OpenProblem(
        data.design, data.target() if intercept else data.target(1.0), progress
    ) as opened:
        triangle, solved = opened.solved(Settings())
    d, residual = len(solved.x), float(solved.residual_norms[0])
    fit = Fit(solved.x[:, :1], residual, Span(triangle, d, solved.rank or 0))
    has_constant = intercept or _spans_ones(
        data, solved.residual_norms[1], solved.x[:, 1] * fit.span.column_norms
    )
    if not solved.converged:
        warn("the solve did not converge, so `coef` may be inaccurate; centre and rescale x")

    # 2. A root of the covariance, and the coefficients for which it means nothing.
    names, df = [*data.names, *["const"] * intercept], max(n - fit.span.rank, 0)
    order = np.roll(np.arange(d), intercept)
    is_unknown = fit.span.unidentified()
    if is_unknown.any():
        hint = (
            "; if x spans a constant, pass intercept=False" if intercept and is_unknown[-1] else ""
        )
        warn(
            f"x is collinear, and does not identify {_listed(names, order[is_unknown[order]])}. "
            f"Their standard errors are NaN. Drop the dependent columns{hint}"
        )
    if df == 0:
        warn(
            f"no degrees of freedom are left: {n} rows fit exactly, so every standard error is NaN"
        )
        root = np.full((1, d), np.nan)
    else:
        root, is_unit_leverage = _root(data, fit, kind, clusters, progress)
        if (is_unit_leverage := is_unit_leverage & ~is_unknown).any():
            warn(
                f"{kind} is undefined for {_listed(names, order[is_unit_leverage[order]])}, "
                "which depend on rows of leverage 1. Their standard errors are NaN"
            )
        root[:, is_unknown | is_unit_leverage] = np.nan

    # 3. The table.
    coef, root, freedom = fit.x[order, 0], root[:, order], clusters - 1 if clusters else df
    with np.errstate(all="ignore"):
        stderr = column_norms(root)
        t, covariance = coef / stderr, root.T @ root
        r_squared = float(1 - (residual / _total(data, has_constant)) ** 2)
    p = 2 * special.stdtr(freedom, -np.abs(t))
    label = kind if clusters is None else f"cluster, {clusters} groups"
    return Regression(
        coef,
        stderr,
        covariance,
        t,
        p,
        r_squared,
        df,
        tuple(names[j] for j in order),
        freedom,
        n,
        label,
    )


def _root(
    data: Observations, fit: Fit, kind: str, clusters: int | None, progress: bool
) -> tuple[Array, Array]:
    """F with FᵀF the covariance, and marks on the coefficients for which that is undefined."""
    span, n = fit.span, len(data.seen_y)
    df, is_unit_leverage = n - span.rank, np.zeros(len(fit.x), dtype=bool)
    if kind == "classical":
        return span.inverse.T * (
            fit.residual_norm / math.sqrt(df) / span.column_norms
        ), is_unit_leverage

    if clusters and data.seen_codes is not None:
        with OpenProblem(data.design, data.target(data.codes), progress) as opened:
            meat = sandwich.by_clusters(opened, fit, int(data.seen_codes.max()) + 1)
        correction = clusters / (clusters - 1) * (n - 1) / df
    else:
        with OpenProblem(data.design, data.target(), progress) as opened:
            meat, is_unit_leverage = sandwich.by_rows(opened, fit, _POWERS[kind])
        correction = n / df if kind == "HC1" else 1.0
    root = meat / span.column_norms @ span.inverse @ span.inverse.T
    return root * (fit.residual_norm * math.sqrt(correction) / span.column_norms), is_unit_leverage


def _spans_ones(data: Observations, residual: float, scaled_fit: Array) -> bool:
    cutoff = Policy(epsilon_of(data.design.dtype), len(data.seen_y)).cutoff
    return bool(residual <= cutoff * column_norms(scaled_fit))


def _total(data: Observations, is_centred: bool) -> Array:
    """The root of the total sum of squares. It is NaN where there is nothing to explain."""
    y, weights = data.seen_y, data.seen_weights
    if is_centred:
        # The first entry is taken off apart, so that a constant y leaves exactly nothing.
        y = y - y[0]
        y = y - np.average(y, weights=weights / weights.max())
    total = column_norms(np.sqrt(weights) * y)
    return np.where(total > 0, total, np.nan)


def _listed(names: list[str], places: Iterable[int]) -> str:
    most, chosen = 40, [repr(names[j]) for j in places]
    return ", ".join(chosen[:most]) + (
        f" and {len(chosen) - most} more" if len(chosen) > most else ""
    )
