"""One matrix, with many right-hand sides to come."""

from typing import Any

import numpy as np

from .._bridge import Factored, Settings, precision_of
from .._input.arrays import as_weights
from .._input.options import checked_settings
from .._input.problem import Design, as_design, as_target
from .._input.scalars import as_optional_float
from .._report import log_observer
from .._sources.opening import open_source
from .._threads import get_num_threads
from .._types import Rng
from .finish import finished
from .result import LstsqResult


class Factorization:
    """A matrix that has been read and factored. `factorize` makes one."""

    def __init__(self, design: Design, settings: Settings) -> None:
        self._design = design
        source, _ = open_source(design, as_target(np.empty((design.shape[0], 0)), design))
        self._factored = Factored(source, settings, get_num_threads(), log_observer())

    def solve(self, b: Any, *, eps: float | None = None) -> LstsqResult:
        """Solve for `b`, of shape (n,) or (n, k), as `lstsq` does. Threads may call it at once."""
        source, layout = open_source(self._design, as_target(b, self._design))
        eps, precision = as_optional_float(eps, "eps"), precision_of(layout.dtype)
        solved = self._factored.solve(source, eps, precision, get_num_threads(), log_observer())
        return finished(layout.restored(solved), layout.dtype)

    def __repr__(self) -> str:
        return f"<sketchlsq factorization of a matrix of shape {self._design.shape}>"


def factorize(
    a: Any,
    *,
    weights: Any = None,
    ridge: float = 0.0,
    rcond: float | None = None,
    rng: Rng = None,
) -> Factorization:
    """Read and factor `a` once, to solve for many right-hand sides.

    Parameters
    ----------
    a, weights, ridge, rcond, rng
        As for `lstsq`.

    Returns
    -------
    object
        Its ``solve(b, *, eps=None)`` returns an `LstsqResult`, and is safe to call from many
        threads at once.

    Notes
    -----
    The result keeps a reference to `a`, not a copy, and reads it in every solve. Do not change `a`
    while it is in use. A matrix with fewer rows than columns is factored again in each solve.

    Examples
    --------
    >>> import sketchlsq as sq
    >>> line = sq.factorize([[1, 0], [1, 1], [1, 2]])
    >>> line.solve([1, 3, 5]).x.round(12)
    array([1., 2.])
    """
    settings = checked_settings(ridge=ridge, rcond=rcond, rng=rng)
    weights = None if weights is None else as_weights(weights).copy()
    return Factorization(as_design(a, weights), settings)
