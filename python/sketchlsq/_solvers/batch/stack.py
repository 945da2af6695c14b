"""Stacks of small problems: minimise ‖Aᵢ·xᵢ − bᵢ‖² + λ‖xᵢ‖² for each i, in the crate."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _bridge
from .._errors import ArgumentLinAlgError
from .._input.arrays import Nulls, as_array
from .._input.columns import with_ridge
from .._input.kinds import library_of
from .._input.labels import labels_of, warn_if_reordered
from .._input.options import checked_settings
from .._input.single_columns import single_columns
from .._input.together import gathered
from .._linalg.complex import embed_matrix
from .._linalg.rounded_columns import without_rounding
from .._report import warn
from .._sources.layout import Layout
from .._threads import get_num_threads
from .._types import Array
from .result import LstsqResult


def _is_vector(a: tuple[int, ...], b: tuple[int, ...]) -> bool:
    """Whether `b` is (..., n). Where both readings fit, it is unless it has all of a's axes."""

    def broadcasts(batch: tuple[int, ...]) -> bool:
        return all(
            1 in pair or pair[0] == pair[1] for pair in zip(a[-3::-1], batch[::-1], strict=False)
        )

    as_vector = b[-1:] == a[-2:-1] and broadcasts(b[:-1])
    as_matrix = b[-2:-1] == a[-2:-1] and broadcasts(b[:-2])
    if not (as_vector or as_matrix):
        raise ArgumentLinAlgError(
            "b",
            f"has shape {b}, but a has shape {a}, so b must be (..., {a[-2]}) or "
            f"(..., {a[-2]}, k), with leading axes that broadcast against {a[:-2]}",
        )
    return as_vector and (len(b) < len(a) or not as_matrix)


def _at_own_precisions(a: Array, given: Any) -> Array:
    """For a frame, or a list of frames, that mixes float32 with other columns."""
    if a.ndim == 2:
        return without_rounding(a, single_columns(given, a.shape[1]))
    if a.ndim == 3 and isinstance(given, list | tuple) and given and library_of(given[0]):
        return np.stack([_at_own_precisions(*pair) for pair in zip(a, given, strict=True)])
    return a


def lstsq_batch(
    a: ArrayLike, b: ArrayLike, *, ridge: float | ArrayLike = 0.0, rcond: float | None = None
) -> LstsqResult:
    """Solve a stack of problems across threads, small ones by Householder QR.

    Parameters
    ----------
    a : array_like, shape (..., n, d)
    b : array_like, shape (..., n) or (..., n, k)
        Leading axes broadcast against those of `a`. If both shapes fit, `b` holds vectors when it
        has fewer axes than `a`, and matrices otherwise.
    ridge, rcond
        As for `lstsq`.

    Returns
    -------
    LstsqResult
        `x` has shape (..., d) or (..., d, k). `residual_norm`, `rank`, `cond`, `residual_bound` and
        `converged` have an entry for each problem. One with non-finite data gets NaN, rank 0 and
        ``converged=False``, and the call warns once.

    Examples
    --------
    >>> import numpy as np, sketchlsq as sq
    >>> sq.lstsq_batch(np.ones((2, 3, 1)), [[1, 2, 3], [4, 5, 6]]).x.round(12)
    array([[2.],
           [5.]])
    """
    settings = checked_settings(ridge=ridge, rcond=rcond, takes_ridges=True)
    given = gathered({"a": a, "b": b})
    a, b = (as_array(given[name], name, Nulls.AS_NAN) for name in "ab")
    if a.ndim < 2:
        raise ArgumentLinAlgError("a", f"must have shape (..., n, d), not {a.shape}")

    a = _at_own_precisions(a, given["a"])
    settings = with_ridge(settings, ridge, a.shape[-1], labels_of(given["a"], -1))
    layout = Layout(a.dtype, b.dtype, _is_vector(a.shape, b.shape))
    for axis in range(-1, -a.ndim, -1):
        across = labels_of(given["b"], axis if layout.is_vector else axis - 1)
        warn_if_reordered({"a": labels_of(given["a"], axis - 1), "b": across})

    a, b = embed_matrix(a) if a.dtype.kind == "c" else a, layout.real_rhs(b)
    batch, d, k = np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), a.shape[-1], b.shape[-1]
    a, b = (np.broadcast_to(each, batch + each.shape[-2:]) for each in (a, b))
    solved = _bridge.solve_batch(a, b, layout.real_settings(settings), get_num_threads())

    x = solved.x.reshape(*batch, k, d).swapaxes(-1, -2)
    x, norms = layout.restore(x, solved.residual_norms.reshape(*batch, k))
    with np.errstate(over="ignore"):
        x = x.astype(layout.dtype, order="C")
    finite = np.isfinite(x).all(axis=-1 if layout.is_vector else (-2, -1))
    converged = finite & solved.converged.reshape(batch)
    if not converged.all():
        first = tuple(map(int, np.argwhere(~converged)[0])) if batch else ()
        warn(
            f"{converged.size - converged.sum()} of {converged.size} problems, the first at "
            f"{first}, have NaN or infinity in their data, or no solution that x can hold; "
            "see `converged`"
        )
    return LstsqResult(
        x=x,
        residual_norm=(norms[..., 0] if layout.is_vector else norms).copy(),
        rank=-(-np.where(converged, solved.rank.reshape(batch), 0) // layout.growth),
        cond=solved.cond.reshape(batch),
        residual_bound=np.where(converged, solved.residual_bound.reshape(batch), np.nan),
        backward_error=None,
        converged=converged,
        method="direct",
        sketch_size=None,
        iterations=0,
        seed=None,
        route=solved.route,
    )
