"""SciPy sparse input. Index arrays are checked first, since SciPy's conversions trust them."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from .. import _bridge
from .._bridge import Compressed
from .._errors import ArgumentError
from .._types import Array
from .files import require_whole_file
from .kinds import is_sparse
from .numbers import in_working_dtype

_PARTS = ("data", "indices", "indptr")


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


def require_whole_files(matrix: Any, name: str) -> None:
    for part in [*(getattr(matrix, p, None) for p in _PARTS), *getattr(matrix, "coords", ())]:
        require_whole_file(part, name)


def as_csr(matrix: Any, name: str) -> Any:
    """A checked CSR array of a working dtype, with read-only views of `matrix` where it can."""
    require_whole_files(matrix, name)
    try:
        _check_structure(matrix)
        if matrix.format in ("lil", "dok", "dia"):
            matrix = matrix.tocsr()
            _check_structure(matrix)
    except ArgumentError as error:
        raise error.renamed(name) from None
    except ValueError as error:
        raise ArgumentError(name, str(error)) from None

    # SciPy's own `astype` would add up repeated entries in place, and in their own narrow type.
    data = in_working_dtype(np.asarray(matrix.data), name)
    held: Any
    if matrix.format == "coo":
        held = sparse.coo_array((data, matrix.coords), shape=matrix.shape)
    else:
        build = getattr(sparse, f"{matrix.format}_array")
        held = build((data, matrix.indices, matrix.indptr), shape=matrix.shape)
    held = sparse.csr_array(held.reshape((-1, 1)) if held.ndim == 1 else held)

    # Much of SciPy's arithmetic first sorts a matrix in place. Our views are read-only, so we never
    # do. If the caller does later, that is harmless only if we share all three parts, or none.
    shared = [p for p in _PARTS if np.may_share_memory(getattr(held, p), getattr(matrix, p, ()))]
    for part in shared:
        array = getattr(held, part)
        array = array.view() if len(shared) == len(_PARTS) else array.copy()
        array.flags.writeable = False
        setattr(held, part, array)
    return held


def canonical(matrix: Any) -> Any:
    """For SciPy's arithmetic: a matrix from `as_csr`, sorted and with no repeats. Others pass."""
    if not is_sparse(matrix):
        return matrix
    matrix = matrix.copy()
    matrix.sum_duplicates()
    return matrix


def as_dense(array: Any, name: str) -> Array:
    """For any number of axes."""
    flat = array
    if array.ndim > 2:
        try:
            _check_structure(array)
        except ArgumentError as error:
            raise error.renamed(name) from None
        flat = array.reshape((array.shape[0], math.prod(array.shape[1:])))
    return np.asarray(as_csr(flat, name).toarray()).reshape(array.shape)


def compressed(matrix: Any) -> Compressed:
    """The parts of a real matrix from `as_csr`."""
    data = np.require(matrix.data, requirements=["C", "A"])
    return Compressed(matrix.shape, _as_indices(matrix.indptr), _as_indices(matrix.indices), data)
