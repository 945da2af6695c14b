"""O(d) rows that stand for some rows of [x 1 y], and the pass that finds them for each fold.

A column that lies far from 0 loses digits beside the intercept. So its mean, its *level*, is first
subtracted, which changes no coefficient but the intercept. The rank is still decided on the columns
as they were given, since that is where their rounding errors are relative.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ... import _bridge
from ..._bridge import Columns, Pass, Read, ReducedRows, Request, Rows, RunningQr
from ..._errors import ArgumentError
from ..._input.checks import require_labels
from ..._input.sparse import compressed
from ..._input.threads import get_num_threads
from ..._types import Array
from ..passes import matrix_of

#: Entries of x that are copied at once.
_PIECE = 2**22


class Model(NamedTuple):
    #: The columns of x, and of y.
    d: int
    k: int
    intercept: bool
    #: Marks the columns of [x 1] that were in single precision.
    is_single: list[bool] | None
    #: One for each column of x and of y, if any is not zero.
    levels: Array | None = None
    #: The columns of x that only repeat the intercept. Their coefficients are zero.
    constants: tuple[int, ...] = ()

    @property
    def unknowns(self) -> int:
        return self.d + self.intercept


class Reduced(NamedTuple):
    """It pickles, for a cluster's workers."""

    given: ReducedRows
    #: The same rows less their levels, if there are any.
    shifted: ReducedRows | None

    @classmethod
    def of(cls, model: Model, rows: Rows, threads: int) -> "Reduced":
        given = _bridge.compress_for_merging(rows, model.is_single, threads)
        if model.levels is None:
            return cls(given, None)
        return cls(given, _bridge.compress_for_merging(less_levels(model, rows), None, threads))

    def matrix(self, model: Model, is_even: bool = False) -> Array:
        """The weighted [x 1 y] less its levels. With `is_even`, each weight counts as 1."""
        reduced = self.shifted or self.given
        rows = reduced.even_rows if is_even and reduced.even_rows is not None else reduced.rows
        if not reduced.ranges:
            return rows
        # The crate has subtracted the least entry of each column that was all but constant here.
        least = np.nan_to_num(np.array(reduced.ranges)[:, 0], neginf=0.0)
        return np.asarray(rows + np.outer(rows[:, model.d], np.pad(least, (0, 1 + model.k))))

    def least_norm_basis(self, model: Model, allows_for_rounding: bool) -> tuple[int, Array | None]:
        """The crate's function of that name."""
        threads = get_num_threads()
        qr = RunningQr(model.unknowns, model.k).merged(self.given, threads)
        return qr.least_norm_basis(model.intercept, allows_for_rounding, threads)


class Merger:
    """Takes `Reduced` rows one after another, and merges them in a balanced tree."""

    def __init__(self, model: Model, threads: int) -> None:
        self._threads = threads
        self._given = self._shifted = RunningQr(model.unknowns, model.k)
        self._has_levels = model.levels is not None

    def add(self, part: Reduced) -> None:
        self._given = self._given.merged(part.given, self._threads)
        if part.shifted is not None:
            self._shifted = self._shifted.merged(part.shifted, self._threads)

    def total(self) -> Reduced:
        shifted = ReducedRows(**self._shifted.reduced(self._threads)) if self._has_levels else None
        return Reduced(ReducedRows(**self._given.reduced(self._threads)), shifted)


def merged(model: Model, parts: Iterable[Reduced]) -> Reduced:
    merger = Merger(model, get_num_threads())
    for part in parts:
        merger.add(part)
    return merger.total()


def _with_matrix(rows: Rows, a: Any) -> Rows:
    return rows._replace(a=a if isinstance(a, np.ndarray) else compressed(a))


def selected(rows: Rows, places: Array | slice) -> Rows:
    weights = None if rows.weights is None else rows.weights[places]
    return _with_matrix(rows._replace(b=rows.b[places], weights=weights), matrix_of(rows)[places])


def less_levels(model: Model, rows: Rows) -> Rows:
    if model.levels is None:
        return rows
    a, (levels, y_levels) = matrix_of(rows), np.split(model.levels, [model.d])
    if isinstance(a, np.ndarray):
        a = a - levels if levels.any() else a
    else:
        # A column that lies far from 0 has almost no zeros, so this adds few entries.
        ones = sparse.csr_array(np.ones((a.shape[0], 1)))
        a = a.astype(np.float64) - ones @ sparse.csr_array(levels[None])
    return _with_matrix(rows._replace(b=rows.b - y_levels), a)


def pieces(model: Model, places: Array) -> Iterator[tuple[Array, Array | slice]]:
    """Increasing `places`, in parts that are cheap to copy. Each comes with the way to index it."""
    is_run = len(places) > 0 and places[-1] - places[0] == len(places) - 1
    # A run of rows needs no copy, unless it has levels.
    is_whole = is_run and model.levels is None
    step = len(places) if is_whole else max(_PIECE // model.unknowns, 8 * model.unknowns)
    for start in range(0, len(places), step):
        own = places[start : start + step]
        yield own, slice(own[0], own[-1] + 1) if is_run else own


def observed_places(rows: Rows) -> Array:
    """Those of the rows of positive weight."""
    if rows.weights is None:
        return np.arange(len(rows.b))
    _bridge.check_weights(rows.weights, rows.start)
    return np.flatnonzero(rows.weights)


class ByFold(Pass[dict[int, Reduced]]):
    """The rows of each fold, whose code is in the column of b after y. With none, all are fold 0.

    The rows whose numbers are in the sorted `left_out` are in no fold.
    """

    def __init__(self, model: Model, left_out: Array | None = None) -> None:
        self._model, self._left_out = model, left_out

    def answer(self, rows: Rows, threads: int) -> dict[int, Reduced]:
        model, places = self._model, observed_places(rows)
        if self._left_out is not None:
            places = places[~np.isin(places + rows.start, self._left_out)]
        codes, rows = rows.b[:, model.k :], rows._replace(b=rows.b[:, : model.k])

        folds = [(0, places)] if len(places) else []
        if codes.shape[1] and len(places):
            is_seen = rows.weights is None or rows.weights > 0
            require_labels(np.isnan(codes[:, 0]) & is_seen, "folds", rows.start)
            places = places[np.argsort(codes[places, 0], kind="stable")]
            starts = np.flatnonzero(np.diff(codes[places, 0])) + 1
            folds = [(int(codes[own[0], 0]), own) for own in np.split(places, starts)]

        parts = (
            {fold: Reduced.of(model, selected(rows, index), threads)}
            for fold, own in folds
            for _, index in pieces(model, own)
        )
        try:
            return self.merge(model.unknowns, parts, threads)
        except ArgumentError:
            # That error numbers the rows of a piece. This one names the caller's row.
            Read(Request.Magnitudes(Columns.All)).answer(rows, threads)
            raise

    def merge(
        self, cols: int, answers: Iterable[dict[int, Reduced]], threads: int
    ) -> dict[int, Reduced]:
        mergers: dict[int, Merger] = {}
        for answer in answers:
            for fold, part in answer.items():
                if fold not in mergers:
                    mergers[fold] = Merger(self._model, threads)
                mergers[fold].add(part)
        return {fold: mergers.pop(fold).total() for fold in sorted(mergers)}
