"""Stacks of small problems: minimise ‖Aᵢ·xᵢ − bᵢ‖² + λ‖xᵢ‖² for each i, in the crate."""

import math
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _bridge
from ..._bridge import FitStatus, Policy, Settings, SolvedBatch, Tables
from ..._errors import ArgumentError, ArgumentLinAlgError
from ..._input.arrays import Nulls, as_array, as_weights
from ..._input.columns import with_ridge
from ..._input.kinds import FLOAT32, FLOAT64, library_of
from ..._input.names import axis_of, warn_if_unpaired
from ..._input.options import checked_settings, with_stderr
from ..._input.single_columns import single_columns_of_stack
from ..._input.threads import get_num_threads
from ..._input.together import gathered
from ..._report import log_observer
from ..._sources.base import epsilon_of
from ..._sources.layout import Layout
from ..._types import Array
from ..result import LstsqResult
from .fits import as_result, real_settings, require_no_negative, tables

#: Entries of b from which problems that share their matrix are solved as one.
_SHARED_ENTRIES = 2**14
#: The factor by which 1/κ must clear the rank's cutoff, for no right-hand side to matter to it.
_MARGIN = 32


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


def _weights(given: Any, batch: tuple[int, ...], n: int) -> Array:
    """With a last axis of `n` entries, and leading ones that broadcast against `batch`."""
    weights = as_weights(given)
    try:
        np.broadcast_shapes(weights.shape[:-1], batch)
        rows = np.broadcast_to(weights, (*weights.shape[:-1], n))
    except ValueError:
        raise ArgumentError(
            "weights", f"has shape {weights.shape}, which does not broadcast to {(*batch, n)}"
        ) from None
    require_no_negative(weights)
    return rows


def _compare_names(given: dict[str, Any], ndim: int, is_vector: bool) -> None:
    """Along the rows and each leading axis, and within the members of lists."""
    a, b, weights = given["a"], given["b"], given["weights"]
    for axis in range(-1, -ndim - 1, -1):
        axes = {
            "a": axis_of(a, axis - 1),
            "b": axis_of(b, axis if is_vector else axis - 1),
            "weights": axis_of(weights, axis),
        }
        if warn_if_unpaired(axes, f"along axis {axis - 1} of a, " if axis < -1 else ""):
            return

    lists = {name: each for name, each in given.items() if isinstance(each, list | tuple)}
    shared = {
        "a": axis_of(a, -2),
        "b": axis_of(b, -1 if is_vector else -2),
        "weights": axis_of(weights, -1),
    }
    lists = {name: each for name, each in lists.items() if not isinstance(each and each[0], Number)}
    for i, members in enumerate(zip(*lists.values(), strict=False)):
        named = [pair for pair in zip(lists, members, strict=True) if library_of(pair[1])]
        if named and warn_if_unpaired(shared | {f"{n}[{i}]": axis_of(each) for n, each in named}):
            return


def _as_one_problem(
    a: Array,
    b: Array,
    weights: Array | None,
    is_single: Array | None,
    settings: Settings,
    layout: Layout,
) -> SolvedBatch | None:
    """For one matrix, and `b` of shape (count, n, k). None unless all problems end alike."""
    (count, n, k), whole = b.shape, layout._replace(is_vector=False)
    weights = None if weights is None else np.ascontiguousarray(weights).reshape(n)
    if weights is not None and not weights.any():
        return None
    marks = None if is_single is None else is_single.ravel()
    try:
        rows = whole.rows(a, b.swapaxes(0, 1).reshape(n, count * k), weights)
        real, threads = whole.real_settings(settings, marks), get_num_threads()
        solved = whole.restored(
            _bridge.solve_with_errors(rows, real, epsilon_of(b.dtype), threads, log_observer())
        )
    except ValueError:
        return None
    cutoff = Policy(epsilon_of(a.dtype if marks is None else FLOAT32), n).cutoff
    is_near_cutoff = (solved.cond or np.inf) * cutoff * _MARGIN > 1
    if solved.residual_bound != 1 or not solved.converged or is_near_cutoff:
        return None

    def by_problem(columns: Array, dtype: np.dtype[Any]) -> Array:
        with np.errstate(over="ignore"):
            return np.ascontiguousarray(columns.reshape(-1, count, k).swapaxes(0, 1), dtype).ravel()

    x = by_problem(solved.x, layout.dtype)
    errors = None if solved.stderr is None else by_problem(solved.stderr, FLOAT64)
    norms = solved.residual_norms
    if layout.splits_rhs:
        norms = np.column_stack([norms, np.zeros_like(norms)]).ravel()
    numbers = np.intp(solved.rank or 0), solved.cond, 1.0, np.uint8(FitStatus.CONVERGED.value)
    ranks, conds, bounds, statuses = (np.full(count, number) for number in numbers)
    batch = SolvedBatch(x, norms, ranks, conds, bounds, statuses, solved.route, errors)
    return batch if x.dtype.char in "dD" or np.isfinite(x).all() else None


