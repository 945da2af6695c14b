"""Complex data as real data, so that the real kernels serve both."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .. import _bridge
from .._types import Array


def by_parts(linear: Callable[[Any], Array], x: Any) -> Array:
    """Apply a real linear map, keeping the dtype of `x`."""
    if x.dtype.kind != "c":
        return linear(x).astype(x.dtype, copy=False)
    real = linear(x.real)
    result = np.empty_like(real, dtype=x.dtype)
    result.real, result.imag = real, linear(x.imag)
    return result


def term_units(factors: Sequence[Array]) -> Array:
    """A product of complex factors is a sum of products of their parts, times powers of i.

    Entry (p₁, p₂, …) is that power, where pₖ is 0 for factor k's real part and 1 for the other.
    """
    units = [np.array([1, 1j] if factor.dtype.kind == "c" else [1]) for factor in factors]
    return np.asarray(functools.reduce(np.multiply.outer, units))


def real_terms(factors: Sequence[Array]) -> Iterator[tuple[complex, list[Array]]]:
    """Expands what is linear in each factor into terms: a unit, and real factors."""
    for parts, unit in np.ndenumerate(term_units(factors)):
        yield unit.item(), [a.imag if p else a.real for p, a in zip(parts, factors, strict=True)]


def embed_matrix(a: Any) -> Any:
    """The real matrix that maps [Re x; Im x] to Re (a @ x) and Im (a @ x), interleaved.

    Interleaving keeps each block of rows together.
    """
    *batch, n, d = a.shape
    if not isinstance(a, np.ndarray):
        stacked = sparse.block_array([[a.real, -a.imag], [a.imag, a.real]], format="csr")
        return stacked[np.arange(2 * n).reshape(2, n).T.ravel()]
    _bridge.ensure_available(2.0 * a.nbytes)
    real = np.empty((*batch, n, 2, 2, d), a.real.dtype)
    real[..., 0, 0, :] = real[..., 1, 1, :] = a.real
    real[..., 1, 0, :] = a.imag
    np.negative(a.imag, out=real[..., 0, 1, :])
    return real.reshape(*batch, 2 * n, 2 * d)


def embed_rhs(b: Array) -> Array:
    """The right-hand sides, in the last two axes, that go with `embed_matrix`."""
    return np.stack([b.real, b.imag], axis=-2).reshape(*b.shape[:-2], 2 * b.shape[-2], b.shape[-1])


def join_halves(x: Array, axis: int) -> Array:
    """The complex array whose real and imaginary parts are the halves of `x`."""
    real, imaginary = np.split(x, 2, axis=axis)
    return np.asarray(real + 1j * imaginary)
