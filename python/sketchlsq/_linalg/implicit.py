"""Rows of a Kronecker product that are never formed, as operators on one vector."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from .. import _bridge
from .._input.threads import get_num_threads
from .._types import Array
from .complex import by_parts, term_units
from .modes import adjoints, multiply_axes


class ImplicitRows(Protocol):
    def times(self, x: Array) -> Array: ...

    def adjoint_times(self, y: Array) -> Array: ...


class AllRows:
    def __init__(self, factors: Sequence[Array]) -> None:
        self._factors, self._adjoints = factors, adjoints(factors)
        self._dims, self._widths = zip(*(factor.shape for factor in factors), strict=True)

    def times(self, x: Array) -> Array:
        return multiply_axes(self._factors, x.reshape(*self._widths, 1)).ravel()

    def adjoint_times(self, y: Array) -> Array:
        return multiply_axes(self._adjoints, y.reshape(*self._dims, 1)).ravel()


class ChosenRows:
    """Row k is made of row ``indices[i][k]`` of each factor i. Sorted rows are the fastest.

    A complex row is a sum of real ones, each times a power of i. Those that differ only in the last
    factor are set side by side, so that they share their products with the others.
    """

    def __init__(self, factors: Sequence[Array], indices: Sequence[Array]) -> None:
        units = term_units(factors)
        parts = np.indices(units.shape).reshape(units.ndim, -1, 1, units.shape[-1])
        self._units = units.reshape(parts.shape[1:])

        stacks, places = [], []
        for factor, index, part in zip(factors, indices, parts, strict=True):
            # Only the rows in use are handed over.
            used = np.bincount(index) > 0
            rows, place = factor[: len(used)][used], (used.cumsum() - 1)[index]
            if rows.dtype.kind == "c":
                rows, place = np.hstack([rows.real, rows.imag]), 2 * place
            stacks.append(rows.reshape(-1, factor.shape[1]).T)
            places.append((place[:, None] + part).astype(np.uintp).ravel())
        self._rows = _bridge.SampledRows(stacks, places)

    def times(self, x: Array) -> Array:
        terms = _apply(self._rows.times, x)
        if self._units.size == 1:
            return terms
        units = self._units[:, 0]
        terms = terms.reshape(len(units), -1, units.shape[1])
        return np.asarray(sum(unit * terms[i, :, j] for (i, j), unit in np.ndenumerate(units)))

    def adjoint_times(self, y: Array) -> Array:
        return _apply(self._rows.transpose_times, self._terms(y))

    def real_adjoint_times(self, y: Array) -> Array:
        """The real part of `adjoint_times`, in half the time."""
        return _apply(self._rows.transpose_times, self._terms(y).real)

    def _terms(self, y: Array) -> Array:
        return y if self._units.size == 1 else (self._units.conj() * y[:, None]).ravel()


def _apply(kernel: Callable[[Array, int], Array], x: Array) -> Array:
    return by_parts(lambda part: kernel(np.ascontiguousarray(part), get_num_threads()), x)
