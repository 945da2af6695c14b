"""An exact fit that grows. The crate keeps the QR triangle of all the rows so far."""

import os
import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _bridge
from .._bridge import ReducedRows, RunningQr, Settings
from .._errors import ArgumentError, ArgumentTypeError, require_format
from .._input.arrays import Nulls, as_array
from .._input.columns import is_vector, with_ridge
from .._input.kinds import FLOAT32
from .._input.names import Axis, axis_of, warn_if_unpaired
from .._input.options import checked_settings, with_stderr
from .._input.threads import get_num_threads
from .._report import log_observer
from .._sources.base import epsilon_of
from .._sources.stream import Form, next_block
from .._types import Array
from .finish import finished
from .result import LstsqResult

_FORMAT = 2


class Accumulated(NamedTuple):
    """The rows so far. It never changes, so a step that fails leaves no trace."""

    form: Form
    qr: RunningQr

    @classmethod
    def empty(cls, form: Form) -> "Accumulated":
        _, d, k = form.layout.real_shape((0, form.cols), form.trailing)
        return cls(form, RunningQr(d, k))

    @classmethod
    def pushed(
        cls,
        earlier: "Accumulated | None",
        a: Any,
        b: Any,
        weights: Any,
        intercept: bool = False,
        frame: Any = None,
    ) -> "Accumulated":
        form, block = next_block(earlier.form if earlier else None, a, b, weights, intercept, frame)
        qr = (earlier or cls.empty(form)).qr
        return cls(form, qr.pushed(block.rows, block.is_single, get_num_threads()))

    @classmethod
    def of_reduced(cls, form: Form, reduced: ReducedRows) -> "Accumulated":
        return cls(form, cls.empty(form).qr.merged(reduced, get_num_threads()))

    def reduced(self) -> ReducedRows:
        return ReducedRows(**self.qr.reduced(get_num_threads()))

    def merged(self, other: "Accumulated") -> "Accumulated":
        form, orders = self.form.followed_by(other.form)
        layout, reduced = form.layout, other.reduced()
        if other.form.layout.real_shape((0, 1), (1,)) != layout.real_shape((0, 1), (1,)):
            raise ValueError("is real where block 0 was complex")

        # The real form of complex columns has all their real parts, and then the imaginary ones.
        places: list[int] = []
        parts = (
            ("a", form.cols, layout.growth),
            ("b", (*form.trailing, 1)[0], 1 + layout.splits_rhs),
        )
        for argument, width, count in parts:
            for _ in range(count):
                places += [len(places) + place for place in orders.get(argument, range(width))]
        even = None if reduced.even_rows is None else reduced.even_rows[:, places]
        is_rounded = [reduced.is_rounded[place] for place in places[: len(reduced.is_rounded)]]
        reduced = reduced._replace(
            rows=reduced.rows[:, places], even_rows=even, is_rounded=is_rounded
        )
        return Accumulated(form, self.qr.merged(reduced, get_num_threads()))

    def solve(self, settings: Settings) -> LstsqResult:
        layout, rows = self.form.layout, self.qr.count // self.form.layout.growth
        settings, intercept = layout.real_settings(settings), layout.intercept
        solved = _bridge.solve_running(
            self.qr,
            intercept,
            settings,
            epsilon_of(layout.b_dtype),
            get_num_threads(),
            log_observer(),
        )
        return finished(layout.restored(solved), layout.dtype, (rows, self.form.cols))

    def stored(self) -> dict[str, Any]:
        """As plain values, for a pickle."""
        form = self.form._replace(renamed=frozenset())._asdict()
        return {"form": form, "reduced": self.reduced()._asdict()}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Accumulated":
        form, reduced = Form(**stored["form"]), ReducedRows(**stored["reduced"])
        if reduced.epsilon == epsilon_of(FLOAT32) and not reduced.is_rounded:
            # Earlier releases did not look which columns of a float32 block were whole numbers.
            d = form.layout.real_shape((0, form.cols), form.trailing)[1]
            reduced = reduced._replace(is_rounded=[True] * d)
        return cls.of_reduced(form, reduced)


