"""The fit for every penalty λ, from one SVD of the centred rows: X = U·Σ·Vᵀ.

The coefficients are V·Σ⁻¹·F·Uᵀy, where the *filter factors* F are σⱼ² ÷ (σⱼ² + λ) (Golub, Heath and
Wahba, *Generalized cross-validation as a method for choosing a good ridge parameter*, 1979). The
crate decides the rank, and V lies in its subspace of least norm. The SVD has a small relative error
even if the columns differ widely in scale.
"""

import numpy as np

from ... import _bridge
from ..._bridge import Smoothers
from ..._input.threads import get_num_threads
from ..._linalg.norms import column_norms, nonzero
from ..._types import Array
from .reduced import Model

#: A leverage has an error of about ε·κ. So 1 − h keeps eight digits down to this multiple of κ.
_SLACK = 1e-7
#: The range of that limit. Leverages sum to the rank, so hardly more than d rows fall below it.
_SLACK_RANGE = (1e-6, 1e-2)
#: U's entries have an error of about ε. So a sum of their squares keeps eight digits down to this.
_LEAST_SQUARES = 1e-15


class Centring:
    """The Householder reflection that takes the intercept's column to its largest entry.

    The other rows are then centred. Unlike subtracting means, it keeps the digits of light rows
    beside a heavy one (Powell and Reid, 1969).
    """

    def __init__(self, ones: Array) -> None:
        self.root_weight, self._pivot = float(column_norms(ones)), int(np.abs(ones).argmax())
        self._unit = ones / self.root_weight
        self._v = self._unit.copy()
        self._v[self._pivot] += np.sign(ones[self._pivot])

    def means(self, rows: Array) -> Array:
        return np.asarray(np.einsum("i,ij->j", self._unit, rows) / self.root_weight)

    def _reflected(self, rows: Array) -> Array:
        along = np.einsum("i,ij->j", self._v, rows) / abs(self._v[self._pivot])
        return np.asarray(rows - np.outer(self._v, along))

    def centred(self, rows: Array) -> Array:
        return np.delete(self._reflected(rows), self._pivot, axis=0)

    def restored(self, centred: Array) -> Array:
        """Back to one row for each of the original ones."""
        return self._reflected(np.insert(centred, self._pivot, 0.0, axis=0))


def _svd(x: Array) -> tuple[Array, Array, Array]:
    """U, the singular values and V."""
    if x.shape[0] > x.shape[1]:
        v, values, u = _svd(x.T)
        return u, values, v
    # Pivoted QR is stable row by row if the largest rows come first (Cox and Higham, 1998).
    order = np.argsort(-column_norms(x.T), kind="stable")
    exponent = np.frexp(np.abs(x).max(initial=0.0))[1]
    u, found, v = _bridge.graded_svd(np.ldexp(x[order], -exponent), get_num_threads())
    return u[np.argsort(order)], np.ldexp(found, exponent), v


def _orthonormal(basis: Array) -> Array:
    """Of the same span. Unlike Householder's Q, it keeps the exact zeros of unrelated columns."""
    basis = basis[:, basis.any(axis=0)]
    basis = basis / np.abs(basis).max(axis=0, initial=0.0)
    return np.asarray(basis @ np.linalg.inv(np.linalg.cholesky(basis.T @ basis)).T)


class Spectrum:
    """`rows` stand for the weighted [x 1 y]. `subspace` is their `Reduced.least_norm_basis`."""

    def __init__(self, model: Model, rows: Array, subspace: tuple[int, Array | None]) -> None:
        (self.rank, basis), d = subspace, model.d
        self._model, self._centring = model, Centring(rows[:, d]) if model.intercept else None
        #: Of [x 1 y].
        self.column_norms = column_norms(rows)
        self._means = np.zeros(rows.shape[1])
        if self._centring is not None:
            self._means, rows = self._centring.means(rows), self._centring.centred(rows)

        x, y = rows[:, :d], rows[:, model.unknowns :]
        if model.constants:
            x = x * ~np.isin(np.arange(d), model.constants)
        basis = None if basis is None else _orthonormal(basis[:d])
        u, values, v = _svd(x if basis is None else x @ basis)
        kept = slice(min(self.rank - model.intercept, int(np.count_nonzero(values))))
        self._u, self._values = u[:, kept], values[kept]
        self._v = v[:, kept] if basis is None else basis @ v[:, kept]
        self._v[list(model.constants)] = 0
        self._coordinates = np.einsum("ij,il->jl", self._u, y)
        #: The norm of each centred column of y, or 1.
        self.units = nonzero(column_norms(y))

    def _hypotenuses(self, ridges: Array) -> Array:
        """√(σⱼ² + λ), with a row for each j."""
        return np.asarray(np.hypot(self._values[:, None], np.sqrt(ridges)))

    def solutions(self, ridges: Array) -> Array:
        """Of shape (unknowns, ridges, k), for x and y less their levels."""
        model, hypotenuses = self._model, self._hypotenuses(ridges)[:, :, None]
        terms = (
            self._values[:, None, None] / hypotenuses * (self._coordinates[:, None] / hypotenuses)
        )
        slopes = np.tensordot(self._v, terms, 1)
        if not model.intercept:
            return slopes
        x_means, y_means = self._means[: model.d], self._means[model.unknowns :]
        return np.concatenate([slopes, [y_means - np.tensordot(x_means, slopes, 1)]])

    def smoothers(self, ridges: Array, units: Array) -> Smoothers:
        """An intercept is one more direction, which no penalty shrinks."""
        model, coordinates = self._model, self._coordinates
        projection = self._v / self._values
        filters = (self._values[:, None] / self._hypotenuses(ridges)) ** 2
        if self._centring is not None:
            root_weight = self._centring.root_weight
            offsets = -np.einsum("i,ij->j", self._means[: model.d], projection)
            projection = np.block(
                [[projection, np.zeros((model.d, 1))], [offsets, 1 / root_weight]]
            )
            filters = np.vstack([filters, np.ones(len(ridges))])
            coordinates = np.vstack([coordinates, root_weight * self._means[model.unknowns :]])

        scaled = (
            self.column_norms[: model.unknowns, None] * projection * np.sqrt(filters.max(axis=1))
        )
        least_slack = np.clip(_SLACK * column_norms(scaled).max(initial=0.0), *_SLACK_RANGE)
        return Smoothers(projection, filters, coordinates, units.tolist(), float(least_slack))

    def residuals_of_needed_rows(self, count: int, ridges: Array) -> Array | None:
        """The weighted leave-one-out residuals of the last `count` rows, without any of which the
        rank would fall. They have the shape (count, ridges, k).

        For such a row, r = λ·Σⱼ uⱼ·(Uᵀy)ⱼ ÷ (σⱼ² + λ) and 1 − h = λ·Σⱼ uⱼ² ÷ (σⱼ² + λ). Their ratio
        has no cancellation, and at λ = 0 it belongs to the solution of least norm. It is None if
        some row's second sum is lost to rounding, as for a row with one huge entry.
        """
        u = self._u if self._centring is None else self._centring.restored(self._u)
        u, hypotenuses = u[len(u) - count :], self._hypotenuses(ridges)
        shares = (hypotenuses.min(axis=0) / hypotenuses) ** 2
        if (slacks := u**2 @ shares).min() < _LEAST_SQUARES:
            return None
        residuals = np.tensordot(u, shares[:, :, None] * self._coordinates[:, None], 1)
        return np.asarray(residuals / slacks[:, :, None])
