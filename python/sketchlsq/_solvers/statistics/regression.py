"""The result of `regress`."""

import dataclasses
from typing import Any

import numpy as np
from scipy import special

from ..._errors import ArgumentError, require_format
from ..._input.scalars import as_float
from ..._types import Array

_FORMAT = 1


def _figure(value: float, decimals: int) -> str:
    is_plain = value == 0 or 10.0 ** (1 - decimals) <= abs(value) < 1e5
    return f"{value:.{decimals}f}" if is_plain else f"{value:.3e}"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Regression:
    """Coefficients and their uncertainty, with the intercept first. It prints as a table.

    Attributes
    ----------
    coef : ndarray, shape (d,)
        Of least norm, leaving out the intercept, if the design is deficient.
    stderr : ndarray, shape (d,)
        NaN where the data cannot give one, which always comes with a warning.
    cov : ndarray, shape (d, d)
        The covariance of `coef`, with NaN in the same rows and columns.
    t, p : ndarray, shape (d,)
        `coef` ÷ `stderr`, and its two-sided p-value under Student's t. That has `df_residual`
        degrees of freedom, or with clusters one fewer than their number.
    r_squared : float
        About the weighted mean if the design spans a constant, and else about zero.
    df_residual : int
        The rows whose weight is not zero, less the rank.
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

    def conf_int(self, level: float = 0.95) -> Array:
        """The lower and upper confidence limits of each coefficient, of shape (d, 2)."""
        level = as_float(level, "level")
        if not 0 < level < 1:
            raise ArgumentError("level", f"must be between 0 and 1, as in 0.95, not {level}")
        reach = -special.stdtrit(self._df, (1 - level) / 2) * self.stderr
        return np.column_stack([self.coef - reach, self.coef + reach])

    def __repr__(self) -> str:
        width = max(map(len, (*self.names, " " * 10)))

        def line(name: str, *cells: str) -> str:
            return name.ljust(width) + "".join(cell.rjust(12) for cell in cells)

        facts = [
            ("No. Observations:", self._rows, "R-squared:", f"{self.r_squared:.4f}"),
            ("Df Residuals:", self.df_residual, "Covariance Type:", self._kind),
        ]
        head = [f"{a:<18}{b:>16}    {c:<18}{d:>{width + 16}}" for a, b, c, d in facts]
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
        return {"format": _FORMAT, **vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_format(state.get("format"), _FORMAT, "regression")
        vars(self).update({name: value for name, value in state.items() if name != "format"})
