"""A `LinearOperator`, whose products are checked as they come."""

import contextlib
from typing import Any

import numpy as np
from scipy import sparse

from .. import _bridge
from .._errors import ArgumentError, ArgumentLinAlgError, ArgumentTypeError
from .._types import Array
from .kinds import FLOAT32, FLOAT64, working_dtype
from .numbers import in_working_dtype
from .probing import sparse_entries

#: Entries up to which an operator is formed without a look at its sparsity.
_SMALL = 2**16


def is_operator(value: object) -> bool:
    """As for SciPy's solvers, the methods are enough."""
    return callable(getattr(value, "matvec", None)) and hasattr(value, "shape")


class Products:
    """A·x and Aᴴ·y, for vectors or matrices x and y."""

    def __init__(self, operator: Any) -> None:
        self._operator, self.shape = operator, tuple(map(int, operator.shape))
        if len(self.shape) != 2:
            raise ArgumentLinAlgError("a", f"must be a matrix, but has shape {self.shape}")
        #: That of the products, which may be single precision even for vectors in double.
        self.epsilon = float(np.finfo(FLOAT64).eps)
        self.dtype = working_dtype(np.dtype(getattr(operator, "dtype", None)), "a")
        self._sparse: sparse.csr_array | None = None
        self._is_probed = False
        if all(self.shape):
            self._check_adjoint()

    def _check_adjoint(self) -> None:
        rng = np.random.default_rng(0)
        y, x = (rng.standard_normal((length, 1)) for length in self.shape)
        image = self.times(x)
        # Whatever the dtypes say, products in single precision are linear only to that.
        if np.abs(self.times(3 * x) / 3 - image).max() > 1e-10 * np.abs(image).max():
            self.epsilon = float(np.finfo(FLOAT32).eps)
        if image.dtype.kind == "c":
            self.dtype = np.promote_types(self.dtype, np.complex64)
            y = y + 1j * y[::-1]
        try:
            pulled = self.adjoint_times(y)
        except (AttributeError, NotImplementedError, TypeError) as error:
            raise ArgumentTypeError(
                "a", "is a LinearOperator with no adjoint; give it `rmatvec`, for Aᴴ·y"
            ) from error
        size = np.abs(image).max() * len(y) ** 0.5 + np.abs(pulled).max() * len(x) ** 0.5
        if abs(np.vdot(y, image) - np.vdot(pulled, x)) > self.epsilon**0.5 * size:
            raise ArgumentError("a", "its `rmatvec` is not the adjoint of its `matvec`")

    def times(self, x: Array) -> Array:
        return self._apply(self._operator.matvec, x, self.shape[0])

    def adjoint_times(self, y: Array) -> Array:
        return self._apply(self._operator.rmatvec, y, self.shape[1])

    def _apply(self, product: Any, vectors: Array, length: int) -> Array:
        """One flat vector at a time, since many operators take nothing else."""
        if vectors.ndim == 2:
            images = [self._apply(product, column, length) for column in vectors.T]
            return np.array(images).reshape(len(images), length).T
        # Copies, both ways, since some change what they are given, and some reuse what they return.
        image = np.asarray(product(vectors.copy()))
        if image.size != length:
            raise ArgumentLinAlgError("a", f"a product has shape {image.shape}, not ({length},)")
        image = in_working_dtype(image.reshape(length), "a")
        if image.real.dtype == FLOAT32:
            self.epsilon = float(np.finfo(FLOAT32).eps)
        if not np.isfinite(image).all() and np.isfinite(vectors).all():
            raise ArgumentLinAlgError("a", "NaN or infinity in a product with the operator")
        return image.astype(np.promote_types(FLOAT64, image.dtype))

    def as_sparse(self) -> sparse.csr_array | None:
        """The matrix in CSR, if it is sparse enough to be found from a few hundred products."""
        if not self._is_probed:
            products = self.times, lambda y: self.adjoint_times(y).conj()
            with contextlib.suppress(MemoryError):
                found = sparse_entries(self.shape, *products, self.epsilon)
                self._sparse = None if found is None else found.astype(self.dtype)
            self._is_probed = True
        return self._sparse

    def formed(self) -> Any:
        """The matrix, sparse if it can be."""
        found = self.as_sparse() if self.shape[0] * self.shape[1] > _SMALL else None
        return self.toarray() if found is None else found

    def toarray(self) -> Array:
        """From products with the columns of the smaller identity."""
        rows, cols = self.shape
        _bridge.ensure_available(48.0 * rows * cols)
        dense = (
            self.times(np.eye(cols)) if cols <= rows else self.adjoint_times(np.eye(rows)).conj().T
        )
        return dense.astype(self.dtype, copy=False)
