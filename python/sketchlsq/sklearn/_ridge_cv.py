"""Ridge regression that chooses its own penalty, as a scikit-learn regressor."""

from typing import Any, Self

import numpy as np
from sklearn.model_selection import check_cv

from .._errors import ArgumentError
from .._input.names import column_names
from .._input.observations import Observations, as_observations
from .._input.problem import with_precisions
from .._input.scalars import as_bool
from .._input.together import gathered_rows
from .._linalg.norms import column_norms, nonzero
from .._solvers.ridge.path import as_ridges, least_error, validating
from .._solvers.ridge.validation import Validation
from .._types import Array
from ._input import compare_names, features, in_their_names
from ._linear import LinearModel, responses, weights_of


class SketchedRidgeCV(LinearModel):
    """Ridge regression with the best of some penalties, by `sketchlsq.ridge_path`.

    It chooses as `sklearn.linear_model.RidgeCV` does.

    Parameters
    ----------
    alphas : array_like, shape (n_alphas,)
        The penalties to try. They may include 0.
    fit_intercept : bool
        Whether to fit an intercept, which is not penalised.
    cv : None, int, splitter or iterable of splits
        None takes the least squared error in leave-one-out. Any other takes the greatest mean R² on
        the test sets. If those partition the rows, as with an int, one pass serves them all.
    alpha_per_target : bool
        Whether each column of `y` gets its own penalty. It needs ``cv=None``.

    Attributes
    ----------
    alpha_ : float, or ndarray of shape (n_targets,)
    best_score_ : float, or ndarray of shape (n_targets,)
        That R², or minus the mean of the weighted squared errors.
    coef_ : ndarray, shape (n_features,) or (n_targets, n_features)
    intercept_ : float, or ndarray of shape (n_targets,)
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Set if `X` had string column names.

    Examples
    --------
    >>> from sketchlsq.sklearn import SketchedRidgeCV
    >>> SketchedRidgeCV().fit([[0], [1], [2], [3], [4]], [1, 3, 2, 5, 4]).alpha_
    1.0
    """

    def __init__(
        self,
        alphas: Any = (0.1, 1.0, 10.0),
        *,
        fit_intercept: bool = True,
        cv: Any = None,
        alpha_per_target: bool = False,
    ) -> None:
        self.alphas = alphas
        self.fit_intercept = fit_intercept
        self.cv = cv
        self.alpha_per_target = alpha_per_target

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> Self:
        intercept = as_bool(self.fit_intercept, "fit_intercept")
        is_per_target = as_bool(self.alpha_per_target, "alpha_per_target")
        if is_per_target and self.cv is not None:
            raise ArgumentError("alpha_per_target", "needs cv=None")
        X, y, sample_weight = gathered_rows({"X": X, "y": y, "sample_weight": sample_weight})
        frame, X = X, features(self, X, y, reset=True)
        compare_names(self, "y", column_names(y), reset=True)
        y = responses(X, y)
        if len(y) < 2:
            raise ArgumentError("X", "has 1 sample, and none is left if that is held out")

        with in_their_names():
            alphas, weights = as_ridges(self.alphas), weights_of(sample_weight, len(y))
            data = as_observations(X, y.reshape(len(y), -1), weights, None, takes_several=True)
            data = data._replace(design=with_precisions(data.design, frame)).as_model(intercept)
            if self.cv is None:
                with validating(data, alphas, False) as found:
                    squares = found.squares_of_rows()
                found.warn_if_terms_cancel(squares)
                scores = -squares * found.units**2 / len(y)
                best = squares.argmin(axis=0)
                if not (is_per_target and data.y.shape[1] > 1):
                    best, scores = least_error(squares, found.units), scores.mean(axis=1)
            else:
                found, scores, squares = _by_splits(
                    data, alphas, list(check_cv(self.cv).split(X, y))
                )
                # R² cannot tell penalties apart on test sets whose y is constant.
                best = int(np.lexsort([squares, -scores])[0])

        self.alpha_ = alphas[best] if np.ndim(best) else float(alphas[best])
        self.best_score_ = scores.max(axis=0) if np.ndim(best) else float(scores[best])
        (coef, intercepts), targets = found.fits(), np.arange(data.y.shape[1])
        coef, intercepts = coef[best, :, targets].astype(X.dtype), intercepts[best, targets]
        self.coef_ = coef[0] if len(targets) == 1 else coef
        intercepts = intercepts.astype(X.dtype)
        self.intercept_ = 0.0
        if intercept:
            self.intercept_ = intercepts[0] if y.ndim == 1 else intercepts
        return self


def _by_splits(
    data: Observations, alphas: Array, splits: list[tuple[Array, Array]]
) -> tuple[Validation, Array, Array]:
    """The fit to all the rows, and for each penalty the mean R² and a sum of squared errors."""
    design, every = data.design, np.arange(len(data.y))
    weights = np.ones(len(every)) if design.weights is None else design.weights
    splits = [(every[train], every[test]) for train, test in splits]
    is_partition = np.array_equal(
        np.sort(np.concatenate([every[:0], *(t for _, t in splits)])), every
    )
    is_partition = is_partition and all(
        np.array_equal(np.sort(np.r_[both]), every) for both in splits
    )
    splits = [(train, test[weights[test] > 0]) for train, test in splits if weights[test].any()]

    codes = np.zeros(len(every))
    for number, (_, test) in enumerate(splits):
        codes[test] = number
    with validating(data._replace(codes=(codes,) if is_partition else ()), alphas, False) as whole:
        if not splits or not all(weights[train].any() for train, _ in splits):
            raise ArgumentError("cv", "needs rows of positive weight to fit to, and to test on")
        if is_partition:
            norms = np.sqrt(whole.squares_of_folds()) * whole.units
        else:
            norms = np.array([_norms_of_split(data, alphas, *split) for split in splits])

    whole.warn_if_terms_cancel(np.square(norms / whole.units).sum(axis=0))
    scores = []
    for own, (_, test) in zip(norms, splits, strict=True):
        y, roots = data.y[test] - data.y[test[0]], np.sqrt(weights[test])[:, None]
        y -= np.average(y, axis=0, weights=weights[test] / weights[test].max())
        spreads = column_norms(roots * y)
        # As in `sklearn.metrics.r2_score`, a constant y scores 0 unless it is predicted exactly.
        scores.append(np.where(spreads > 0, 1 - (own / nonzero(spreads)) ** 2, own == 0))
    squares = np.square(norms / whole.units.max()).sum(axis=(0, 2))
    return whole, np.mean(scores, axis=(0, 2)), squares


def _norms_of_split(data: Observations, alphas: Array, train: Array, test: Array) -> Array:
    """Those of the weighted errors on `test`, with a row for each penalty. The rows are copied."""
    rows, design = np.r_[train, test], data.design
    weights = None if design.weights is None else design.weights[rows]
    design = design._replace(a=design.a[rows], weights=weights, shape=(len(rows), design.shape[1]))
    codes = np.repeat([0.0, 1.0], [len(train), len(test)])
    own = data._replace(design=design, y=data.y[rows], codes=(codes,))
    with validating(own, alphas, False) as found:
        return np.asarray(np.sqrt(found.squares_of_folds()[1]) * found.units)
