"""New rows for a fitted regression."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._errors import ArgumentError, ArgumentLinAlgError, ArgumentTypeError
from ...._input.arrays import as_array, as_matrix
from ...._input.checks import require_finite
from ...._input.frame_columns import entry_names
from ...._input.kinds import is_single
from ...._input.names import Axis, axis_of, column_names, mismatch, series_name, warn_if_unpaired
from ...._input.single_columns import single_columns
from ...._input.sparse import canonical
from ...._input.together import gathered
from ...._linalg.norms import column_norms
from ...._types import Array

#: Entries of a product that are held at once.
_HELD = 2**22


class NewRows(NamedTuple):
    #: Dense or CSR, without the intercept's column.
    x: Any
    intercept: bool
    #: For each coefficient, whether its column came in single precision.
    is_single: Array

    def times(self, matrix: Array) -> Array:
        """`matrix` has a row for each coefficient, the intercept first."""
        return np.asarray(self.x @ matrix[1:] + matrix[0] if self.intercept else self.x @ matrix)

    def absolute(self) -> "NewRows":
        return self._replace(x=abs(self.x))

    def blocks(self, width: int) -> Iterator["NewRows"]:
        """For products that have this `width`."""
        step = max(_HELD // max(width, 1), 1)
        return (self._replace(x=self.x[i : i + step]) for i in range(0, self.x.shape[0], step))

    def norms(self, root: Array) -> Array:
        """‖`root`·xᵢ‖ for each row."""
        norms = (column_norms(block.times(root.T).T) for block in self.blocks(len(root)))
        return np.concatenate([np.zeros(0), *norms])


class FittedColumns(NamedTuple):
    width: int
    #: One for each, if they came in a frame.
    names: Sequence[str] | None
    #: Whether each was a column of that frame, and not an entry of a column of vectors.
    are_plain: bool


def as_new_rows(x: Any, fitted: FittedColumns, intercept: bool) -> NewRows:
    x = gathered({"x": x})["x"]
    matrix = as_matrix(x, "x")
    if matrix.dtype.kind == "c":
        raise ArgumentTypeError("x", "must be real, not complex")
    is_vector = matrix.ndim == 1 or (matrix.shape[1:] == (1,) and np.ndim(x) == 1)
    if is_vector:
        matrix = as_array(x, "x").reshape((-1, 1) if fitted.width == 1 else (1, -1))
    if matrix.ndim != 2:
        raise ArgumentLinAlgError(
            "x", f"must have shape (rows, {fitted.width}), not {matrix.shape}"
        )

    d = matrix.shape[1]
    marks = single_columns(x, d, matrix.dtype)
    marks = np.full(d, is_single(matrix.dtype)) if marks is None else marks
    if is_vector:
        names = _names_of_vector(x, fitted)
    elif isinstance(x, list | tuple):
        names = _labels_of_row(x[0]) if x else None
    else:
        names = entry_names(x, d)
    is_plain_frame = not is_vector and len(column_names(x) or ()) == d
    if (order := _order(names, fitted, fitted.are_plain and is_plain_frame)) is not None:
        matrix, marks = matrix[:, order], marks[order]
    if d != fitted.width:
        raise ArgumentLinAlgError("x", f"has {d} columns, but the fit had {fitted.width}")
    require_finite(matrix, "x")
    return NewRows(canonical(matrix), intercept, np.pad(marks, (int(intercept), 0)))


def _labels_of_row(row: Any) -> list[Any] | None:
    entries = axis_of(row)
    return None if entries is None or entries.labels is None else list(entries.labels)


def _names_of_vector(x: Any, fitted: FittedColumns) -> list[Any] | None:
    """It is a column if the fit had only one, and else a row."""
    labels = _labels_of_row(x)
    if fitted.width > 1 or (labels is not None and labels == fitted.names):
        return labels
    # Format 2 gave that name to a Series that had none.
    return [name] if (name := series_name(x)) and fitted.names != ["x1"] else None


def _order(names: list[Any] | None, fitted: FittedColumns, must_match: bool) -> list[int] | None:
    """The place among `names` of each of the fit's columns. None if they go by position."""
    if names is None:
        return None
    if fitted.names is None:
        numbers = Axis.of_labels(list(range(fitted.width)))
        warn_if_unpaired({"the fit": numbers, "x": Axis.of_labels(names)}, unit="column")
        return None
    wanted, given = list(fitted.names), list(map(str, names))
    if (found := mismatch(wanted, given)) is None or found.order is not None:
        return None if found is None else found.order
    if must_match:
        raise ArgumentError("x", f"has the columns {given}, but the fit had {wanted}")
    axes = {"the fit": Axis.of_labels(wanted), "x": Axis.of_labels(names)}
    warn_if_unpaired(axes, unit="column")
    return None
