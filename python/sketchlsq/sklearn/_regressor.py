"""Least squares as a scikit-learn regressor."""

from typing import Any, Self

import numpy as np

from .._bridge import precision_of
from .._errors import ArgumentError
from .._input.columns import Box
from .._input.kinds import is_sparse, library_of
from .._input.names import column_names
from .._input.options import checked_settings
from .._input.problem import as_problem, with_precisions
from .._input.scalars import as_bool
from .._input.together import gathered_rows
from .._report import warn
from .._solvers.bounds import solve_bounded, with_bounds
from .._solvers.result import LstsqResult
from .._solvers.solve import solve
from .._solvers.stream_solver import Accumulated, StreamSolver
from .._types import Array
from ._input import (
    compare_names,
    features,
    in_their_names,
    seed_of,
)
from ._linear import LinearModel, responses, weights_of


def _not_negative(count: int) -> Box:
    return Box(*(np.broadcast_to(side, count) for side in (0.0, np.inf)))


def _with_levels(rows: Accumulated, levels: Array) -> Accumulated:
    """For an estimator that was pickled with `_levels`, which it had subtracted from its rows."""
    reduced = rows.reduced()
    # `levels.rs` subtracts the least entry of any range of between 4 and 10⁴ epsilons.
    ranges = [
        [level, level + 8 * reduced.epsilon * abs(level)] if level else [-np.inf, np.inf]
        for level in levels.tolist()
    ]
    return Accumulated.of_reduced(rows.form, reduced._replace(ranges=ranges))


class SketchedLinearRegression(LinearModel):
    """Least squares or ridge regression, by `sketchlsq.lstsq`.

    Parameters
    ----------
    alpha : float
        The ridge penalty, as in `sklearn.linear_model.Ridge`. The intercept is not penalised.
    fit_intercept : bool
        Whether to fit an intercept. `X` is copied for it only if a feature is so nearly constant
        that it must be centred.
    eps : float in (0, 1], optional
        Accept a residual up to 1 + eps times the optimum. The default is full precision.
    random_state : None, int, numpy.random.Generator or numpy.random.RandomState
        Seeds the sketch. None draws from NumPy's global state, which `numpy.random.seed` sets.
    positive : bool
        Whether the coefficients must not be negative. The intercept stays free.

    Attributes
    ----------
    coef_ : ndarray, shape (n_features,) or (n_targets, n_features)
        Of least norm, if the features are dependent.
    intercept_ : float, or ndarray of shape (n_targets,)
    rank_ : int
        The rank of `X`, once centred if there is an intercept. None if a large sparse `X` hides it.
        With a positive `alpha` it is that of the penalised problem: the number of features, unless
        `alpha` is lost in rounding.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Set if `X` had string column names.

    Examples
    --------
    >>> from sketchlsq.sklearn import SketchedLinearRegression
    >>> SketchedLinearRegression().fit([[0], [1], [2]], [1, 3, 5]).predict([[10]]).round(10)
    array([21.])
    """

    #: For an estimator that was pickled without it.
    positive = False

    def __init__(
        self,
        alpha: float = 0.0,
        fit_intercept: bool = True,
        eps: float | None = None,
        random_state: Any = None,
        positive: bool = False,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.eps = eps
        self.random_state = random_state
        self.positive = positive

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> Self:
        intercept, rng = as_bool(self.fit_intercept, "fit_intercept"), seed_of(self.random_state)
        positive = as_bool(self.positive, "positive")
        X, y, sample_weight = gathered_rows({"X": X, "y": y, "sample_weight": sample_weight})
        # With `eps`, a seed's sketch for a frame is that for a dense matrix.
        is_dense = self.eps is not None and library_of(X) == "pandas"
        frame, X = X, features(self, X, y, reset=True)
        X = X.toarray() if is_dense and is_sparse(X) else X
        compare_names(self, "y", column_names(y), reset=True)
        y = responses(X, y)
        with in_their_names():
            weights = weights_of(sample_weight, X.shape[0])
            if weights is not None and not weights.any():
                raise ArgumentError("weights", "must hold at least one non-zero weight")
            settings = checked_settings(eps=self.eps, ridge=self.alpha, rng=rng)
            # The coefficients are held in the dtype of X, whatever that of y.
            settings = settings._replace(precision=precision_of(X.dtype))
            design, target = as_problem(X, y, weights)
            design = with_precisions(design, frame)._replace(intercept=intercept)
            if positive:
                fit = solve_bounded(design, target, settings, _not_negative(X.shape[1]))
            else:
                fit = solve(design, target, settings)
        return self._keep(fit, X.dtype, intercept)

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Add rows to those of the earlier calls, and fit to them all, at full precision.

        It keeps a `sketchlsq.StreamSolver`, of O(n_features²) size. `fit` keeps none, so after it
        this starts afresh, with a warning. A call that fails leaves the estimator as it was.
        """
        before = dict(vars(self))
        try:
            return self._partial_fit(X, y, sample_weight)
        except BaseException:
            self.__dict__ = before
            raise

    def _partial_fit(self, X: Any, y: Any, sample_weight: Any) -> Self:
        intercept, is_fitted = as_bool(self.fit_intercept, "fit_intercept"), hasattr(self, "coef_")
        X, y, sample_weight = gathered_rows({"X": X, "y": y, "sample_weight": sample_weight})
        frame, X = X, features(self, X, y, reset=not is_fitted)
        earlier = self._stream._rows if hasattr(self, "_stream") else None
        compare_names(self, "y", column_names(y), reset=earlier is None)
        y = responses(X, y)
        if earlier is None and is_fitted:
            warn("partial_fit starts afresh, since fit does not keep its rows", UserWarning)
        if earlier is not None and earlier.form.intercept != intercept:
            raise ArgumentError("fit_intercept", "has changed since the first partial_fit")

        with in_their_names():
            weights = weights_of(sample_weight, X.shape[0])
            if is_sparse(X) and earlier is not None and earlier.reduced().ranges:
                # A nearly constant column keeps its digits only in dense rows.
                X = X.toarray()
            rows = Accumulated.pushed(earlier, X, y, weights, intercept, frame)
            dtype = rows.form.a_dtype
            settings = checked_settings(ridge=self.alpha)._replace(precision=precision_of(dtype))
            if as_bool(self.positive, "positive"):
                settings = with_bounds(settings, _not_negative(X.shape[1]), intercept)
            fit = rows.solve(settings)
        self._stream: StreamSolver = StreamSolver()
        self._stream._rows = rows
        return self._keep(fit, dtype, intercept)

    def _keep(self, fit: LstsqResult, dtype: np.dtype[Any], intercept: bool) -> Self:
        x = fit.x.astype(dtype, copy=False)
        self.coef_ = np.ascontiguousarray(x[: len(x) - intercept].T)
        self.intercept_ = x[-1].copy() if intercept else 0.0
        self.rank_ = None if fit.rank is None else fit.rank - intercept
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        levels = self.__dict__.pop("_levels", np.zeros(0))
        if levels.any() and self._stream._rows is not None:
            self._stream._rows = _with_levels(self._stream._rows, levels)