def _from_format_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Its form marked the float32 columns, and its reduced rows were a tuple."""
    form = dict(stored["form"])
    marks = form.pop("is_single")
    is_rounded = [] if marks is None else [*marks.tolist(), *[False] * form["intercept"]]
    rows, even_rows, count, epsilon, roots = stored["reduced"]
    reduced = ReducedRows(rows, even_rows, count, count, epsilon, roots, is_rounded, [])
    return {"form": form, "reduced": reduced._asdict()}


class StreamSolver:
    """An exact least-squares fit to rows that arrive in blocks, and are not kept.

    It can be solved at any time and then go on. It pickles in O(d²) bytes, and threads may share
    it. A call that fails or is interrupted leaves it as it was.

    Parameters
    ----------
    ridge : float or array_like of shape (d,)
        As for `lstsq`. It counts once, however many blocks and merges there are.

    Examples
    --------
    >>> import sketchlsq as sq
    >>> stream, other = sq.StreamSolver(), sq.StreamSolver()
    >>> stream.push([[1, 0], [1, 1]], [1, 3])
    >>> other.push([[1, 2]], [5])
    >>> stream.merge(other)
    >>> stream.solve().x.round(12)
    array([1., 2.])
    """

    def __init__(self, ridge: float | ArrayLike = 0.0) -> None:
        settings = checked_settings(ridge=ridge, takes_ridges=True)
        self._ridge: float | Array = settings.ridge
        if is_vector(ridge):
            self._ridge = np.array(as_array(ridge, "ridge", Nulls.AS_NAN))
            with_ridge(settings, self._ridge, self._ridge.size)
        entries = axis_of(ridge)
        self._ridge_names = (
            None if entries is None or entries.labels is None else list(entries.labels)
        )
        self._rows: Accumulated | None = None
        self._locks: dict[int, threading.Lock] = {}

    @property
    def _lock(self) -> threading.Lock:
        """Each process has its own, since a fork copies a lock but not the thread that holds it."""
        return self._locks.setdefault(os.getpid(), threading.Lock())

    def _settings(self, form: Form) -> Settings:
        return with_ridge(
            checked_settings(ridge=self._ridge, takes_ridges=True), self._ridge, form.cols
        )

    def _compare_names(self, form: Form) -> None:
        columns = {"a.columns": form.columns, "ridge": Axis.of_labels(self._ridge_names)}
        warn_if_unpaired(columns, unit="column")

    def push(self, a: Any, b: Any, weights: Any = None) -> None:
        """Add rows: a dense or sparse `a` of shape (rows, d), and `b` of (rows,) or (rows, k).

        The columns of frames are matched by name. `weights` are as for `lstsq`.
        """
        with self._lock:
            rows = Accumulated.pushed(self._rows, a, b, weights)
            if self._rows is None:
                self._settings(rows.form)
                self._compare_names(rows.form)
            self._rows = rows

    def merge(self, other: "StreamSolver") -> None:
        """Add all the rows of `other`, which must have the same ridge, and is not changed."""
        if not isinstance(other, StreamSolver):
            raise ArgumentTypeError("other", f"must be a StreamSolver, not {type(other).__name__}")
        if np.shape(other._ridge) != np.shape(self._ridge) or np.any(other._ridge != self._ridge):
            raise ArgumentError("other", f"has the ridge {other._ridge}, not {self._ridge}")
        with self._lock:
            if (theirs := other._rows) is None:
                return
            if self._rows is None:
                self._compare_names(theirs.form)
            try:
                self._rows = self._rows.merged(theirs) if self._rows else theirs
            except ValueError as error:
                raise ArgumentError("other", str(error)) from None

    def solve(self, *, stderr: bool = False) -> LstsqResult:
        """Return the fit to the rows so far, in O(d³) time. `stderr` is as for `lstsq_batch`."""
        if (rows := self._rows) is None:
            raise ValueError("nothing has been pushed, so the number of columns is unknown")
        form = rows.form
        return rows.solve(with_stderr(self._settings(form), stderr, form.a_dtype, form.b_dtype))

    def __repr__(self) -> str:
        rows = self._rows
        count = rows.qr.count // rows.form.layout.growth if rows else 0
        return f"<StreamSolver with {count} rows{f' of {rows.form.cols} columns' if rows else ''}>"

    def __getstate__(self) -> dict[str, Any]:
        rows = self._rows
        ridge = {"ridge": self._ridge, "ridge_names": self._ridge_names}
        return {"format": _FORMAT, **ridge, "rows": rows.stored() if rows else None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_format(state.get("format"), _FORMAT, "stream")
        StreamSolver.__init__(self, state["ridge"])
        self._ridge_names = state.get("ridge_names")
        if rows := state["rows"]:
            self._rows = Accumulated.restored(
                _from_format_1(rows) if state["format"] == 1 else rows
            )
