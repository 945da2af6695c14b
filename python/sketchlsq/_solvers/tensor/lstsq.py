"""Least squares whose design is a Kronecker or Khatri–Rao product."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _bridge
from ..._bridge import Settings, Solved
from ..._errors import ArgumentError
from ..._input.factors import (
    as_cell_weights,
    as_grid,
    as_penalties,
    dense_factors,
    warn_if_columns_differ,
)
from ..._input.options import checked_settings, drawn_operator
from ..._input.scalars import as_choice, as_int
from ..._input.targets import Targets
from ..._operators.tensor import TensorOperator, TensorSketch, TensorSRCT, TensorSRHT
from ..._types import Array, Rng
from ..finish import finished
from ..result import LstsqResult
from .design import Design
from .exact.khatri_rao import KhatriRao
from .exact.kronecker import Kronecker
from .exact.routes import exact
from .rounded import Marks, at_own_precisions, khatri_rao_marks, marks_of, without_rounding
from .sampled import routes
from .weighted import glam
from .weighted.routes import weighted

_METHODS = ("auto", "direct", "precondition", "sketch", "sample", "leverage")
_SAMPLING = ("sample", "leverage")
#: Multiplications from which QR of a sparse factor is not worth a try.
_LONG_QR = 2e9
_SKETCHES = {"srht": TensorSRHT, "srct": TensorSRCT, "countsketch": TensorSketch}


def _route(settings: Settings, sketch: Any, targets: Targets, weights: Any) -> str:
    """Resolve "auto", and refuse options that contradict each other."""
    method, size = settings.method, settings.sketch_size
    if method == "auto":
        if sketch is not None or (size is not None and not targets.is_function):
            method = "sketch"
        elif targets.is_function and (settings.eps or size) and weights is None:
            method = "sample"

    if sketch is not None and method != "sketch":
        raise ArgumentError("sketch", f"has no use with method {method!r}")
    if method not in ("sketch", *_SAMPLING):
        if size is not None:
            raise ArgumentError(
                "sketch_size", f"has no use with method {method!r}, or with weights"
            )
        return method
    if weights is not None:
        raise ArgumentError("weights", f"break the product structure that method {method!r} needs")

    if method in _SAMPLING and not (settings.eps or size):
        raise ArgumentError("eps", f"method {method!r} needs eps or sketch_size")
    _bridge.check_options(settings._replace(method="sketch"))
    if method == "sketch" and targets.is_function:
        raise ArgumentError("b", "a sketch needs every entry; for a function use method 'sample'")
    return method


def _as_sketch(sketch: Any, dims: tuple[int, ...]) -> Any:
    if not isinstance(sketch, TensorOperator):
        name = "srht" if sketch is None else sketch
        return _SKETCHES[as_choice(name, "sketch", _SKETCHES, ", or a tensor operator")]
    sketch_dims = tuple(sketch._drawn.dims)
    if sketch_dims != dims:
        raise ArgumentError("sketch", f"has dims {sketch_dims}, but the factors have {dims} rows")
    return sketch


def _sampled(design: Design, targets: Targets, settings: Settings) -> Solved:
    is_free = settings.method == "auto" and settings.sketch_size is None
    # For a Kronecker design, "sample" already draws by the exact scores.
    by_leverage = isinstance(design, KhatriRao) and (
        settings.method == "leverage"
        or (is_free and routes.is_sample_too_large(design, settings.eps or 1.0))
    )
    return routes.sampled(design, targets, settings, "leverage" if by_leverage else "sample")


def _exact(
    kind: type[Kronecker] | type[KhatriRao], factors: Sequence[Any], b: Array, settings: Settings
) -> Solved:
    is_free = kind is Kronecker and settings.method == "auto" and settings.rcond is None
    if is_free and _suits_gram(factors):
        ones = np.ones(b.shape[:-1])
        return weighted(kind.product, factors, b, ones, settings._replace(eps=None), {})
    return exact(kind, factors, b, settings)


def _suits_gram(factors: Sequence[Any]) -> bool:
    """Whether the whole Gram matrix costs less than QR of each factor."""
    qr_work = sum(f.shape[0] * f.shape[1] ** 2 for f in factors)
    return qr_work > _LONG_QR and any(map(glam.is_sparse, factors)) and glam.work(factors) < qr_work


def _solve(
    kind: type[Kronecker] | type[KhatriRao],
    factors: list[Any],
    marks: Marks,
    b: Any,
    weights: Any,
    settings: Settings,
    method: str,
    sketch: Any,
    sketch_size: int | None,
    penalties: list[Any] | None = None,
) -> LstsqResult:
    targets = Targets(b, tuple(factor.shape[0] for factor in factors))
    operator = _as_sketch(sketch, targets.dims)
    settings = settings._replace(
        method=as_choice(method, "method", _METHODS),
        operator=drawn_operator(sketch),
        sketch_size=None if sketch_size is None else as_int(sketch_size, "sketch_size", 1),
    )
    if penalties is not None:
        if method in ("sketch", *_SAMPLING) or sketch is not None or sketch_size is not None:
            raise ArgumentError(
                "penalty", "needs an exact solve, so it cannot go with a sketch or a sample"
            )
        weights = np.broadcast_to(1.0, targets.dims) if weights is None else weights
    route, shape = (
        _route(settings, sketch, targets, weights),
        (math.prod(targets.dims), kind.product.width(factors)),
    )

    if weights is not None:
        weights = as_cell_weights(weights, targets.dims, targets.count)
        b = targets.whole(weights > 0 if targets.is_function else None)
        solved = weighted(kind.product, factors, b, weights, settings, marks, penalties)
    elif route in ("sketch", *_SAMPLING):
        # Neither gives the optimal residuals that the χ² test needs.
        design = kind(dense_factors(without_rounding(factors, marks) or factors), settings)
        if route == "sketch":
            solved = routes.sketched(design, targets.whole(), operator, settings)
        else:
            solved = _sampled(design, targets, settings)
    else:
        b = targets.whole()
        solved = at_own_precisions(lambda each: _exact(kind, each, b, settings), factors, marks, b)

    x, norms = solved.x, solved.residual_norms
    if not np.isfinite(x).all():
        raise ValueError("the solution is too large for float64: rescale the factors or b")
    if weights is not None and weights.ndim > len(factors):
        has_no_data = ~weights.any(axis=tuple(range(len(factors))))
        x[..., has_no_data] = norms[has_no_data] = np.nan
    if targets.is_flat:
        x = x.reshape(math.prod(x.shape[:-1]), x.shape[-1])
    if targets.is_single:
        x, norms = x[..., 0], None if norms is None else float(norms[0])
    solved.x, solved.residual_norms, solved.r_factor = x, norms, None
    return finished(solved, np.result_type(targets.dtype, *(f.dtype for f in factors)), shape)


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
    penalty: Sequence[Any] | None = None,
    rcond: float | None = None,
    rng: Rng = None,
) -> LstsqResult:
    """Solve least squares for the design A₁ ⊗ A₂ ⊗ …, without forming it.

    Parameters
    ----------
    factors : sequence of array_like
        Two or more matrices, of shapes (nᵢ, dᵢ). They may be SciPy sparse.
    b : array_like or callable
        Of shape (n₁, n₂, …) or flat, with an optional last axis of right-hand sides. Or a function
        ``b(i1, i2, ...)`` that returns the entries at equal-length vectors of indices.
    eps, sketch_size, ridge, rcond, rng
        As for `lstsq`, but `ridge` is one number.
    method : {"auto", "direct", "precondition", "sketch", "sample", "leverage"}
        "auto" solves exactly from the factors ("direct"), iterates if there are weights
        ("precondition"), and samples rows by leverage if `b` is a function and `eps` or a size is
        given ("sample"). It uses "sketch" only if given a sketch or a size.
        Here "leverage" is the same as "sample".
    sketch : {"srht", "srct", "countsketch"} or tensor operator, optional
        The tensor sketch to use.
    weights : array_like, shape (n₁, n₂, …) or flat, optional
        Not negative. Zero marks a missing cell, where `b` may be NaN. With the last axis of `b`
        too, they give each right-hand side weights of its own, and one with none positive gets NaN.
    penalty : list, optional
        For each factor, a dense or sparse matrix Pᵢ of dᵢ columns, or None. It adds
        ‖(P₁ ⊗ I)·x‖² + ‖(I ⊗ P₂)·x‖², and likewise for more axes. The solve is then exact.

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
    given = list(factors) if isinstance(factors, Iterable) else factors
    arrays, b, weights = as_grid(given, b, weights)
    _bridge.ensure_available(32.0 * math.prod(float(array.shape[1]) for array in arrays))
    settings = checked_settings(eps=eps, ridge=ridge, rcond=rcond, rng=rng)
    penalties = as_penalties(penalty, arrays, given)
    marks = marks_of(given, arrays) if rcond is None else {}
    return _solve(
        Kronecker, arrays, marks, b, weights, settings, method, sketch, sketch_size, penalties
    )


