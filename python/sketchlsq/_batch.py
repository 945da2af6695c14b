"""Stacks of small problems."""

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arrays import as_array
from ._complex import embed_matrix
from ._layout import Layout
from ._report import warn
from ._result import LstsqResult
from ._settings import checked_settings
from ._threads import get_num_threads


def _is_vector(a: tuple[int, ...], b: tuple[int, ...]) -> bool:
    """Whether `b` is (..., n). Where both readings fit, it is unless it has all of a's axes."""

    def broadcasts(batch: tuple[int, ...]) -> bool:
        return all(
            1 in pair or pair[0] == pair[1] for pair in zip(a[-3::-1], batch[::-1], strict=False)
        )

    as_vector = b[-1:] == a[-2:-1] and broadcasts(b[:-1])
    as_matrix = b[-2:-1] == a[-2:-1] and broadcasts(b[:-2])
    if not (as_vector or as_matrix):
        raise ValueError(
            f"b: has shape {b}, but a has shape {a}, so b must be (..., {a[-2]}) or "
            f"(..., {a[-2]}, k), with leading axes that broadcast against {a[:-2]}"
        )
    return as_vector and (len(b) < len(a) or not as_matrix)


def lstsq_batch(
    a: ArrayLike, b: ArrayLike, *, ridge: float = 0.0, rcond: float | None = None
) -> LstsqResult:
    """Solve a stack of problems by Householder QR, across threads.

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
    settings = checked_settings(ridge=ridge, rcond=rcond)
    a, b = as_array(a, "a"), as_array(b, "b")
    if a.ndim < 2:
        raise ValueError(f"a: must have shape (..., n, d), not {a.shape}")
    layout = Layout(a.dtype, b.dtype, _is_vector(a.shape, b.shape))
    a, b = embed_matrix(a) if a.dtype.kind == "c" else a, layout.real_rhs(b)
    batch, d, k = np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), a.shape[-1], b.shape[-1]
    a, b = (np.broadcast_to(each, batch + each.shape[-2:]) for each in (a, b))
    table = _core.solve_batch(a, b, settings.ridge, settings.rcond, get_num_threads())
    table = table.reshape(*batch, (d + 1) * k + 2)
    x = table[..., : d * k].reshape(*batch, k, d).swapaxes(-1, -2)
    x, norms = layout.restore(x, table[..., d * k : -2])
    with np.errstate(over="ignore"):
        x = x.astype(layout.dtype, order="C")
    finite = np.isfinite(x).all(axis=-1 if layout.is_vector else (-2, -1))
    converged = finite & ~np.isnan(table[..., -2])
    if not converged.all():
        first = tuple(map(int, np.argwhere(~converged)[0])) if batch else ()
        warn(
            f"{converged.size - converged.sum()} of {converged.size} problems, the first at "
            f"{first}, have NaN or infinity in their data or solution; see `converged`"
        )
    return LstsqResult(
        x=x,
        residual_norm=(norms[..., 0] if layout.is_vector else norms).copy(),
        rank=-(-np.where(converged, table[..., -2], 0).astype(np.int64) // layout.growth),
        cond=table[..., -1].copy(),
        residual_bound=np.where(converged, 1.0, np.nan),
        backward_error=None,
        converged=converged,
        method="direct",
        sketch_size=None,
        iterations=0,
        seed=None,
    )
