"""S·(B₁ ⊗ B₂ ⊗ …) as an operator, for any tensor sketch S.

Each entry of S·(x ⊗ y) is a linear function of x times one of y: directly for a sampled transform,
and after an FFT for TensorSketch. So every row is a Kronecker product. Its terms are found by
sketching one factor beside unit vectors, and dividing by the sketch of the unit vectors alone.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import fft

from .... import _bridge
from ...._linalg.implicit import ChosenRows, ImplicitRows
from ...._operators.tensor import TensorOperator
from ...._types import Array

#: Columns of a factor that are sketched at a time.
_PANEL = 8


def sketched_rows(
    sketch: TensorOperator, bases: Sequence[Array], dtype: np.dtype[Any]
) -> ImplicitRows:
    """For vectors of this dtype."""
    indices = sketch._drawn.factor_rows()
    if indices is None:
        return _Convolved(sketch, bases, dtype.kind != "c")
    return _Sampled(sketch, bases, indices)


def _terms(
    sketch: TensorOperator, bases: Sequence[Array], entries: Callable[[int, Array], Array]
) -> list[Array]:
    """`entries(i, sketched)` takes what factor i needs from some sketched columns."""
    units, terms = [np.eye(len(basis), 1) for basis in bases], []
    corner = sketch.apply_kron(*units)
    for i, basis in enumerate(bases):
        panels = np.array_split(basis, -(-basis.shape[1] // _PANEL), axis=1)
        sketched = (sketch.apply_kron(*units[:i], panel, *units[i + 1 :]) for panel in panels)
        terms.append(np.hstack([entries(i, each) for each in sketched]) / entries(i, corner))
    return terms


def _corner(sketch: TensorOperator, bases: Sequence[Array]) -> Array:
    return sketch.apply_kron(*(np.eye(len(basis), 1)[:, 0] for basis in bases))


class _Sampled:
    def __init__(
        self, sketch: TensorOperator, bases: Sequence[Array], indices: Sequence[Array]
    ) -> None:
        # Samples that share a row of a factor's transform share its term.
        distinct = [np.unique(each, return_index=True, return_inverse=True) for each in indices]
        terms = _terms(sketch, bases, lambda i, sketched: sketched[distinct[i][1]])
        self._rows = ChosenRows(terms, [inverse for _, _, inverse in distinct])
        self._corner = _corner(sketch, bases)

    def times(self, x: Array) -> Array:
        return np.asarray(self._corner * self._rows.times(x))

    def adjoint_times(self, y: Array) -> Array:
        return self._rows.adjoint_times(self._corner * y)


class _Convolved:
    """Real data needs only half of each spectrum."""

    def __init__(self, sketch: TensorOperator, bases: Sequence[Array], is_real: bool) -> None:
        self._size, self._is_real = sketch.shape[0], is_real
        self._forward: Callable[..., Array] = fft.rfft if is_real else fft.fft
        _bridge.ensure_available(96.0 * self._size * sum(basis.shape[1] for basis in bases))
        terms = _terms(sketch, bases, lambda _, sketched: self._forward(sketched, axis=0))
        self._corner = self._forward(_corner(sketch, bases))
        self._rows = ChosenRows(terms, [np.arange(len(self._corner))] * len(bases))

    def times(self, x: Array) -> Array:
        spectrum = self._corner * self._rows.times(x)
        return np.asarray(fft.irfft(spectrum, self._size) if self._is_real else fft.ifft(spectrum))

    def adjoint_times(self, y: Array) -> Array:
        spectrum = self._corner.conj() * self._forward(y) / self._size
        if not self._is_real:
            return self._rows.adjoint_times(spectrum)
        # These frequencies stand for their conjugates too.
        spectrum[1 : (self._size + 1) // 2] *= 2
        return self._rows.real_adjoint_times(spectrum)
