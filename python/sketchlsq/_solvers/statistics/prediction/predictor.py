"""What a fitted regression keeps, to predict at new rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._linalg.norms import nonzero
from ...._types import Array
from .new_rows import NewRows
from .row_space import RowSpace


def difference_of_roots(added: Array, subtracted: Array) -> Array:
    """√(added² − subtracted²), with no overflow. It is NaN unless that is clear of rounding."""
    left = 1 - (subtracted / nonzero(added)) ** 2
    return np.asarray(added * np.sqrt(np.where(left > 1e-12, left, np.nan)))


class Predictor(NamedTuple):
    """Its arrays have the intercept first."""

    intercept: bool
    #: Those of the fitted frame's columns, with one for each entry of a column of vectors.
    names: Sequence[str] | None
    #: The standard deviation of a new observation of weight 1.
    sigma: float = np.nan
    #: F and E, where the covariance of the coefficients is FᵀF − EᵀE. NaN if there is none.
    roots: Sequence[Array] = ()
    #: The rows whose mean the fit determines, unless that is all.
    determined: RowSpace | None = None
    #: Those of them whose mean rests on no row of leverage 1, if that leaves no variance.
    with_variance: RowSpace | None = None
    #: Marks the coefficients whose variance is zero to rounding error, if there are any.
    is_zero: Array | None = None

    def errors(self, rows: NewRows) -> Array:
        """The standard error of the mean at each row, or NaN."""
        errors = difference_of_roots(*map(rows.norms, self.roots))
        if self.with_variance is not None:
            errors[self.with_variance.excludes(rows)] = np.nan
        if self.is_zero is not None:
            uses = rows.absolute().times(np.c_[self.is_zero, ~self.is_zero]) > 0
            errors[uses[:, 0] & ~uses[:, 1]] = np.nan
        return errors

    def stored(self) -> dict[str, Any]:
        """As plain values, for a pickle."""
        return {
            name: value._asdict() if isinstance(value, RowSpace) else value
            for name, value in self._asdict().items()
        }

    @classmethod
    def restored(cls, stored: dict[str, Any], version: int) -> "Predictor":
        fields: dict[str, Any] = {
            name: RowSpace(**value) if isinstance(value, dict) else value
            for name, value in stored.items()
        }
        if version == 2 and (null_vectors := fields.pop("null_vectors")).size:
            fields["determined"] = RowSpace.of_format_2(null_vectors)
        return cls(**fields)
