"""SciPy sparse input. Index arrays are checked first, since SciPy's conversions trust them."""

from typing import Any

import numpy as np
from scipy import sparse

from .. import _bridge
from .._bridge import Compressed
from .._errors import ArgumentError
from .._types import Array
from .kinds import working_dtype


def _as_indices(indices: Any) -> Array:
    array = np.asarray(indices)
    if array.ndim != 1 or array.dtype.kind not in "iu":
        raise ArgumentError("a", "corrupt sparse matrix: index arrays must be vectors of integers")
    return np.require(array, np.int32 if array.dtype == np.int32 else np.int64, ["C", "A"])


def _check_structure(matrix: Any) -> None:
    if matrix.format == "coo":
        for indices, size in zip(matrix.coords, matrix.shape, strict=True):
            inside = indices.size == 0 or (indices.min() >= 0 and indices.max() < size)
            if not inside or indices.shape != matrix.data.shape:
                raise ArgumentError(
                    "a", "corrupt sparse matrix: its coordinates do not fit its shape"
                )
    elif matrix.format in ("csr", "csc", "bsr"):
        rows, cols = matrix.shape if matrix.ndim == 2 else (1, *matrix.shape)
        height, width = getattr(matrix, "blocksize", (1, 1))
        shape = (cols, rows) if matrix.format == "csc" else (rows // height, cols // width)
        # Only the number of values matters here, and untouched zeros take no memory.
        values = np.zeros(len(matrix.data), np.float32)
        indptr, indices = _as_indices(matrix.indptr), _as_indices(matrix.indices)
        _bridge.check_sparse(Compressed(shape, indptr, indices, values))


def as_csr(matrix: Any, name: str) -> Any:
    """A checked CSR array of a working dtype, sharing memory with `matrix` where it can."""
    try:
        _check_structure(matrix)
        if matrix.format in ("lil", "dok", "dia"):
            matrix = matrix.tocsr()
            _check_structure(matrix)
    except ArgumentError as error:
        raise error.renamed(name) from None
    except ValueError as error:
        raise ArgumentError(name, str(error)) from None
    dtype = working_dtype(matrix.dtype, name)
    if matrix.ndim == 1:
        matrix = matrix.reshape((-1, 1))
    if matrix.format != "csr":
        return sparse.csr_array(matrix.astype(dtype, copy=False))
    parts = (matrix.data.astype(dtype, copy=False), matrix.indices, matrix.indptr)
    return sparse.csr_array(parts, shape=matrix.shape)


def compressed(matrix: Any) -> Compressed:
    """The parts of a real matrix from `as_csr`."""
    data = np.require(matrix.data, requirements=["C", "A"])
    return Compressed(matrix.shape, _as_indices(matrix.indptr), _as_indices(matrix.indices), data)
