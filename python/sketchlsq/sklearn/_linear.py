"""What the linear regressors share."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils import check_array, check_consistent_length
from sklearn.utils.validation import check_is_fitted

from .._input.arrays import as_weights
from .._input.names import column_names
from .._input.together import gathered_rows
from .._types import Array
from ._input import CHECKS, compare_names, finite_features, numeric


def responses(X: Any, y: Any) -> Any:
    y = check_array(numeric(y, "y"), ensure_2d=False, input_name="y", **CHECKS)
    check_consistent_length(X, y)
    return y


def weights_of(sample_weight: Any, rows: int) -> Array | None:
    weights = None if sample_weight is None else as_weights(sample_weight)
    return np.full(rows, weights) if weights is not None and weights.ndim == 0 else weights


class LinearModel(MultiOutputMixin, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Its `_fit` sets `coef_` and `intercept_`. One that fails leaves the estimator unfitted."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to dense or sparse `X`, and `y` of shape (n_samples,) or (n_samples, n_targets)."""
        self._forget()
        try:
            return self._fit(X, y, sample_weight)
        except BaseException:
            self._forget()
            raise

    def _forget(self) -> None:
        # scikit-learn takes any attribute that ends in an underscore for a sign of a fit.
        fitted = [name for name in vars(self) if name.endswith("_") and name[0] != "_"]
        for name in [*fitted, "_stream"]:
            self.__dict__.pop(name, None)

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> Self:
        raise NotImplementedError

    def predict(self, X: Any) -> Array:
        """Return ``X @ coef_.T + intercept_``."""
        check_is_fitted(self)
        X = finite_features(self, X, reset=False)
        return np.asarray(X @ self.coef_.T + self.intercept_)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R², as scikit-learn's regressors do."""
        X, y, sample_weight = gathered_rows({"X": X, "y": y, "sample_weight": sample_weight})
        compare_names(self, "y", column_names(y), reset=False)
        return float(super().score(X, y, sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
