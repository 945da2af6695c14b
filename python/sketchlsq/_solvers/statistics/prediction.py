"""New rows for a fitted regression, and the variance of a new observation at each."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._errors import ArgumentError, ArgumentLinAlgError, ArgumentTypeError
from ..._input.arrays import as_array, as_matrix
from ..._input.checks import require_finite
from ..._input.labels import column_names
from ..._input.together import gathered
from ..._linalg.norms import column_norms
from ..._types import Array

#: The relative part of a row along a null vector from which the fit does not determine it.
_OUTSIDE = 1e-6


class NewRows(NamedTuple):
    #: Dense or CSR, without the intercept's column.
    x: Any
    intercept: bool

    def times(self, matrix: Array) -> Array:
        """`matrix` has a row for each coefficient, the intercept first."""
        return np.asarray(self.x @ matrix[1:] + matrix[0] if self.intercept else self.x @ matrix)

    def norms(self, root: Array) -> Array:
        """‖`root`·xᵢ‖ for each row."""
        step = max(2**22 // max(len(root), 1), 1)
        blocks = (self._replace(x=self.x[i : i + step]) for i in range(0, self.x.shape[0], step))
        return np.concatenate(
            [np.zeros(0), *(column_norms(each.times(root.T).T) for each in blocks)]
        )

    def are_undetermined(self, null_vectors: Array) -> Array:
        """Marks the rows that are no combination of those that were fitted."""
        if not null_vectors.size:
            return np.zeros(self.x.shape[0], bool)
        sizes = self._replace(x=abs(self.x)).times(np.abs(null_vectors))
        return np.asarray((np.abs(self.times(null_vectors)) > _OUTSIDE * sizes).any(axis=1))


def as_new_rows(x: Any, count: int, names: Sequence[str] | None, intercept: bool) -> NewRows:
    """For a fit to `count` columns, which had these `names` if they came in a frame."""
    x = gathered({"x": x})["x"]
    given, matrix = column_names(x), as_matrix(x, "x")
    if matrix.dtype.kind == "c":
        raise ArgumentTypeError("x", "must be real, not complex")
    if np.ndim(x) == 1 or matrix.ndim == 1:
        matrix = as_array(x, "x").reshape((-1, 1) if count == 1 else (1, -1))
    if matrix.ndim != 2:
        raise ArgumentLinAlgError("x", f"must have shape (rows, {count}), not {matrix.shape}")

    is_named = given is not None and len(given) == matrix.shape[1]
    if names is not None and is_named and (found := list(map(str, given or ()))) != list(names):
        if sorted(found) != sorted(names) or len(set(found)) < len(found):
            raise ArgumentError("x", f"has the columns {found}, but the fit had {list(names)}")
        matrix = matrix[:, [found.index(name) for name in names]]
    if matrix.shape[1] != count:
        raise ArgumentLinAlgError("x", f"has {matrix.shape[1]} columns, but the fit had {count}")
    require_finite(matrix, "x")
    return NewRows(matrix, intercept)
