"""Between the caller's arrays and the crate's batch kernel."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._bridge import FitStatus, Settings, SolvedBatch, Tables, precision_of
from ..._errors import ArgumentError
from ..._input.checks import first_place
from ..._report import warn
from ..._sources.layout import Layout
from ..._types import Array
from ..result import LstsqResult


def require_no_negative(weights: Array) -> None:
    """A weight that is NaN affects only its own fit."""
    if (is_negative := weights < 0).any():
        place, value = first_place(is_negative), weights[is_negative][0]
        raise ArgumentError("weights", f"must not be negative, but {place} has {value}")


def tables(
    a: Array, b: Array, weights: Array | None, is_single: Array | None, layout: Layout
) -> Tables:
    """Real views. For a real A, the parts of a complex b are adjacent right-hand sides."""
    b, imaginary = b[..., None] if layout.is_vector else b, None
    if layout.growth == 2:
        parts = b.imag if b.dtype.kind == "c" else np.broadcast_to(b.dtype.type(0), b.shape)
        a, b, imaginary = a.real, b.real, (a.imag, parts)
    elif layout.splits_rhs:
        is_adjacent = b.shape[-1] == 1 or b.strides[-1] == b.itemsize
        b = (b if is_adjacent else np.ascontiguousarray(b)).view(b.real.dtype)
    marks = None if is_single is None else np.repeat(is_single, layout.growth, axis=-1)
    return Tables(a, b, imaginary, None if weights is None else weights[..., None], marks)


def real_settings(settings: Settings, layout: Layout) -> Settings:
    ridges = None if settings.ridges is None else np.repeat(settings.ridges, layout.growth)
    return settings._replace(precision=precision_of(layout.dtype), ridges=ridges)


def as_result(
    solved: SolvedBatch,
    layout: Layout,
    shape: tuple[int, ...],
    what: str,
    name: Callable[[tuple[int, ...]], Any],
) -> LstsqResult:
    """`shape` is (..., d, k). A warning calls the fits `what`, and `name`s the first to fail."""
    *batch, _, k = shape
    x, norms = solved.x.view(layout.dtype).reshape(shape), solved.residual_norms
    norms = (np.hypot(norms[::2], norms[1::2]) if layout.splits_rhs else norms).reshape(*batch, k)
    statuses = solved.statuses.reshape(batch)
    converged = np.asarray(statuses == FitStatus.CONVERGED.value)
    if (has_failed := ~converged & (statuses != FitStatus.TOO_FEW_ROWS.value)).any():
        first = tuple(map(int, np.unravel_index(has_failed.argmax(), batch)))
        warn(
            f"{has_failed.sum()} of {has_failed.size} {what}, the first at {name(first)}, have NaN "
            "or infinity in their data, or no solution that x can hold; see `converged`"
        )
    x = x[..., 0] if layout.is_vector else x
    return LstsqResult(
        x=x,
        residual_norm=norms[..., 0] if layout.is_vector else norms,
        rank=solved.ranks.view(np.intp).reshape(batch),
        cond=solved.conds.reshape(batch),
        residual_bound=solved.residual_bounds.reshape(batch),
        backward_error=None,
        converged=converged,
        method="direct",
        sketch_size=None,
        iterations=0,
        seed=None,
        route=solved.route,
        stderr=None if solved.stderr is None else solved.stderr.reshape(x.shape),
    )