def khatri_rao_lstsq(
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
    """Solve least squares for the `scipy.linalg.khatri_rao` of `factors`, without forming it.

    Parameters
    ----------
    factors : sequence of array_like
        Two or more matrices, of shapes (nᵢ, d).
    b, eps, sketch, sketch_size, weights, ridge, rcond, rng
        As for `kron_lstsq`.
    method : {"auto", "direct", "precondition", "sketch", "sample", "leverage"}
        As for `kron_lstsq`. To sample, prefer "leverage": it draws by the exact leverage scores,
        and needs about 50·d entries at ``eps=0.1``. "sample" draws by the factors' own scores, and
        with q factors needs about 50·d^q. "auto" keeps to "sample" unless that is far too large.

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
    given = list(factors) if isinstance(factors, Iterable) else factors
    arrays, b, weights = as_grid(given, b, weights)
    widths = [array.shape[1] for array in arrays]
    if len(set(widths)) > 1:
        raise ArgumentError("factors", f"need equal numbers of columns, not {widths}")
    warn_if_columns_differ(given)
    settings = checked_settings(eps=eps, ridge=ridge, rcond=rcond, rng=rng)
    settings = settings._replace(single_columns=khatri_rao_marks(arrays, marks_of(given, arrays)))
    return _solve(KhatriRao, arrays, {}, b, weights, settings, method, sketch, sketch_size)
