"""Least squares whose design is a Kronecker or Khatri–Rao product."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._arrays import as_array, as_weights, require_finite
from .._layout import check_weights, finished
from .._result import LstsqResult
from .._scalars import ArgumentTypeError, as_choice, as_int
from .._settings import Settings, checked_settings
from .._types import Array, Rng, Solved
from . import routes
from .designs import KhatriRao, Kronecker, precision_of
from .operators import TensorOperator, TensorSketch, TensorSRCT, TensorSRHT
from .targets import Targets
from .weighted import weighted

_METHODS = ("auto", "direct", "precondition", "sketch", "sample")
_SKETCHES = {"srht": TensorSRHT, "srct": TensorSRCT, "countsketch": TensorSketch}


def _as_factors(factors: Any) -> list[Array]:
    if not isinstance(factors, Iterable):
        raise ArgumentTypeError(f"factors: must be a sequence of matrices, not {factors!r}")
    arrays = [as_array(factor, f"factors[{i}]") for i, factor in enumerate(factors)]
    if len(arrays) < 2:
        raise ValueError(f"factors: needs two or more matrices, not {len(arrays)}; see lstsq")
    for i, array in enumerate(arrays):
        if array.ndim != 2:
            raise ValueError(f"factors[{i}]: must be a matrix, but has shape {array.shape}")
        require_finite(array, f"factors[{i}]")
    return arrays


def _route(settings: Settings, sketch: Any, targets: Targets, has_weights: bool) -> str:
    """Resolve "auto", and refuse options that contradict each other."""
    method, size = settings.method, settings.sketch_size
    sized = settings.eps is not None or size is not None or isinstance(sketch, TensorOperator)
    if method == "auto":
        if sketch is not None or (size is not None and not targets.is_function):
            method = "sketch"
        elif targets.is_function and sized and not has_weights:
            method = "sample"
    if sketch is not None and method != "sketch":
        raise ValueError(f"sketch: has no use with method {method!r}")
    if method not in ("sketch", "sample"):
        if size is not None:
            raise ValueError(f"sketch_size: has no use with method {method!r}, or with weights")
        return method
    if has_weights:
        raise ValueError(f"weights: break the product structure that method {method!r} needs")
    if not sized:
        raise ValueError(f"eps: method {method!r} needs eps or sketch_size")
    if method == "sketch" and targets.is_function:
        raise ValueError("b: a sketch needs every entry; for a function use method 'sample'")
    return method


def _as_sketch(sketch: Any, dims: tuple[int, ...], size: int | None) -> Any:
    if not isinstance(sketch, TensorOperator):
        name = "srht" if sketch is None else sketch
        return _SKETCHES[as_choice(name, "sketch", _SKETCHES, ", or a tensor operator")]
    _, rows, sketch_dims, _, _ = sketch._drawn.parameters()
    if tuple(sketch_dims) != dims:
        raise ValueError(f"sketch: has dims {tuple(sketch_dims)}, but the factors have {dims} rows")
    if size not in (None, rows):
        raise ValueError(f"sketch_size: is {size}, but the operator has {rows} rows")
    return sketch


def _as_cell_weights(weights: Any, dims: tuple[int, ...]) -> Array:
    array = as_weights(weights)
    if array.shape not in (dims, (math.prod(dims),)):
        raise ValueError(
            f"weights: must have shape {dims} or ({math.prod(dims)},), not {array.shape}"
        )
    check_weights(array)
    return array.reshape(dims)


def _solve(
    kind: type[Kronecker] | type[KhatriRao],
    factors: list[Array],
    b: Any,
    weights: Any,
    settings: Settings,
    method: str,
    sketch: Any,
    sketch_size: int | None,
) -> LstsqResult:
    size = None if sketch_size is None else as_int(sketch_size, "sketch_size", 1)
    settings = settings._replace(method=as_choice(method, "method", _METHODS), sketch_size=size)
    targets = Targets(b, tuple(len(factor) for factor in factors))
    operator = _as_sketch(sketch, targets.dims, size)
    route = _route(settings, sketch, targets, weights is not None)
    solved: Solved
    if weights is not None:
        weights = _as_cell_weights(weights, targets.dims)
        solved = weighted(factors, targets.whole(weights > 0), weights, settings)
    else:
        design = kind(factors, settings, precision_of(factors))
        if route == "sample":
            solved = routes.sampled(design, targets, settings)
        elif route == "sketch":
            solved = routes.sketched(design, targets.whole(), operator, settings)
        else:
            solved = routes.exact(design, targets.whole())
    x, norms = solved.x, solved.residual_norms
    if not np.isfinite(x).all():
        raise ValueError("the solution is too large for float64: rescale the factors or b")
    if targets.is_flat:
        x = x.reshape(math.prod(x.shape[:-1]), x.shape[-1])
    if targets.is_single:
        x, norms = x[..., 0], None if norms is None else float(norms[0])
    return finished(solved, x, norms, np.result_type(targets.dtype, *factors))


def kron_lstsq(
    factors: Sequence[ArrayLike],
    b: Any,
    *,
    eps: float | None = None,
    method: str = "auto",
    sketch: str | TensorOperator | None = None,
    sketch_size: int | None = None,
    weights: ArrayLike | None = None,
    ridge: float = 0.0,
    rcond: float | None = None,
    rng: Rng = None,
) -> LstsqResult:
    """Solve least squares for the design A₁ ⊗ A₂ ⊗ …, without forming it.

    Parameters
    ----------
    factors : sequence of array_like
        Two or more matrices, of shapes (nᵢ, dᵢ).
    b : array_like or callable
        Of shape (n₁, n₂, …) or flat, with an optional last axis of right-hand sides. Or a function
        ``b(i1, i2, ...)`` that returns the entries at equal-length vectors of indices.
    eps, sketch_size, ridge, rcond, rng
        As for `lstsq`.
    method : {"auto", "direct", "precondition", "sketch", "sample"}
        "auto" solves exactly from the factors ("direct"), iterates if there are weights
        ("precondition"), and samples rows by leverage if `b` is a function and `eps` or a size is
        given ("sample"). It uses "sketch" only if given a sketch or a size.
    sketch : {"srht", "srct", "countsketch"} or tensor operator, optional
        The tensor sketch to use.
    weights : array_like, shape (n₁, n₂, …) or flat, optional
        Not negative. Zero marks a missing cell, where `b` may be NaN.

    Returns
    -------
    LstsqResult
        `x` is flat if `b` is, and otherwise has shape (d₁, d₂, …); then comes any last axis of `b`.
        A sampled result cannot be checked: it meets `eps` with probability above 3/4, and its
        `residual_norm`, `residual_bound` and `converged` are None.

    Examples
    --------
    >>> import numpy as np, sketchlsq as sq
    >>> line = np.vander(np.arange(1000), 2, increasing=True)
    >>> sq.kron_lstsq([line, line], lambda i, j: 1 + 2 * j + 3 * i + 4 * i * j, eps=0.1).x.round(5)
    array([[1., 2.],
           [3., 4.]])
    """
    arrays = _as_factors(factors)
    _core.ensure_available(32.0 * math.prod(float(array.shape[1]) for array in arrays))
    settings = checked_settings(eps=eps, ridge=ridge, rcond=rcond, rng=rng)
    return _solve(Kronecker, arrays, b, weights, settings, method, sketch, sketch_size)


def khatri_rao_lstsq(
    factors: Sequence[ArrayLike],
    b: Any,
    *,
    eps: float | None = None,
    method: str = "auto",
    sketch: str | TensorOperator | None = None,
    sketch_size: int | None = None,
    ridge: float = 0.0,
    rcond: float | None = None,
    rng: Rng = None,
) -> LstsqResult:
    """Solve least squares for the `scipy.linalg.khatri_rao` of `factors`, without forming it.

    Parameters
    ----------
    factors : sequence of array_like
        Two or more matrices, of shapes (nᵢ, d).
    b, eps, method, sketch, sketch_size, ridge, rcond, rng
        As for `kron_lstsq`.

    Returns
    -------
    LstsqResult
        `x` has shape (d,) or (d, k).

    Examples
    --------
    >>> import numpy as np, sketchlsq as sq
    >>> sq.khatri_rao_lstsq([np.eye(2), np.eye(2)], [[3, 1], [1, 4]]).x.round(12)
    array([3., 4.])
    """
    arrays = _as_factors(factors)
    widths = [array.shape[1] for array in arrays]
    if len(set(widths)) > 1:
        raise ValueError(f"factors: need equal numbers of columns, not {widths}")
    settings = checked_settings(eps=eps, ridge=ridge, rcond=rcond, rng=rng)
    return _solve(KhatriRao, arrays, b, None, settings, method, sketch, sketch_size)
