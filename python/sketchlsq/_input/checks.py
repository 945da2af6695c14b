"""Checks of shapes and entries, which name the place of a fault."""

from typing import Any

import numpy as np

from .._errors import ArgumentError, ArgumentLinAlgError
from .._types import Array
from .kinds import is_sparse


def check_design(a: tuple[int, ...], weights: tuple[int, ...] | None = None) -> None:
    if len(a) != 2:
        hint = "; use lstsq_batch for a stack" if len(a) > 2 else "; a[:, None] makes a column"
        raise ArgumentLinAlgError("a", f"must be a matrix, but has shape {a}{hint if a else ''}")
    if weights is not None and weights != a[:1]:
        raise ArgumentError(
            "weights", f"must have shape {a[:1]}, one for each row of a, not {weights}"
        )


def check_target(b: tuple[int, ...], rows: int) -> None:
    if len(b) not in (1, 2):
        raise ArgumentLinAlgError("b", f"must have shape (n,) or (n, k), not {b}")
    if b[0] != rows:
        raise ArgumentLinAlgError("b", f"has {b[0]} rows, but a has {rows}")


def first_place(marked: Array, start: int = 0) -> str:
    """Where the first marked entry is. `start` numbers the first row."""
    marked = np.atleast_1d(marked)
    first, *rest = map(int, np.unravel_index(marked.argmax(), marked.shape))
    if len(rest) > 1:
        return str((first + start, *rest))
    return f"row {first + start}" + "".join(f", column {column}" for column in rest)


def require_labels(is_missing: Array, name: str, start: int = 0) -> None:
    """`is_missing` marks the rows that have weight, but no label. `start` numbers the first."""
    if is_missing.any():
        row = start + is_missing.argmax()
        raise ArgumentError(
            name, f"has a missing label at row {row}; drop that row, or give it zero weight"
        )


def require_finite(array: Any, name: str, ignored: Array | None = None, start: int = 0) -> None:
    """`array` is dense or CSR.

    `ignored` marks entries by their leading indices, and `start` numbers the first row.
    """
    if is_sparse(array):
        return _require_finite_csr(array, name, ignored, start)
    bad = ~np.isfinite(array)
    if ignored is not None:
        bad[ignored] = False
    if bad.any():
        raise ArgumentLinAlgError(name, f"NaN or infinity at {first_place(bad, start)}")


def _require_finite_csr(matrix: Any, name: str, ignored: Array | None, start: int) -> None:
    for position in np.flatnonzero(~np.isfinite(matrix.data)):
        row = int(np.searchsorted(matrix.indptr, position, side="right")) - 1
        if ignored is None or not ignored[row]:
            column = matrix.indices[position]
            raise ArgumentLinAlgError(
                name, f"NaN or infinity at row {row + start}, column {column}"
            )
