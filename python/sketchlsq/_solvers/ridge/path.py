"""Ridge regression for a list of penalties, and the choice among them."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import ArgumentError, ArgumentTypeError, require_format
from ..._input.arrays import Nulls, as_array
from ..._input.groups import label_columns
from ..._input.observations import Observations, as_observations, in_terms_of_x_and_y
from ..._input.scalars import as_bool
from ..._report import warn
from ..._types import Array
from ..passes import OpenProblem, require_room
from .validation import Validation

_FORMAT = 1


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RidgePath:
    """The result of `ridge_path`, in double precision. Each array has a first axis over `ridges`.

    Attributes
    ----------
    ridges : ndarray, shape (m,)
        The penalties, in the order given.
    coef : ndarray, shape (m, d) or (m, d, k)
        The fits to all the rows. With a penalty of 0 and dependent columns, that of least norm.
    intercept : ndarray, shape (m,) or (m, k)
        Zero if none was fitted.
    error : ndarray, shape (m,) or (m, k)
        The weighted mean of the squared errors on held-out rows.
    best : int
        The index of the least error, summed over the columns of y.
    """

    ridges: Array
    coef: Array
    intercept: Array
    error: Array
    best: int

    def __repr__(self) -> str:
        count, ridge, error = len(self.ridges), self.ridges[self.best], self.error[self.best].sum()
        return f"<RidgePath of {count} penalties; the best is {ridge:.6g}, with error {error:.6g}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _FORMAT, **vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_format(state.get("format"), _FORMAT, "ridge path")
        vars(self).update({name: value for name, value in state.items() if name != "format"})


def as_ridges(given: Any) -> Array:
    ridges = np.atleast_1d(as_array(given, "ridges", Nulls.AS_NAN))
    if ridges.dtype.kind == "c":
        raise ArgumentTypeError("ridges", "must be real, not complex")
    if ridges.ndim > 1 or not ridges.size:
        raise ArgumentError(
            "ridges", f"must list at least one penalty, not have shape {ridges.shape}"
        )
    if not (is_valid := np.isfinite(ridges) & (ridges >= 0)).all():
        raise ArgumentError(
            "ridges", f"must be finite and not negative, not {ridges[~is_valid][0]}"
        )
    return np.array(ridges, np.float64)


@contextmanager
def validating(data: Observations, ridges: Array, progress: bool) -> Iterator[Validation]:
    require_room(data.design.shape, "ridge_path")
    with OpenProblem(data.design, data.target(*data.codes), progress) as opened:
        yield Validation(opened, data, ridges)


def least_error(squares: Array, units: Array) -> int:
    """The index of the least sum over the columns of y, which have these `units`."""
    units = np.where(squares.any(axis=0), units, 0.0)
    return int(np.argmin((squares * (units / (units.max() or 1.0)) ** 2).sum(axis=1)))


def ridge_path(
    x: Any,
    y: Any,
    ridges: ArrayLike,
    *,
    intercept: bool = True,
    weights: Any = None,
    folds: Any = None,
    progress: bool = False,
) -> RidgePath:
    """Fit ridge regression for each of some penalties, and find its error on held-out rows.

    Each fit minimises Σ wᵢ·(yᵢ − xᵢ·β − c)² + λ·‖β‖². The errors are those of refitting without
    each row or fold, with the same λ. Folds take one pass over the data, and leave-one-out two.
    A column whose mean is over 1,000 standard deviations takes one more.

    Parameters
    ----------
    x : array_like, shape (n, d) or (n,)
        As for `regress`. Its columns are not rescaled.
    y : array_like, shape (n,) or (n, k)
    ridges : array_like, shape (m,)
        The penalties λ, in any order. With 0, each fit is the one of least norm, so a row of
        leverage 1 has an error too. Such rows take one more pass.
    intercept : bool
        Whether to fit the constant c, which is not penalised.
    weights : array_like, shape (n,), optional
        They weight the fits and the errors. A row of weight zero is ignored, even if it holds NaN.
    folds : array_like, shape (n,), optional
        Each row's fold, by labels of any kind. The default is to leave out one row at a time.
    progress : bool
        Show a progress bar.

    Returns
    -------
    RidgePath
        A `RuntimeWarning` says if the best of several penalties is the least or the greatest.
        Another says if rounding may have spoilt some fit.

    Raises
    ------
    ValueError
        For non-finite data, a missing label, and fewer than two rows or folds of positive weight.
    MemoryError
        At once, if `x` is tall and d is too large for a dense factor.

    Examples
    --------
    >>> import sketchlsq as sq
    >>> path = sq.ridge_path([0, 1, 2, 3, 4], [1, 3, 2, 5, 4], [0.1, 1, 10])
    >>> path.best, path.error.round(3), path.coef[path.best].round(4)
    (1, array([1.792, 1.697, 2.102]), array([0.7273]))
    """
    intercept, ridges = as_bool(intercept, "intercept"), as_ridges(ridges)
    with in_terms_of_x_and_y(groups="folds"):
        if np.isscalar(folds):
            raise ArgumentError("folds", "must label each row; for k folds, pass arange(n) % k")
        if folds is not None and len(label_columns(folds, "folds")) != 1:
            raise ArgumentError("folds", "must be one column, with a label for each row")
        data = as_observations(x, y, weights, folds, name="folds", takes_several=True)
        if data.y.shape[1:] == (0,):
            raise ArgumentError("y", "has no columns, so there is no error to choose by")
        with validating(data.as_model(intercept), ridges, progress) as found:
            squares = found.squares_of_rows() if folds is None else found.squares_of_folds().sum(0)
            coef, intercepts = found.fits()

    found.warn_if_terms_cancel(squares)
    best = least_error(squares, found.units)
    if ridges.min() < ridges.max() and ridges[best] in (ridges.min(), ridges.max()):
        advice = "larger ones" if ridges[best] == ridges.max() else "smaller positive ones"
        warn(f"the best penalty, {ridges[best]:g}, is at an end of `ridges`; try {advice}")
    with np.errstate(over="ignore"):
        error = (np.sqrt(squares) * (found.units / found.root_weight)) ** 2
    if data.y.ndim == 1:
        coef, intercepts, error = coef[..., 0], intercepts[..., 0], error[..., 0]
    return RidgePath(ridges, coef, intercepts, error, best)
