"""A scikit-learn estimator. It needs the ``sklearn`` extra."""

from typing import Any, Self

import numpy as np

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "sketchlsq.sklearn needs scikit-learn 1.6 or later: install sketchlsq's `sklearn` extra"
    ) from error

from ._bridge import precision_of
from ._errors import ArgumentError, ArgumentTypeError
from ._input.arrays import as_array, as_weights
from ._input.kinds import is_sparse, library_of
from ._input.options import checked_settings
from ._input.problem import as_design, as_target
from ._input.sparse import as_csr
from ._solvers.solve import solve
from ._types import Array

__all__ = ["SketchedLinearRegression"]

_FLOATS = (np.float64, np.float32)
_NAMES = {"a": "X", "b": "y", "ridge": "alpha", "rng": "random_state", "weights": "sample_weight"}


def _screened(x: Any) -> Any:
    """Refuse what scikit-learn's own checks would let through, or crash on."""
    if is_sparse(x):
        return as_csr(x, "X") if x.ndim == 2 else x
    if isinstance(x, np.ma.MaskedArray | np.matrix):
        return as_array(x, "X")
    if library_of(x) in ("pandas", "polars") and hasattr(x, "columns"):
        # One row shows a text column, by name.
        as_array(x.head(1), "X")
    return x


def _levels(x: Array, weights: Array | None) -> Array:
    """An entry of each feature that varies only in its last digits, and zero for the rest."""
    rows = np.arange(len(x)) if weights is None else np.flatnonzero(weights)
    sample = x[rows[:: len(rows) // 1000 + 1]]
    with np.errstate(over="ignore", invalid="ignore"):
        spread = np.ptp(sample, axis=0)
    ulps = np.finfo(x.dtype).eps * np.abs(sample[0])
    # A spread of one or two is only the rounding of a constant.
    faint = (spread > 4 * ulps) & (spread < 1e4 * ulps)
    return np.where(faint, sample[0], 0)


class SketchedLinearRegression(MultiOutputMixin, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Least squares or ridge regression, by `sketchlsq.lstsq`.

    Parameters
    ----------
    alpha : float
        The ridge penalty, as in `sklearn.linear_model.Ridge`. It spares the intercept.
    fit_intercept : bool
        Whether to fit an intercept. `X` is copied for it only if a feature is so nearly constant
        that it must be centred.
    eps : float in (0, 1], optional
        Accept a residual up to 1 + eps times the optimum. The default is full precision.
    random_state : None, int, numpy.random.Generator or numpy.random.RandomState
        Seeds the sketch.

    Attributes
    ----------
    coef_ : ndarray, shape (n_features,) or (n_targets, n_features)
        Of least norm, if the features are dependent.
    intercept_ : float, or ndarray of shape (n_targets,)
    rank_ : int
        The rank of `X`, once centred if there is an intercept.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Set if `X` had string column names.

    Examples
    --------
    >>> from sketchlsq.sklearn import SketchedLinearRegression
    >>> SketchedLinearRegression().fit([[0], [1], [2]], [1, 3, 5]).predict([[10]]).round(10)
    array([21.])
    """

    def __init__(
        self,
        alpha: float = 0.0,
        fit_intercept: bool = True,
        eps: float | None = None,
        random_state: Any = None,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.eps = eps
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to dense or sparse `X`, and `y` of shape (n_samples,) or (n_samples, n_targets)."""
        if not isinstance(self.fit_intercept, bool | np.bool_):
            raise ArgumentTypeError("fit_intercept", f"must be a bool, not {self.fit_intercept!r}")
        intercept, rng = bool(self.fit_intercept), self.random_state
        if isinstance(rng, np.random.RandomState):
            rng = int(rng.randint(2**63, dtype=np.int64))
        # The solver finds non-finite entries in its first read, which spares a read here.
        X, y = validate_data(
            self,
            _screened(X),
            _screened(y),
            accept_sparse="csr",
            dtype=_FLOATS,
            ensure_all_finite=False,
            multi_output=True,
            y_numeric=True,
        )
        try:
            weights = None if sample_weight is None else as_weights(sample_weight)
            if weights is not None and not weights.any():
                raise ArgumentError("weights", "must hold at least one non-zero weight")
            if weights is not None and weights.ndim == 0:
                weights = np.full(X.shape[0], weights)
            settings = checked_settings(eps=self.eps, ridge=self.alpha, rng=rng)
            # The coefficients are held in the dtype of X, whatever that of y.
            settings = settings._replace(precision=precision_of(X.dtype))
            design = as_design(X, weights)
            target = as_target(y, design)
            levels = _levels(X, design.weights) if intercept and not is_sparse(X) else np.zeros(0)
            if levels.any():
                # Such a feature passes for a copy of the intercept until its level is removed.
                design = design._replace(a=X - levels)
            fit = solve(design, target, settings, intercept=intercept)
        except ArgumentError as error:
            raise error.renamed(_NAMES.get(error.argument, error.argument)) from None

        shift = levels.astype(float) @ fit.x[:-1] if levels.any() else 0.0
        x = fit.x.astype(X.dtype, copy=False)
        self.coef_ = np.ascontiguousarray(x[: X.shape[1]].T)
        self.intercept_ = (fit.x[-1] - shift).astype(X.dtype) if intercept else 0.0
        self.rank_ = fit.rank - intercept
        return self

    def predict(self, X: Any) -> Array:
        """Return ``X @ coef_.T + intercept_``."""
        check_is_fitted(self)
        X = validate_data(self, _screened(X), accept_sparse="csr", dtype=_FLOATS, reset=False)
        return np.asarray(X @ self.coef_.T + self.intercept_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
