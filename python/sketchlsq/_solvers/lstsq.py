"""One problem."""

from typing import Any

from numpy.typing import ArrayLike

from .. import _bridge
from .._input.columns import as_box, with_ridge
from .._input.names import axis_of
from .._input.options import checked_settings
from .._input.problem import as_problem, is_ready
from .._operators.base import Sketch
from .._types import Rng
from .bounds import solve_bounded
from .result import LstsqResult
from .solve import solve, solve_ready


def lstsq(
    a: Any,
    b: Any,
    rcond: float | None = None,
    *,
    eps: float | None = None,
    method: str = "auto",
    sketch: str | Sketch | None = None,
    sketch_size: int | None = None,
    trials: int = 1,
    weights: Any = None,
    ridge: float | ArrayLike = 0.0,
    bounds: Any = None,
    rng: Rng = None,
    progress: bool = False,
) -> LstsqResult:
    """Minimise Σ wᵢ(aᵢ·x − bᵢ)² + ridge·‖x‖².

    Parameters
    ----------
    a : array_like, shape (n, d)
        Dense, SciPy sparse, a `LinearOperator`, a pandas, Polars, Arrow, xarray or Dask container,
        or anything with ``shape``, ``dtype`` and row slicing, such as an HDF5 or Zarr array.
    b : array_like, shape (n,) or (n, k)
        The right-hand sides, which share each pass over `a`.
    eps : float in (0, 1], optional
        Accept a residual up to 1 + eps times the optimum. By default the result is as backward
        stable as Householder QR.
    method : {"auto", "sketch", "precondition", "direct"}
        "auto" takes the fastest accurate route. "precondition" sketches, factors and iterates.
        "direct" is QR of all rows. "sketch" solves one sketch with no iteration: it needs `eps` or
        a size, and meets `eps` with probability above 3/4. If a sketch is of no use, the route is
        "direct", and the result says which was taken.
    sketch : {"srht", "fjlt", "srct", "sparse"} or operator, optional
        The sketch to use.
    sketch_size : int, optional
        Its number of rows, at least d.
    trials : int
        With ``method="sketch"``, keep the best of this many sketches.
    weights : array_like, shape (n,), optional
        Not negative. An array's row of weight zero is ignored, even if it holds NaN.
    ridge : float or array_like of shape (d,)
        Not negative. A vector adds Σ ridgeⱼ·xⱼ², so a zero leaves xⱼ unpenalised.
    bounds : (lower, upper), optional
        Numbers or vectors of shape (d,), as in `scipy.optimize.lsq_linear`. For real data, at full
        precision, and with neither a sketch nor `rcond`.
    rcond : float below 1, optional
        As in `numpy.linalg.lstsq`. By default, rank is decided with the columns scaled to unit
        norm: a direction below 32 epsilons of the dtype of `a` is kept only if the fit needs it.
    rng : None, int or numpy.random.Generator
        The seed, or where to draw it from.
    progress : bool
        Show a progress bar.

    Returns
    -------
    LstsqResult
        Its `x` has shape (d,) or (d, k), and is single precision if both `a` and `b` are. For a
        deficient or wide `a` it is the solution of least norm, unless that would fit worse.
        It unpacks as ``x, residuals, rank, s``, like the result of `numpy.linalg.lstsq`.

    Raises
    ------
    ValueError
        For non-finite data, mismatched shapes, and options out of range or in conflict.
    MemoryError
        If the working memory is not available. For a dense `a` it is of order d² at least.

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
        takes_ridges=True,
    )
    if weights is bounds is None and type(ridge) is float and not progress and is_ready(a, b):
        return solve_ready(a, b, settings)
    design, target = as_problem(a, b, weights, _bridge.is_frozen(settings))
    d, columns = design.shape[1], axis_of(a, 1)
    settings = with_ridge(settings, ridge, d, columns)
    if bounds is not None and (box := as_box(bounds, d, columns)):
        return solve_bounded(design, target, settings, box, progress)
    return solve(design, target, settings, progress=progress)
