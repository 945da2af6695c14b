"""The errors of ridge regression on held-out rows: each fold in turn, or each single row.

A fold is scored on its own triangle, by the fit to the merged triangles of the others. A single row
is scored by its leverage h, in one more pass. Where 1 − h is lost to rounding, the row is held out
as a fold is. There are hardly more than d such rows, since the leverages sum to the rank.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ... import _bridge
from ..._bridge import Pass, Rows, Smoothers
from ..._errors import ArgumentError
from ..._input.observations import Observations
from ..._input.threads import get_num_threads
from ..._linalg.norms import column_norms
from ..._report import warn
from ..._types import Array
from ..passes import OpenProblem, dense_rows, matrix_of
from ..statistics.seen import require_rows
from .reduced import (
    ByFold,
    Model,
    Reduced,
    less_levels,
    merged,
    observed_places,
    pieces,
    selected,
)
from .spectrum import Centring, Spectrum

#: A column's mean, in standard deviations, from which it is subtracted before reducing.
_FAR = 1e3
#: The ‖D·x‖ ÷ ‖y‖ from which the terms of a fit cancel heavily. D has the norms of the columns.
_CANCELLING = 1e6
#: The ε·‖D·x‖ ÷ ‖r‖ that raises a sum of squares by 1%.
_NOTICEABLE = 0.1


class _Scored(NamedTuple):
    #: With a row for each penalty, and a column for each of y's.
    squares: Array
    #: The rows that those leave out: their numbers, and their weights and [x y] as given.
    numbers: Array
    weights: Array
    entries: Array


class _LeaveOneOut(Pass[_Scored]):
    def __init__(self, model: Model, smoothers: Smoothers) -> None:
        self._model, self._smoothers = model, smoothers

    def answer(self, rows: Rows, threads: int) -> _Scored:
        squares = np.zeros((self._smoothers.filters.shape[1], self._model.k))
        skipped = [np.zeros(0, np.intp)]
        for places, index in pieces(self._model, observed_places(rows)):
            piece = less_levels(self._model, selected(rows, index))
            sums, own = _bridge.leave_one_out(piece, self._smoothers, threads)
            squares += sums
            skipped.append(places[own])

        places = np.concatenate(skipped)
        left = selected(rows, places)
        weights = np.ones(len(places)) if left.weights is None else left.weights
        entries = np.hstack([dense_rows(rows, places), left.b])
        return _Scored(squares, rows.start + places, weights, entries)

    def merge(self, cols: int, answers: Iterable[_Scored], threads: int) -> _Scored:
        squares, *rows = zip(*answers, strict=True)
        return _Scored(np.sum(squares, axis=0), *map(np.concatenate, rows))


class Penalties(NamedTuple):
    """Some of the penalties, for which the data has one rank."""

    values: Array
    #: Whether columns that are dependent but for rounding to float32 count as dependent. That is so
    #: only for a penalty of 0, since any other damps the direction that rounding adds.
    allows_for_rounding: bool


class Validation:
    """It reads the rows when it is made. Its sums of squares are in `units`², one for each of y's.

    Its results have an axis over `ridges`, in their order.
    """

    def __init__(self, opened: OpenProblem, data: Observations, ridges: Array) -> None:
        design, marks = data.design, opened.layout.real_marks(data.design.is_single)
        d, k = design.shape[1], (*data.y.shape, 1)[1]
        self._opened, self._ridges = opened, ridges
        self._model = Model(d, k, design.intercept, None if marks is None else marks.tolist())
        self._read_folds()
        self.rows = self._whole.given.observed
        require_rows(self.rows, data)

        self._subspaces = {False: self._whole.least_norm_basis(self._model, False)}
        if design.intercept:
            self._model = self._model._replace(constants=self._constants())
            if (levels := self._levels()).any():
                self._model = self._model._replace(levels=levels)
                self._read_folds()

        is_plain = (ridges > 0) | (not any(self._whole.given.is_rounded))
        self._places = [np.flatnonzero(own) for own in (is_plain, ~is_plain) if own.any()]
        self._penalties = [Penalties(ridges[own], not is_plain[own[0]]) for own in self._places]
        if not is_plain.all():
            self._subspaces[True] = self._whole.least_norm_basis(self._model, True)
        rows = self._whole.matrix(self._model)
        self._spectra = [
            Spectrum(self._model, rows, self._subspaces[each.allows_for_rounding])
            for each in self._penalties
        ]
        self.units = self._spectra[0].units
        pairs = zip(self._spectra, self._penalties, strict=True)
        self._x = self._in_order((spectrum.solutions(each.values) for spectrum, each in pairs), 1)
        #: √Σwᵢ.
        self.root_weight = self._whole.given.roots[1] * self._whole.given.effective**0.5

    def _read_folds(self) -> None:
        self.folds = self._opened.run(ByFold(self._model))
        self._whole = merged(self._model, self.folds.values())

    def _constants(self) -> tuple[int, ...]:
        """The columns of x that never vary, or that the crate has left out of the subspace."""
        if (basis := self._subspaces[False][1]) is not None:
            return tuple(np.flatnonzero(~basis[: self._model.d].any(axis=1)).tolist())
        return tuple(j for j, (low, high) in enumerate(self._whole.given.ranges) if low == high)

    def _levels(self) -> Array:
        """The mean of each column of x and y that lies far from 0, and zero for the others."""
        d, rows = self._model.d, self._whole.matrix(self._model, is_even=True)
        centring = Centring(rows[:, d])
        means, spreads = centring.means(rows), column_norms(centring.centred(rows))
        is_far = np.abs(means) * (centring.root_weight / _FAR) > spreads
        is_far[list(self._model.constants)] = False
        return np.delete(np.where(is_far, means, 0.0), d)

    def _in_order(self, parts: Iterable[Array], axis: int) -> Array:
        """Joins what each of the `Penalties` has given."""
        order = np.argsort(np.concatenate(self._places))
        return np.take(np.concatenate(list(parts), axis), order, axis)

    def warn_if_terms_cancel(self, squares: Array) -> None:
        """That is, if the rounding of A·x could have changed these sums of `squares`."""
        norms, y_norms = np.split(self._spectra[0].column_norms, [self._model.unknowns])
        terms = norms[:, None, None] * self._x
        sizes = column_norms(terms.reshape(len(terms), squares.size)).reshape(squares.shape)
        is_noticed = np.finfo(float).eps * sizes > _NOTICEABLE * np.sqrt(squares) * self.units
        if (is_spoilt := (is_noticed & (sizes / _CANCELLING > y_norms)).any(axis=1)).any():
            warn(
                f"for penalties up to {self._ridges[is_spoilt].max():g}, the terms of the fit "
                "cancel so heavily that rounding may have spoilt it; centre the columns of x"
            )

    def fits(self) -> tuple[Array, Array]:
        """To all the rows: the slopes, of shape (ridges, d, k), and the intercepts."""
        model, x = self._model, self._x
        slopes = x[: model.d]
        intercepts = x[model.d] if model.intercept else np.zeros(x.shape[1:])
        if model.levels is not None:
            levels, y_levels = np.split(model.levels, [model.d])
            intercepts = intercepts + (y_levels - np.tensordot(levels, slopes, 1))
        return np.ascontiguousarray(slopes.swapaxes(0, 1)), intercepts

    def squares_of_folds(self) -> Array:
        """Of shape (folds, ridges, k), for the folds that have a row of positive weight."""
        if len(self.folds) < 2:
            raise ArgumentError("folds", "must give at least two folds a row of positive weight")
        nothing = merged(self._model, [])
        return np.array(list(self._each_fold(nothing, list(self.folds.values()))))

    def _each_fold(self, others: Reduced, folds: list[Reduced]) -> Iterator[Array]:
        """By halves, so that f folds take f·log f merges."""
        if len(folds) == 1:
            yield self._in_order((self._score(others, folds[0], it) for it in self._penalties), 0)
            return
        first, second = folds[: len(folds) // 2], folds[len(folds) // 2 :]
        yield from self._each_fold(merged(self._model, [others, *second]), first)
        yield from self._each_fold(merged(self._model, [others, *first]), second)

    def _score(self, fitted: Reduced, held_out: Reduced, penalties: Penalties) -> Array:
        model = self._model
        subspace = fitted.least_norm_basis(model, penalties.allows_for_rounding)
        x = Spectrum(model, fitted.matrix(model), subspace).solutions(penalties.values)
        a, y = np.hsplit(held_out.matrix(model), [model.unknowns])
        return self._sums(y[:, None] - np.tensordot(a, x, 1))

    def _sums(self, residuals: Array) -> Array:
        return np.asarray(np.square(residuals / self.units).sum(axis=0))

    def squares_of_rows(self) -> Array:
        """Of shape (ridges, k), for leaving out one row at a time."""
        if self.rows < 2:
            raise ArgumentError("x", "needs two rows of positive weight, to leave one out")
        pairs = zip(self._spectra, self._penalties, strict=True)
        return self._in_order((self._leave_one_out(*pair) for pair in pairs), 0)

    def _leave_one_out(self, spectrum: Spectrum, penalties: Penalties) -> Array:
        model, smoothers = self._model, spectrum.smoothers(penalties.values, self.units)
        squares, numbers, weights, entries = self._opened.run(_LeaveOneOut(model, smoothers))
        if not len(numbers):
            return squares
        order = np.argsort(numbers)
        x, y = np.hsplit(entries[order], [model.d])
        skipped = Rows(x, y, weights[order], model.intercept)
        others = {} if len(numbers) == self.rows else self._opened.run(ByFold(model, numbers))
        return squares + self._each_row(merged(model, others.values()), skipped, penalties)

    def _each_row(self, others: Reduced, rows: Rows, penalties: Penalties) -> Array:
        """By halves, until each row of a part is needed for the rank, or there is only one."""
        model, count, threads = self._model, len(rows.b), get_num_threads()
        if count == 1:
            return self._score(others, Reduced.of(model, rows, threads), penalties)

        subspace = self._subspaces[penalties.allows_for_rounding]
        if others.least_norm_basis(model, penalties.allows_for_rounding)[0] + count == subspace[0]:
            own = less_levels(model, rows)
            assert own.weights is not None
            columns = [matrix_of(own), np.ones((count, int(model.intercept))), own.b]
            weighted = np.hstack(columns) * np.sqrt(own.weights)[:, None]
            spectrum = Spectrum(model, np.vstack([others.matrix(model), weighted]), subspace)
            residuals = spectrum.residuals_of_needed_rows(count, penalties.values)
            if residuals is not None:
                return self._sums(residuals)

        halves = [selected(rows, slice(count // 2)), selected(rows, slice(count // 2, None))]
        first, second = (
            self._each_row(
                merged(model, [others, Reduced.of(model, rest, threads)]), own, penalties
            )
            for own, rest in (halves, halves[::-1])
        )
        return first + second
