"""From the extension's record to the `LstsqResult` that the caller gets, with any warning."""

from typing import Any

import numpy as np

from .._bridge import Solved
from .._report import warn
from .result import LstsqResult


def finished(solved: Solved, dtype: np.dtype[Any], shape: tuple[int, ...]) -> LstsqResult:
    """Casts x, which has been rounded already, and warns if need be. `shape` is that of A."""
    x = solved.x
    if x.dtype != dtype:
        with np.errstate(over="ignore"):
            x = x.astype(dtype)
        if np.isinf(x).any():
            raise ValueError(f"the solution is too large for {dtype}: pass b in double precision")
    if solved.converged is False and solved.failure:
        warn(f"the solve did not converge, so x may be inaccurate. {solved.failure}")
    elif solved.converged is False:
        warn(
            "the solve did not converge, so x may be inaccurate, or not of least norm; "
            + ("pass b in double precision, " if dtype.char in "fF" else "")
            + "centre and rescale the columns, or add a small ridge"
        )
    elif not solved.is_least_norm:
        warn(
            "x minimises the residual, but a is rank deficient and x is not the solution of least "
            "norm; pass a sparse matrix in place of the operator, or rescale its columns"
        )

    # A frozen class's own constructor takes several times as long.
    result = object.__new__(LstsqResult)
    vars(result).update(
        x=x,
        residual_norm=solved.residual_norms,
        rank=solved.rank,
        cond=solved.cond,
        residual_bound=solved.residual_bound,
        backward_error=solved.backward_error,
        converged=solved.converged,
        method=solved.method,
        sketch_size=solved.sketch_size,
        iterations=solved.iterations,
        seed=solved.seed,
        route=solved.route,
        _shape=shape,
        _spectrum=solved.r_factor,
    )
    if solved.stderr is not None:
        vars(result)["stderr"] = solved.stderr.reshape(x.shape)
    return result
