"""The result of a solve."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._bridge import RFactor
from .._errors import require_format
from .._types import Array

_FORMAT = 3


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LstsqResult:
    """A solution, and what is known about it. A field that the route cannot know is None.

    It unpacks and indexes as ``x, residuals, rank, s``, like the result of `numpy.linalg.lstsq`.
    `s` is computed only then, from the solve's own d × d factor. So it is an estimate unless
    `route` is "qr", and None where there is no factor.

    From `lstsq_batch`, `residual_norm`, `rank`, `cond`, `residual_bound` and `converged` are
    arrays, with the batch's axes first.

    Attributes
    ----------
    x : ndarray, shape (d,) or (d, k)
        The solution. If A is deficient, the one of least norm.
    residual_norm : float, or ndarray of shape (k,)
        The square root of the objective, with its weights and ridge term.
    rank : int
        The numerical rank of A, with the penalty's rows if there is a ridge.
    cond : float
        An estimate of the largest singular value over the smallest that was kept, for A as given.
    residual_bound : float
        A bound on residual ÷ optimum for every right-hand side, but for differences at rounding
        level. It is 1 at full precision, unless rounding `x` has raised the residual.
    backward_error : float
        An estimate of the worst relative backward error, with A's columns scaled to unit norm.
    converged : bool
        Whether the accuracy asked for was shown. False comes with a warning, unless a member of a
        batch had too few rows to be fitted.
    method : str
        The kind of route taken: "direct", "precondition", "sketch", "sample" or "leverage".
    sketch_size : int
        The rows of the sketch or sample. None if the route used neither.
    iterations : int
        The refinement steps taken.
    seed : int
        The `rng` that repeats this solve. None if it needs none.
    route : str
        The algorithm that gave `x`, such as "gram", "sketch" or "qr". The manual lists them.
    stderr : ndarray, the shape of `x`
        The classical standard errors, in double precision, if ``stderr=True`` asked for them.
    """

    x: Array
    residual_norm: Any
    rank: Any
    cond: Any
    residual_bound: Any
    backward_error: float | None
    converged: Any
    method: str
    sketch_size: int | None
    iterations: int
    seed: int | None
    route: str | None = None
    stderr: Array | None = None

    def __iter__(self) -> Iterator[Any]:
        return (self[position] for position in range(4))

    def __getitem__(self, key: int | slice) -> Any:
        parts: Any = (lambda: self.x, self._residuals, lambda: self.rank, self._singular_values)
        return tuple(part() for part in parts[key]) if isinstance(key, slice) else parts[key]()

    def _residuals(self) -> Array:
        """Squared norms. NumPy gives none unless A is taller than wide, and of full rank."""
        if np.ndim(self.rank):
            return np.asarray(np.square(self.residual_norm), self.x.real.dtype)
        rows, cols = vars(self).get("_shape") or (np.inf, len(self.x))
        is_given = self.residual_norm is not None and self.rank == cols < rows
        with np.errstate(over="ignore"):
            squares = np.square(np.ravel(self.residual_norm) if is_given else [])
            return np.asarray(squares, self.x.real.dtype)

    def _singular_values(self) -> Array | None:
        held = vars(self).get("_spectrum")
        if isinstance(held, RFactor):
            values = np.linalg.svd(held.to_array(), compute_uv=False)
            # The real form of a complex matrix has each of its singular values twice.
            count = min(vars(self)["_shape"])
            values = values[:: 2 if len(values) == 2 * count and count else 1]
            if self.route != "qr":
                # A rough factor shows only its own noise there.
                values[self.rank :] = 0
            with np.errstate(over="ignore"):
                held = vars(self)["_spectrum"] = values.astype(self.x.real.dtype)
        return held

    def __repr__(self) -> str:
        def brief(value: object) -> str:
            if isinstance(value, np.ndarray) and value.ndim == 1:
                options: dict[str, Any] = {"threshold": 6, "edgeitems": 2, "max_line_width": 999}
                return np.array2string(value, precision=4, separator=", ", **options)
            if isinstance(value, np.ndarray):
                return f"<{value.dtype} array of shape {value.shape}>"
            return f"{value:.6g}" if isinstance(value, float) else repr(value)

        fields = ((field.name, getattr(self, field.name)) for field in dataclasses.fields(self))
        known = ((name, value) for name, value in fields if value is not None)
        return f"LstsqResult({', '.join(f'{name}={brief(value)}' for name, value in known)})"

    def __getstate__(self) -> dict[str, Any]:
        self._singular_values()
        return {"format": _FORMAT, **vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_format(state.get("format"), _FORMAT, "result")
        # Format 1 had no `route`, `_shape` or `_spectrum`, and format 2 no `stderr`.
        vars(self).update({name: value for name, value in state.items() if name != "format"})
