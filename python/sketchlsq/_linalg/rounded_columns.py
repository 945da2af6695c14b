"""Dependences among columns that hold only up to the rounding of those stored in float32.

Let E mark those columns of the scaled A. If A·z = 0 before they were rounded, then afterwards
‖A·z‖ ≤ 2·ε₃₂·‖E·z‖. So pivoted QR takes the other columns first, at double precision, and tests
what they leave of the rounded ones against that bound.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .. import _bridge
from .._threads import get_num_threads
from .._types import Array
from .norms import column_norms, nonzero

#: The most that rounding to float32 can raise a zero σᵢ/σ₁ to.
SINGLE_ROUNDING = 2 * float(np.finfo(np.float32).eps)
#: The same for the errors of a triangle in float64.
_TRIANGLE_ROUNDING = 1e-12


class Dependence(NamedTuple):
    kept: Array
    dependent: Array

    def made_exact(self, a: Array) -> Array:
        """A copy of `a` with each dependent column replaced by its least-squares fit."""
        exact = np.array(a, np.float64)
        if len(self.dependent):
            kept = exact[:, self.kept]
            basis = np.linalg.qr(kept / nonzero(column_norms(kept)))[0]
            exact[:, self.dependent] = basis @ (basis.T @ exact[:, self.dependent])
        return exact


def find_dependence(r: Array, is_single: Array) -> Dependence:
    """From any `r` that has the Gram matrix of A, and no fewer rows than columns."""
    norms, threads = nonzero(column_norms(r)), get_num_threads()
    doubles, singles = np.flatnonzero(~is_single), np.flatnonzero(is_single)
    scaled = r / norms

    first, order = _bridge.pivoted_qr(scaled[:, np.r_[doubles, singles]], len(doubles), 0, threads)
    rank = _leading(np.abs(np.diagonal(first)[: len(doubles)]) > _TRIANGLE_ROUNDING)
    kept = doubles[np.array(order[:rank], int)]

    # Column k of the inverse is the z for pivot k, divided by ‖A·z‖.
    second, order = _bridge.pivoted_qr(first[rank:, len(doubles) :], len(singles), 0, threads)
    rank = _leading(np.abs(np.diagonal(second)) > SINGLE_ROUNDING)
    if rank:
        inverse = linalg.solve_triangular(second[:rank, :rank], np.eye(rank))
        rank = _leading(column_norms(inverse) * SINGLE_ROUNDING < 1)
    kept = np.r_[kept, singles[np.array(order[:rank], int)]]
    return Dependence(kept, np.setdiff1d(np.arange(len(norms)), kept))


def _leading(passes: Array) -> int:
    """How many pass before the first that does not."""
    return int(np.argmin(np.r_[passes, False]))


def without_rounding(a: Array, is_single: Array | None) -> Array:
    """A small matrix with such dependences made exact. It is `a` itself if it has none."""
    if is_single is None or a.ndim != 2 or a.dtype.kind == "c" or not np.isfinite(a).all():
        return a
    if len(a) < a.shape[1]:
        return a
    found = find_dependence(
        np.asarray(np.linalg.qr(a, mode="r")), is_single & ~are_whole_numbers(a)
    )
    return found.made_exact(a) if is_single[found.dependent].any() else a


def are_whole_numbers(values: Array) -> Array:
    """Marks the columns that float32 holds exactly, and so has not rounded. NaN counts as whole."""
    is_rounded = (np.abs(values) >= 2**24) | (np.abs(values - np.rint(values)) > 0)
    return np.asarray(~is_rounded.any(axis=0))
