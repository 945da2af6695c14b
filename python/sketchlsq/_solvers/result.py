"""The result of a solve."""

import dataclasses
from typing import Any

import numpy as np

from .._errors import require_format
from .._types import Array

_FORMAT = 1


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LstsqResult:
    """A solution, and what is known about it. A field that the route cannot know is None.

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
        An estimate of the largest singular value over the smallest that was kept.
    residual_bound : float
        A bound on residual ÷ optimum, for every right-hand side. It is 1 at full precision.
    backward_error : float
        An estimate of the worst relative backward error, with A's columns scaled to equal length.
    converged : bool
        Whether the accuracy asked for was shown. False always comes with a warning.
    method : str
        The route taken: "direct", "precondition", "sketch" or "sample".
    sketch_size : int
        The rows of the sketch or sample. None if the route used neither.
    iterations : int
        The refinement steps taken.
    seed : int
        The `rng` that repeats this solve. None if the route was not random.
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

    def __repr__(self) -> str:
        def brief(value: object) -> str:
            if isinstance(value, np.ndarray):
                return f"<{value.dtype} array of shape {value.shape}>"
            return f"{value:.6g}" if isinstance(value, float) else repr(value)

        known = ((name, value) for name, value in vars(self).items() if value is not None)
        return f"LstsqResult({', '.join(f'{name}={brief(value)}' for name, value in known)})"

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _FORMAT, **vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_format(state.get("format"), _FORMAT, "result")
        vars(self).update({field.name: state[field.name] for field in dataclasses.fields(self)})
