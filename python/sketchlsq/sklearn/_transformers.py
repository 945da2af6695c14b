"""The operators as steps of a pipeline."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._errors import ArgumentError
from .._input.arrays import as_array
from .._input.checks import require_finite
from .._input.kinds import is_sparse
from .._input.scalars import as_choice, as_float, as_int
from .._input.sparse import compressed
from .._input.threads import get_num_threads
from .._operators.base import Sketch
from .._operators.rotation import HadamardRotation
from .._operators.sketches import FJLT, SRCT, SRHT, SparseSign
from .._operators.tensor import TensorOperator, TensorSketch, TensorSRCT, TensorSRHT
from .._types import Array
from ._input import finite_features, in_their_names, seed_of

_PLAIN: dict[str, Callable[[int, int, Any], Sketch]] = {
    "srht": lambda m, n, rng: SRHT(m, n, rng=rng),
    "fjlt": lambda m, n, rng: FJLT(m, n, rng=rng),
    "srct": lambda m, n, rng: SRCT(m, n, rng=rng),
    "sparse": lambda m, n, rng: SparseSign(m, n, nnz=min(m, 8), rng=rng),
    "countsketch": lambda m, n, rng: SparseSign(m, n, nnz=1, rng=rng),
}
_TENSOR = {"srht": TensorSRHT, "srct": TensorSRCT, "countsketch": TensorSketch}
#: These sample distinct rows, so their input is padded with zeros if it is shorter than the output.
_SAMPLING = ("srht", "srct")
#: Entries of X that are copied at a time.
_BLOCK = 2**22
#: A sparse row costs this for each stored entry and component, where a dense row costs 1 for each
#: feature. The cost of a CountSketch does not grow with the components.
_SPARSE_COST = {"SRHT": 1 / 32, "SRCT": 1 / 8}


def _for_sparse_and_single(tags: Any) -> Any:
    tags.input_tags.sparse = True
    tags.transformer_tags.preserves_dtype = ["float64", "float32"]
    return tags


class _Transformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    sketch_: Sketch

    @property
    def _n_features_out(self) -> int:
        return self.sketch_.shape[0]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "sketch_")

    def __sklearn_tags__(self) -> Any:
        return _for_sparse_and_single(super().__sklearn_tags__())


class RandomProjection(_Transformer):
    """Reduce the features by a random map that keeps distances, in expectation.

    Parameters
    ----------
    n_components : int
    sketch : {"srht", "fjlt", "srct", "sparse", "countsketch"}
        The operator. The last two are `SparseSign` with 8 entries a column and with 1, and are the
        fast ones for sparse input.
    random_state : None, int, numpy.random.Generator or numpy.random.RandomState
        None draws from NumPy's global state.

    Attributes
    ----------
    sketch_ : operator
        The output is ``X @ sketch_.T``, with X padded by zeros if that has more columns.
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    Examples
    --------
    >>> from sketchlsq.sklearn import RandomProjection
    >>> abs(RandomProjection(2, random_state=0).fit_transform([[1, 0, 0, 0]])).round(4)
    array([[0.7071, 0.7071]])
    """

    def __init__(
        self, n_components: int = 100, sketch: str = "srht", random_state: Any = None
    ) -> None:
        self.n_components = n_components
        self.sketch = sketch
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Draw the operator. It depends on `X` only through its number of columns."""
        m, kind = (
            as_int(self.n_components, "n_components", 1),
            as_choice(self.sketch, "sketch", _PLAIN),
        )
        n = finite_features(self, X, reset=True).shape[1]
        with in_their_names():
            self.sketch_ = _PLAIN[kind](
                m, max(n, m) if kind in _SAMPLING else n, seed_of(self.random_state)
            )
        return self

    def transform(self, X: Any) -> Array:
        """Return a dense array of shape (n_samples, n_components), in the precision of `X`."""
        check_is_fitted(self)
        return self.sketch_.apply_rows(finite_features(self, X, reset=False).T, 0).T


