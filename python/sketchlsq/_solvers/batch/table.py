"""Fits to parts of one table: each group of its rows, or each moving window."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _bridge
from ..._bridge import Settings, Tables
from ..._errors import ArgumentError, ArgumentTypeError
from ..._input.arrays import Nulls, as_array, as_weights
from ..._input.checks import check_design, check_target, require_labels
from ..._input.codes import coded
from ..._input.columns import with_ridge
from ..._input.distinct import MISSING, Coded
from ..._input.names import axis_of
from ..._input.options import checked_settings, with_stderr
from ..._input.scalars import as_int
from ..._input.single_columns import single_columns
from ..._input.threads import get_num_threads
from ..._input.together import gathered_rows
from ..._sources.layout import Layout
from ..._types import Array
from ..result import LstsqResult
from .fits import as_result, real_settings, require_no_negative, tables


class _Table(NamedTuple):
    real: Tables
    settings: Settings
    layout: Layout
    #: d and k.
    widths: tuple[int, int]


def _table(given: list[Any], ridge: Any, rcond: float | None, stderr: bool) -> _Table:
    """`given` is a, b and the weights, in memory."""
    settings = checked_settings(ridge=ridge, rcond=rcond, takes_ridges=True)
    a, b = as_array(given[0], "a", Nulls.AS_NAN), as_array(given[1], "b", Nulls.AS_NAN)
    weights = None if given[2] is None else as_weights(given[2])
    check_design(a.shape, None if weights is None else weights.shape)
    check_target(b.shape, len(a))
    if weights is not None:
        require_no_negative(weights)

    d, layout = a.shape[1], Layout(a.dtype, b.dtype, b.ndim == 1)
    real = tables(a, b, weights, single_columns(given[0], d, a.dtype), layout)
    settings = with_ridge(settings, ridge, d, axis_of(given[0], 1))
    settings = real_settings(with_stderr(settings, stderr, a.dtype, b.dtype), layout)
    return _Table(real, settings, layout, (d, (*b.shape, 1)[1]))


def _coded(groups: Any, table: Tables) -> Coded:
    """With unsigned codes, in which that of a missing label is beyond all the others."""
    codes, labels = coded(groups, "groups")
    if len(codes) != len(table.a):
        raise ArgumentError("groups", f"has {len(codes)} labels, but a has {len(table.a)} rows")
    is_lost = codes == MISSING
    if table.weights is not None:
        is_lost &= table.weights[:, 0] != 0
    require_labels(is_lost, "groups")
    return Coded(np.ascontiguousarray(codes, np.intp).view(np.uintp), labels)


def lstsq_grouped(
    a: Any,
    b: Any,
    groups: Any,
    *,
    weights: Any = None,
    ridge: float | ArrayLike = 0.0,
    rcond: float | None = None,
    stderr: bool = False,
) -> tuple[Array, LstsqResult]:
    """Fit each group of rows, as `lstsq` would on those rows alone.

    Parameters
    ----------
    a : array_like, shape (n, d)
    b : array_like, shape (n,) or (n, k)
    groups : array_like, shape (n,)
        A label for each row, in any order: numbers, text, dates or tuples. One may be missing only
        if its row has weight zero.
    weights, ridge, rcond
        As for `lstsq`. Each group has the whole ridge.
    stderr : bool
        As for `lstsq_batch`.

    Returns
    -------
    labels : ndarray, shape (g,)
        The distinct labels, sorted as their library sorts them: categories in their own order.
    fits : LstsqResult
        As from `lstsq_batch`, with `x` of shape (g, d) or (g, d, k). A short or deficient group has
        its solution of least norm. One with non-finite data has NaN, and the call warns once.
        One with no row of positive weight has NaN and ``converged=False``, with no warning.

    Examples
    --------
    >>> import numpy as np, sketchlsq as sq
    >>> labels, fits = sq.lstsq_grouped(np.ones((3, 1)), [1, 7, 3], ["y", "x", "y"])
    >>> labels.tolist(), fits.x.round(12).tolist()
    (['x', 'y'], [[7.0], [2.0]])
    """
    *given, groups = gathered_rows({"a": a, "b": b, "weights": weights, "groups": groups})
    table = _table(given, ridge, rcond, stderr)
    codes, labels = _coded(groups, table.real)
    solved = _bridge.solve_groups(table.real, codes, len(labels), table.settings, get_num_threads())
    shape = (len(labels), *table.widths)
    return labels, as_result(
        solved, table.layout, shape, "groups", lambda at: f"label {labels[at]}"
    )


def _as_window(window: Any) -> int | Array | None:
    if window is None:
        return None
    if np.ndim(window) == 0:
        return min(as_int(window, "window", 1), 2**62)
    firsts = np.asarray(window)
    if firsts.size and firsts.dtype.kind not in "iu":
        raise ArgumentTypeError("window", f"must hold row numbers, not {firsts.dtype}")
    if firsts.shape[1:] not in ((), (1,)):
        raise ArgumentError("window", f"must hold one row number for each row, not {firsts.shape}")
    if (firsts < 0).any():
        row = (firsts < 0).argmax()
        raise ArgumentError("window", f"must not be negative, but row {row} has {firsts[row]}")
    return np.require(firsts.ravel(), np.uintp, ["C", "A"])


def lstsq_rolling(
    a: Any,
    b: Any,
    window: int | ArrayLike | None,
    *,
    groups: Any = None,
    min_rows: int | None = None,
    weights: Any = None,
    ridge: float | ArrayLike = 0.0,
    rcond: float | None = None,
    stderr: bool = False,
) -> LstsqResult:
    """Fit the window that ends at each row, in time that does not grow with its length.

    No row is ever subtracted, so one that has left the window has no effect at all.

    Parameters
    ----------
    a : array_like, shape (n, d)
    b : array_like, shape (n,) or (n, k)
    window : int, None or array_like of shape (n,)
        Fit i uses rows up to and including i: this many, or with None all so far. An array gives
        each window's first row, and must not decrease. That allows windows by time.
    groups : array_like, shape (n,), optional
        Labels, as for `lstsq_grouped`. A window then holds the latest rows of its own group,
        wherever they stand in the table. `window` must be a number or None.
    min_rows : int, optional
        A window with fewer rows of positive weight gets NaN and ``converged=False``, with no
        warning. The default is `window` if that is a number, and else d.
    weights, ridge, rcond
        As for `lstsq`. Each window has the whole ridge.
    stderr : bool
        As for `lstsq_batch`.

    Returns
    -------
    LstsqResult
        As from `lstsq_batch`, with `x` of shape (n, d) or (n, d, k). A window with non-finite data
        has NaN, and the call warns once.

    Examples
    --------
    >>> import numpy as np, sketchlsq as sq
    >>> sq.lstsq_rolling(np.ones((4, 1)), [1e9, 1, 3, 5], 2).x.round(6).ravel().tolist()
    [nan, 500000000.5, 2.0, 4.0]
    """
    arguments = {"a": a, "b": b, "weights": weights, "window": window, "groups": groups}
    *given, window, groups = gathered_rows(arguments)
    table, window = _table(given, ridge, rcond, stderr), _as_window(window)
    if groups is not None:
        # Only a row of weight zero may lack a label. Such rows form one more group, with no fit.
        codes, labels = _coded(groups, table.real)
        groups = (
            codes if table.real.weights is None else codes.clip(max=len(labels)),
            len(labels) + 1,
        )
    least = None if min_rows is None else min(as_int(min_rows, "min_rows"), 2**62)
    solved = _bridge.solve_windows(
        table.real, window, least, groups, table.settings, get_num_threads()
    )
    shape = (len(table.real.a), *table.widths)
    return as_result(solved, table.layout, shape, "windows", lambda at: f"row {at[0]}")
