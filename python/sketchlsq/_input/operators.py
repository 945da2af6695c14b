"""A `LinearOperator`, whose products are checked as they come."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .. import _bridge
from .._errors import ArgumentError, ArgumentLinAlgError, ArgumentTypeError
from .._types import Array
from .kinds import FLOAT32, FLOAT64, working_dtype

#: Entries of the dense products that are held at once while an operator is formed.
_PANEL_ENTRIES = 2**20


def is_operator(value: object) -> bool:
    return isinstance(value, LinearOperator)


class Products:
    """A·x and Aᴴ·y, for matrices x and y."""

    def __init__(self, operator: Any) -> None:
        self._operator, self.shape = operator, tuple(map(int, operator.shape))
        if len(self.shape) != 2:
            raise ArgumentLinAlgError("a", f"must be a matrix, but has shape {self.shape}")
        #: That of the products, which may be single precision even for vectors in double.
        self.epsilon = float(np.finfo(FLOAT64).eps)
        self.dtype = working_dtype(np.dtype(operator.dtype), "a")
        if all(self.shape):
            self._check_adjoint()

    def _check_adjoint(self) -> None:
        rng = np.random.default_rng(0)
        y, x = (rng.standard_normal((length, 1)) for length in self.shape)
        image = self.times(x)
        if image.dtype.kind == "c":
            self.dtype = np.promote_types(self.dtype, np.complex64)
            y = y + 1j * y[::-1]
        try:
            pulled = self.adjoint_times(y)
        except (NotImplementedError, TypeError) as error:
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
        # One flat vector at a time, since many operators take nothing else. Copies, both ways,
        # since some change what they are given, and some reuse what they return.
        images = [np.array(product(column.copy())).reshape(length) for column in vectors.T]
        if any(image.real.dtype == FLOAT32 for image in images):
            self.epsilon = float(np.finfo(FLOAT32).eps)
        result = (
            np.array(images, np.result_type(FLOAT64, *images[:1])).reshape(len(images), length).T
        )
        if not np.isfinite(result).all() and np.isfinite(vectors).all():
            raise ArgumentLinAlgError("a", "NaN or infinity in a product with the operator")
        return result

    def formed(self) -> Any:
        """As `toarray`, but in CSR if few of the entries are not zero."""
        (rows, cols), panels = self.shape, []
        is_tall, order = cols <= rows, min(self.shape)
        height = max(_PANEL_ENTRIES // max(rows, cols, 1), 1)
        for start in range(0, order, height):
            units = np.eye(min(height, order - start), order, start).T
            lines = (self.times(units) if is_tall else self.adjoint_times(units).conj()).T
            if start == 0 and np.count_nonzero(lines) > lines.size / 8:
                return self.toarray()
            places = np.flatnonzero(lines != 0)
            _bridge.ensure_available(48.0 * (len(places) + sum(each.nnz for each in panels)))
            entries = lines.ravel()[places].astype(self.dtype), np.divmod(places, lines.shape[1])
            panels.append(sparse.csr_array(entries, lines.shape))
        if not panels:
            return self.toarray()
        stacked = sparse.vstack(panels, "csr")
        return sparse.csr_array(stacked.T if is_tall else stacked)

    def toarray(self) -> Array:
        """From products with the columns of the smaller identity."""
        rows, cols = self.shape
        _bridge.ensure_available(48.0 * rows * cols)
        dense = (
            self.times(np.eye(cols)) if cols <= rows else self.adjoint_times(np.eye(rows)).conj().T
        )
        return dense.astype(self.dtype, copy=False)