class RandomRotation(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Rotate each row by a `sketchlsq.HadamardRotation`, which keeps all distances exactly.

    Parameters
    ----------
    random_state : None, int, numpy.random.Generator or numpy.random.RandomState
        None draws from NumPy's global state.

    Attributes
    ----------
    rotation_ : HadamardRotation
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    Examples
    --------
    >>> from sketchlsq.sklearn import RandomRotation
    >>> model = RandomRotation(random_state=0)
    >>> model.inverse_transform(model.fit_transform([[3, 1, 4]])).round(12)
    array([[3., 1., 4.]])
    """

    def __init__(self, random_state: Any = None) -> None:
        self.random_state = random_state

    @property
    def _n_features_out(self) -> int:
        return self.rotation_.shape[0]

    def __sklearn_tags__(self) -> Any:
        return _for_sparse_and_single(super().__sklearn_tags__())

    def fit(self, X: Any, y: Any = None) -> Self:
        """Draw the rotation. It depends on `X` only through its number of columns."""
        n = finite_features(self, X, reset=True).shape[1]
        with in_their_names():
            self.rotation_ = HadamardRotation(n, rng=seed_of(self.random_state))
        return self

    def transform(self, X: Any) -> Array:
        """Return a dense array of the shape and precision of `X`."""
        check_is_fitted(self, "rotation_")
        return self.rotation_.apply(finite_features(self, X, reset=False))

    def inverse_transform(self, X: Any) -> Array:
        """Undo `transform`."""
        check_is_fitted(self, "rotation_")
        rotated, n = as_array(X, "X"), self.rotation_.shape[0]
        if rotated.shape[1:] != (n,):
            raise ArgumentError("X", f"must have shape (n_samples, {n}), not {rotated.shape}")
        require_finite(rotated, "X")
        return self.rotation_.invert(rotated)


class PolynomialSketch(_Transformer):
    """Features whose inner products estimate the kernel (gamma·⟨x, y⟩ + coef0)^degree.

    They are a sketch of the Kronecker power of [√gamma·x, √coef0], which is never formed.

    Parameters
    ----------
    degree : int
    gamma, coef0 : float
        Not negative.
    n_components : int
    sketch : {"srht", "srct", "countsketch"}
        `TensorSRHT`, `TensorSRCT`, or `TensorSketch`, which `PolynomialCountSketch` uses.
    random_state : None, int, numpy.random.Generator or numpy.random.RandomState
        None draws from NumPy's global state.

    Attributes
    ----------
    sketch_ : operator
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    Examples
    --------
    >>> from sketchlsq.sklearn import PolynomialSketch
    >>> z = PolynomialSketch(n_components=4, random_state=0).fit_transform([[1, 2], [3, 1]])
    >>> (z @ z.T).round(10)
    array([[ 25.,  25.],
           [ 25., 100.]])
    """

    def __init__(
        self,
        degree: int = 2,
        gamma: float = 1.0,
        coef0: float = 0,
        n_components: int = 100,
        sketch: str = "srht",
        random_state: Any = None,
    ) -> None:
        self.degree = degree
        self.gamma = gamma
        self.coef0 = coef0
        self.n_components = n_components
        self.sketch = sketch
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Draw the operator. It depends on `X` only through its number of columns."""
        degree, m = as_int(self.degree, "degree", 1), as_int(self.n_components, "n_components", 1)
        kind = as_choice(self.sketch, "sketch", _TENSOR)
        roots = _root(self.gamma, "gamma"), _root(self.coef0, "coef0")
        n = finite_features(self, X, reset=True).shape[1] + (roots[1] > 0)
        if kind in _SAMPLING:
            least = max(round(m ** (1 / degree)), 1)
            n = max(n, least + (least ** min(degree, 64) < m))
        padded = 2 ** (n - 1).bit_length() if kind == "srht" else n
        if degree * max(math.log2(padded), 1 / 16) > 62:
            raise ArgumentError(
                "degree", f"is too high for {n} features: {padded}^{degree} passes 2^62"
            )

        with in_their_names():
            rng = seed_of(self.random_state)
            self.sketch_ = (
                _TENSOR[kind](m, [n] * degree, rng=rng) if degree > 1 else _PLAIN[kind](m, n, rng)
            )
        self._roots = roots
        return self

    def transform(self, X: Any) -> Array:
        """Return a dense array of shape (n_samples, n_components), in the precision of `X`."""
        check_is_fitted(self)
        X, n = finite_features(self, X, reset=False), self.sketch_._drawn.dims[0]
        if not is_sparse(X) and self._roots == (1, 0) and X.shape[1] == n:
            return self._sketched(X)

        m, cost = (
            self._n_features_out,
            _SPARSE_COST.get(self.sketch_._kind.removeprefix("Tensor"), 0.0),
        )
        stays_sparse = is_sparse(X) and cost * m * X.nnz < n * X.shape[0]

        def of_rows(rows: Any) -> Array:
            return (
                self._of_sparse(rows) if stays_sparse else self._sketched(self._extended(rows, n))
            )

        step = max(_BLOCK // (m if stays_sparse else n), 16)
        if X.shape[0] <= step:
            return of_rows(X)
        out = np.empty((X.shape[0], m), X.dtype)
        for start in range(0, len(out), step):
            out[start : start + step] = of_rows(X[start : start + step])
        return out

    def _of_sparse(self, rows: Any) -> Array:
        extended: Any = sparse.csr_array(rows, dtype=float) * self._roots[0]
        if self._roots[1]:
            constant = sparse.csr_array(np.full((rows.shape[0], 1), self._roots[1]))
            extended = sparse.hstack([extended, constant], "csr")
        if isinstance(self.sketch_, SparseSign):
            sketched = self.sketch_.apply_rows(extended.T, 0)
        else:
            sketched = self.sketch_._drawn.apply_powers(compressed(extended), get_num_threads())
        return sketched.T.astype(rows.dtype, copy=False)

    def _extended(self, rows: Any, n: int) -> Array:
        """[√gamma·x, √coef0] for each row, padded with zeros to `n` entries."""
        count, features = rows.shape
        extended = np.zeros((count, n), rows.dtype)
        np.multiply(
            rows.toarray() if is_sparse(rows) else rows, self._roots[0], out=extended[:, :features]
        )
        extended[:, features : features + 1] = self._roots[1]
        return extended

    def _sketched(self, rows: Array) -> Array:
        if isinstance(self.sketch_, TensorOperator):
            return self.sketch_.apply_khatri_rao(*[rows.T] * len(self.sketch_._drawn.dims)).T
        return self.sketch_.apply_rows(rows.T, 0).T


def _root(value: Any, name: str) -> float:
    number = as_float(value, name)
    if not 0 <= number < math.inf:
        raise ArgumentError(name, f"must be finite and not negative, not {number}")
    return math.sqrt(number)
