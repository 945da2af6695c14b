"""The result of `regress`."""

import dataclasses
from typing import Any

import numpy as np
from scipy import special

from ..._errors import ArgumentError, require_format
from ..._input.scalars import as_float
from ..._report import warn
from ..._types import Array
from .prediction.new_rows import FittedColumns, NewRows, as_new_rows
from .prediction.predictor import Predictor

_FORMAT = 3


def _quantile(level: float, freedom: int) -> float:
    level = as_float(level, "level")
    if not 0 < level < 1:
        raise ArgumentError("level", f"must be between 0 and 1, as in 0.95, not {level}")
    return float(-special.stdtrit(freedom, (1 - level) / 2))


def _figure(value: float, decimals: int) -> str:
    is_plain = value == 0 or 10.0 ** (1 - decimals) <= abs(value) < 1e5
    return f"{value:.{decimals}f}" if is_plain else f"{value:.3e}"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Regression:
    """Coefficients and their uncertainty, with the intercept first. It prints as a table.

    Attributes
    ----------
    coef : ndarray, shape (d,)
        Of least norm, leaving out the intercept, if the design is deficient. NaN for a regressor
        that absorbed effects explain.
    stderr : ndarray, shape (d,)
        NaN where the data cannot give one, which always comes with a warning.
    cov : ndarray, shape (d, d)
        The covariance of `coef`, with NaN in the same rows and columns.
    t, p : ndarray, shape (d,)
        `coef` ÷ `stderr`, and its two-sided p-value under Student's t. That has `df_residual`
        degrees of freedom, or with clusters one fewer than their (smaller) number.
    r_squared : float
        About the weighted mean if the design spans a constant, and else about zero. It counts what
        absorbed effects explain.
    df_residual : int
        The rows whose weight is not zero, less the rank, and less any singletons and effects.
    names : tuple of str
        "const" for the intercept, and then a frame's names, or "x1", "x2" and so on.
    """

    coef: Array
    stderr: Array
    cov: Array
    t: Array
    p: Array
    r_squared: float
    df_residual: int
    names: tuple[str, ...]
    #: The degrees of freedom of t, the observations, and the kind of covariance.
    _df: int
    _rows: int
    _kind: str
    #: The name and the levels of each absorbed factor, and the singletons that were dropped.
    _absorbed: tuple[tuple[str, int], ...] = ()
    _singletons: int = 0
    #: Format 1 had none of these three.
    _predictor: Predictor | None = None

    def conf_int(self, level: float = 0.95) -> Array:
        """The lower and upper confidence limits of each coefficient, of shape (d, 2)."""
        reach = _quantile(level, self._df) * self.stderr
        return np.column_stack([self.coef - reach, self.coef + reach])

    def predict(self, x: Any) -> Array:
        """The fitted mean at each row of `x`, which has no column for the intercept.

        A frame's columns are matched by name, and so are the labels of a Series that is one row.
        If the fit was collinear, a row that is no combination of the fitted ones gets NaN, with a
        warning.
        """
        return self._predicted(x)[1]

    def prediction_interval(self, x: Any, level: float = 0.95) -> Array:
        """The limits of a new observation of weight 1 at each row of `x`, of shape (m, 2)."""
        quantile, (rows, mean) = _quantile(level, self.df_residual), self._predicted(x)
        if self._predictor is None:
            raise ValueError("this fit was pickled without its residual variance; fit it again")
        reach = quantile * np.hypot(self._predictor.errors(rows), self._predictor.sigma)
        if (is_lost := np.isnan(reach) & ~np.isnan(mean)).any():
            warn(f"the fit gives no variance for {is_lost.sum()} rows, so their limits are NaN")
        return np.column_stack([mean - reach, mean + reach])

    def _predicted(self, x: Any) -> tuple[NewRows, Array]:
        if self._absorbed:
            raise ValueError("a prediction would need the absorbed effects, which are not kept")
        known = self._predictor or self._inferred_predictor(x)
        shown = self.names[known.intercept :]
        fitted = FittedColumns(len(shown), known.names, shown == tuple(known.names or ()))
        rows = as_new_rows(x, fitted, known.intercept)
        mean = rows.times(self.coef)
        if known.determined is None:
            return rows, mean
        if (is_lost := known.determined.excludes(rows)).any():
            warn(
                f"the fit was collinear, and does not determine {is_lost.sum()} of these rows, the "
                f"first being row {is_lost.argmax()}. Their predictions are NaN. If they keep the "
                "dependence but have been rounded, pass them as float32, or drop a column"
            )
        return rows, np.where(is_lost, np.nan, mean)

    def _inferred_predictor(self, x: Any) -> Predictor:
        """For format 1. "const" is the intercept, unless `x` has a column for it."""
        intercept = self.names[0] == "const" and np.shape(x)[1:] != (len(self.names),)
        names = self.names[intercept:]
        are_default = names == tuple(f"x{j + 1}" for j in range(len(names)))
        return Predictor(intercept, None if are_default else names)

    def __repr__(self) -> str:
        width = max(map(len, (*self.names, " " * 10)))

        def line(name: str, *cells: str) -> str:
            return name.ljust(width) + "".join(cell.rjust(12) for cell in cells)

        facts = [
            ("No. Observations:", self._rows, "R-squared:", f"{self.r_squared:.4f}"),
            ("Df Residuals:", self.df_residual, "Covariance Type:", self._kind),
        ]
        head = [f"{a:<18}{b:>16}    {c:<18}{d:>{width + 16}}" for a, b, c, d in facts]
        if self._absorbed:
            listed = ", ".join(f"{name} ({levels} levels)" for name, levels in self._absorbed)
            head += [f"Absorbed: {listed}", f"Singletons dropped: {self._singletons}"]
        columns = zip(
            self.names, self.coef, self.stderr, self.t, self.p, self.conf_int(), strict=True
        )
        body = [
            line(
                name,
                _figure(coef, 4),
                _figure(stderr, 4),
                _figure(t, 3),
                f"{p:.3f}",
                *(_figure(limit, 4) for limit in limits),
            )
            for name, coef, stderr, t, p, limits in columns
        ]
        titles = line("", "coef", "std err", "t", "P>|t|", "[0.025", "0.975]")
        thick, thin = "=" * len(titles), "-" * len(titles)
        return "\n".join([thick, *head, thick, titles, thin, *body, thick])

    def __getstate__(self) -> dict[str, Any]:
        predictor = None if self._predictor is None else self._predictor.stored()
        return {"format": _FORMAT, **vars(self), "_predictor": predictor}

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_format(state.get("format"), _FORMAT, "regression")
        vars(self).update({name: value for name, value in state.items() if name != "format"})
        if (stored := state.get("_predictor")) is not None:
            vars(self)["_predictor"] = Predictor.restored(stored, state["format"])
