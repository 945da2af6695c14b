"""One problem, or one matrix with many right-hand sides."""

from typing import Any

import numpy as np

from . import _core
from ._arrays import as_weights
from ._operators import Sketch
from ._report import Reporter
from ._result import LstsqResult
from ._scalars import as_optional_float
from ._settings import Settings, checked_settings
from ._solve import solve
from ._sources import as_design, open_source
from ._threads import get_num_threads
from ._types import Rng, Solved


def lstsq(
    a: Any,
    b: Any,
    *,
    eps: float | None = None,
    method: str = "auto",
    sketch: str | Sketch | None = None,
    sketch_size: int | None = None,
    trials: int = 1,
    weights: Any = None,
    ridge: float = 0.0,
    rcond: float | None = None,
    rng: Rng = None,
    progress: bool = False,
) -> LstsqResult:
    """Minimise Σ wᵢ(aᵢ·x − bᵢ)² + ridge·‖x‖².

    Parameters
    ----------
    a : array_like, shape (n, d)
        Dense, SciPy sparse, a pandas or Polars frame, a Dask array or frame, or anything with
        ``shape``, ``dtype`` and row slicing, such as a memory map or an HDF5 or Zarr array.
    b : array_like, shape (n,) or (n, k)
        The right-hand sides, which share each read of `a`.
    eps : float in (0, 1], optional
        Accept a residual up to 1 + eps times the optimum. By default the result is as backward
        stable as Householder QR.
    method : {"auto", "sketch", "precondition", "direct"}
        "auto" takes the fastest route that delivers. "precondition" sketches, factors and iterates.
        "direct" is Householder QR. "sketch" solves one sketch with no iteration: it needs `eps` or
        a size, and meets `eps` with probability above 3/4. A route that cannot serve gives way to
        "direct", and the result says which was taken.
    sketch : {"srht", "fjlt", "srct", "sparse"} or operator, optional
        The sketch to use.
    sketch_size : int, optional
        Its number of rows, at least d.
    trials : int
        With ``method="sketch"``, keep the best of this many sketches.
    weights : array_like, shape (n,), optional
        Not negative. A row of weight zero is ignored, even if it holds NaN.
    ridge : float
        Not negative.
    rcond : float below 1, optional
        As in `numpy.linalg.lstsq`. By default, rank is decided with the columns scaled to equal
        length, at 32 times the epsilon of the dtype of `a`.
    rng : None, int or numpy.random.Generator
        The seed, or where to draw it from.
    progress : bool
        Show a progress bar.

    Returns
    -------
    LstsqResult
        Its `x` has shape (d,) or (d, k), and is single precision if both `a` and `b` are. For a
        deficient or wide `a` it is the solution of least norm.

    Raises
    ------
    ValueError
        For non-finite data, mismatched shapes, and options out of range or in conflict.
    MemoryError
        If the working memory, of order d² at least, is not available.

    Examples
    --------
    >>> import numpy as np, sketchlsq as sq
    >>> t = np.linspace(0, 1, 10_000)
    >>> fit = sq.lstsq(np.column_stack([t**0, t]), 1 + 2 * t)
    >>> fit.x.round(10), fit.rank
    (array([1., 2.]), 2)
    """
    settings = checked_settings(
        eps=eps,
        method=method,
        sketch=sketch,
        sketch_size=sketch_size,
        trials=trials,
        ridge=ridge,
        rcond=rcond,
        rng=rng,
    )
    return solve(a, b, settings, weights, progress=progress)


class Factorization:
    """A matrix that has been read and factored. `factorize` makes one."""

    def __init__(self, a: Any, weights: Any, settings: Settings) -> None:
        self._a = as_design(a)
        self._weights = None if weights is None else as_weights(weights).copy()
        rows = self._a.shape[0] if self._a.shape else 0
        if not isinstance(rows, int | np.integer) or not hasattr(self._a, "dtype"):
            from ._sources.dask import with_known_chunks

            self._a = with_known_chunks(self._a, "a")
            rows = self._a.shape[0]
        source, _ = open_source(self._a, np.empty((rows, 0)), self._weights)
        ridge, rcond, seed = settings.ridge, settings.rcond, settings.seed
        self._factored = _core.Factored(source, ridge, rcond, seed, *_context())

    def solve(self, b: Any, *, eps: float | None = None) -> LstsqResult:
        """Solve for `b`, of shape (n,) or (n, k), as `lstsq` does. Threads may call it at once."""
        source, layout = open_source(self._a, b, self._weights)
        fields = self._factored.solve(source, as_optional_float(eps, "eps"), *_context())
        return layout.result(Solved(*fields))

    def __repr__(self) -> str:
        return f"<sketchlsq factorization of a matrix of shape {tuple(self._a.shape)}>"


def _context() -> tuple[int, Reporter | None]:
    return get_num_threads(), Reporter(False, None).observer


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
    return Factorization(a, weights, checked_settings(ridge=ridge, rcond=rcond, rng=rng))