def _each_problem(real: Tables, batch: tuple[int, ...], settings: Settings) -> SolvedBatch:
    def spread(array: Array) -> Array:
        # An empty batch still shows its shapes, by one problem that is not solved.
        if 0 in batch:
            return np.broadcast_to(array.dtype.type(0), array.shape[-2:])
        return np.broadcast_to(array, batch + array.shape[-2:])

    imaginary = real.imaginary and (spread(real.imaginary[0]), spread(real.imaginary[1]))
    weights = None if real.weights is None else spread(real.weights)
    marks = real.single_columns
    if marks is not None and marks.ndim > 1:
        marks = spread(marks[..., None, :]).ravel()
    stacks = Tables(spread(real.a), spread(real.b), imaginary, weights, marks)
    return _bridge.solve_stack(stacks, math.prod(batch), settings, get_num_threads())


def lstsq_batch(
    a: ArrayLike,
    b: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    ridge: float | ArrayLike = 0.0,
    rcond: float | None = None,
    stderr: bool = False,
) -> LstsqResult:
    """Solve a stack of problems across threads, small ones by Householder QR.

    Parameters
    ----------
    a : array_like, shape (..., n, d)
    b : array_like, shape (..., n) or (..., n, k)
        Leading axes broadcast against those of `a`. If both shapes fit, `b` holds vectors when it
        has fewer axes than `a`, and matrices otherwise.
    weights : array_like, optional
        Not negative. They broadcast to (..., n).
    ridge, rcond
        As for `lstsq`.
    stderr : bool
        Whether to give each coefficient its standard error, as ``regress(intercept=False)`` would
        on those rows: NaN included, but with no warning. The rank is then that of `regress` too,
        which does not depend on `b`. It needs real data, and no ridge.

    Returns
    -------
    LstsqResult
        `x` has shape (..., d) or (..., d, k). `residual_norm`, `rank`, `cond`, `residual_bound` and
        `converged` have an entry for each problem. One with non-finite data gets NaN, rank 0 and
        ``converged=False``, and the call warns once. One whose weights are all zero gets the
        same, with no warning.

    Examples
    --------
    >>> import numpy as np, sketchlsq as sq
    >>> sq.lstsq_batch(np.ones((2, 3, 1)), [[1, 2, 3], [4, 5, 6]]).x.round(12)
    array([[2.],
           [5.]])
    """
    settings = checked_settings(ridge=ridge, rcond=rcond, takes_ridges=True)
    given = gathered({"a": a, "b": b, "weights": weights})
    a, b = (as_array(given[name], name, Nulls.AS_NAN) for name in "ab")
    if a.ndim < 2:
        raise ArgumentLinAlgError("a", f"must have shape (..., n, d), not {a.shape}")

    is_single = single_columns_of_stack(given["a"], a)
    settings = with_ridge(settings, ridge, a.shape[-1], axis_of(given["a"], -1))
    settings = with_stderr(settings, stderr, a.dtype, b.dtype)
    layout = Layout(a.dtype, b.dtype, _is_vector(a.shape, b.shape))
    _compare_names(given, max(a.ndim, b.ndim), layout.is_vector)

    (n, d), matrices = a.shape[-2:], b[..., None] if layout.is_vector else b
    batch, k = np.broadcast_shapes(a.shape[:-2], matrices.shape[:-2]), matrices.shape[-1]
    is_shared, solved = a.size == n * d and math.prod(batch) > 1, None
    weights = None if weights is None else _weights(given["weights"], batch, n)
    if weights is not None:
        is_shared = is_shared and weights.size == n
        batch = np.broadcast_shapes(batch, weights.shape[:-1])
    if is_shared and b.size >= _SHARED_ENTRIES:
        solved = _as_one_problem(
            a.reshape(n, d), matrices.reshape(-1, n, k), weights, is_single, settings, layout
        )
    if solved is None:
        solved = _each_problem(
            tables(a, b, weights, is_single, layout), batch, real_settings(settings, layout)
        )
    return as_result(solved, layout, (*batch, d, k), "problems", tuple)
