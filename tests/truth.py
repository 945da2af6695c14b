"""Answers and error measures that are computed without sketchlsq."""

import functools
import math

import mpmath
import numpy as np
from numpy.linalg import norm

#: Every way of asking for full precision.
EXACT_METHODS = ["auto", "precondition", "direct"]


def exact_product(a, b):
    """The product of real arrays, rounded, and its error, by Dekker's splitting (1971)."""
    (a, a_power), (b, b_power) = np.frexp(np.asarray(a, float)), np.frexp(np.asarray(b, float))
    a_high, b_high = (np.rint(each * 2.0**26) / 2.0**26 for each in (a, b))
    a_low, b_low, product = a - a_high, b - b_high, a * b
    error = a_high * b_high - product + a_high * b_low + a_low * b_high + a_low * b_low
    return np.ldexp(product, a_power + b_power), np.ldexp(error, a_power + b_power)


def doubled_residual(a, b, x):
    """b − a·x for real vectors b and x, as the sum of two floats, on any platform."""
    terms, errors = exact_product(a.T, -np.asarray(x)[:, None])
    terms, low = np.vstack([terms, b]), errors.sum(axis=0)
    while len(terms) > 1:
        # Knuth's two-sum, of pairs of terms.
        half = len(terms) // 2
        left, right = terms[:half], terms[half : 2 * half]
        sums = left + right
        taken = sums - left
        low += ((left - (sums - taken)) + (right - taken)).sum(axis=0)
        terms = np.vstack([sums, terms[2 * half :]])
    high = terms[0] + low
    return high, low - (high - terms[0])


def gradient(a, b, x):
    """The residual r, and aᵀr, each right to its last bits."""
    high, low = doubled_residual(a, b, x)
    return high, doubled_residual(a.T, low @ a, -high)[0]


def backward_error(a, b, x):
    """Karlson and Waldén's estimate from a true SVD, with the residual in doubled precision."""
    r, g = gradient(a, b, x)
    _, s, vt = np.linalg.svd(a, full_matrices=False)
    omega = float(norm(r)) / norm(x)
    return norm(vt @ g / np.hypot(s, omega)) / (norm(x) * norm(s))


def reference(a, b, weights=None, ridge=0.0, rcond=1e-11):
    """LAPACK's minimum-norm solution, the root of its objective, and the rank."""
    dtype = np.result_type(a, b, np.float64)
    a, b = np.asarray(a, dtype), np.asarray(b, dtype)
    if weights is not None:
        root = np.sqrt(weights)
        a, b = (a.T * root).T, (b.T * root).T
    if ridge:
        a = np.vstack([a, np.sqrt(ridge) * np.eye(a.shape[1])])
        b = np.concatenate([b, np.zeros((a.shape[1], *b.shape[1:]))])
    x, _, rank, _ = np.linalg.lstsq(a, b, rcond=rcond)
    return x, norm(a @ x - b, axis=0), rank


def extended(a, b):
    """The solution for a full-rank A, from the normal equations in 80 digits."""
    with mpmath.workdps(80):
        a, b = mpmath.matrix(a.tolist()), mpmath.matrix(b.tolist())
        return np.array(mpmath.lu_solve(a.T * a, a.T * b).tolist(), dtype=float).ravel()


def assert_close(actual, expected, tolerance=1e-11):
    """Equal shapes, and a small error relative to the whole of `expected`."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    error, size = (np.abs(v).max(initial=0) for v in (actual - expected, expected))
    assert error <= tolerance * size, f"error {error:.2e} beside {size:.2e}"


def true_residual(a, b, x, weights=None, ridge=0.0):
    """The square root of the objective at x, with the residual in doubled precision."""
    a, b, x = map(np.asarray, (a, b, x))
    if any(map(np.iscomplexobj, (a, b, x))):
        a = np.block([[a.real, -a.imag], [a.imag, a.real]])
        b, x = (np.r_[each.real, each.imag] for each in (b, x))
        weights = None if weights is None else np.r_[weights, weights]
    r = doubled_residual(a, b, x)[0] * (1 if weights is None else np.sqrt(weights))
    return math.hypot(*r, *(math.sqrt(ridge) * x.astype(float)))


class NumpysBest:
    """The better of NumPy's fits with and without scaled columns, each rounded to the dtype."""

    def __init__(self, a, b, weights=None, ridge=0.0):
        self._problem, dtype = (a, b, weights, ridge), np.result_type(a, b)
        roots = np.ones(len(b)) if weights is None else np.sqrt(weights)
        rows, rhs = a * roots[:, None], b * roots
        if ridge:
            rows = np.vstack([np.sqrt(ridge) * np.eye(a.shape[1]), rows])
            rhs = np.r_[np.zeros(a.shape[1]), rhs]
        lengths = norm(rows, axis=0) + (norm(rows, axis=0) == 0)
        self._lengths, self._scaled, self._rhs = lengths, rows / lengths, rhs
        fits = [np.linalg.lstsq(rows / by, rhs)[0] / by for by in (1, lengths)]
        self.residual, x = min(
            ((true_residual(a, b, x.astype(dtype), weights, ridge), x) for x in fits),
            key=lambda fit: fit[0],
        )
        #: A bound on ‖A·δx‖, where δx is the error of rounding NumPy's x to the dtype.
        self._worst_rounding = np.abs(lengths * x).sum() * np.finfo(dtype).eps / 2
        #: A few roundings of b and of the terms of A·x, or in float64 a perfect fit.
        self.rounding = max(4 * np.finfo(dtype).eps, 3e-11) * norm(rhs) + 2**-51 * norm(lengths * x)

    @functools.cached_property
    def _resolved(self):
        """The rank, κ and the solution in scaled columns, if the spectrum has a clear gap."""
        left, values, right = np.linalg.svd(self._scaled, full_matrices=False)
        epsilon = np.finfo(self._problem[0].dtype).eps
        rank = int((values > 1e3 * epsilon * values[0]).sum())
        if rank < len(values) and values[rank] > 1e-15 * values[0]:
            return None
        scaled_x = right[:rank].conj().T @ (left[:, :rank].conj().T @ self._rhs / values[:rank])
        return rank, values[0] / values[rank - 1], scaled_x

    def check(self, fit, allowed=1.02, roundings=0.0, is_exact=False):
        """`roundings` excuses an error of that multiple of ‖D·x‖, for the column norms D."""
        a, b, weights, ridge = self._problem
        true = true_residual(a, b, fit.x, weights, ridge)
        excused = roundings * norm(self._lengths * fit.x)
        limit = allowed * self.residual + self.rounding + excused
        is_single = np.finfo(fit.x.dtype).bits == 32
        if is_single and (fit.residual_bound or 1) > 1 and (fit.rank or np.inf) < a.shape[1]:
            # Of the many optimal x, NumPy's may happen to round better, though not four times so.
            limit = min(np.hypot(limit, self._worst_rounding), 4 * limit)
        assert true <= limit
        assert fit.converged is None or fit.converged
        if fit.residual_norm is not None:
            assert abs(fit.residual_norm - true) <= 0.02 * true + self.rounding / 100 + excused
        if self._resolved:
            self._check_resolved(fit, true, excused, is_exact)

    def _check_resolved(self, fit, true, excused, is_exact):
        """With the rank beyond doubt, the optimum is known, and more can be asked."""
        (rank, cond, scaled_x), (a, b, weights, ridge) = self._resolved, self._problem
        double, own = np.finfo(float).eps, np.finfo(fit.x.dtype).eps
        optimum = true_residual(a, b, scaled_x / self._lengths, weights, ridge)
        noise = 16 * own * norm(self._lengths * fit.x)
        floor = self.rounding + excused

        if fit.rank is not None and weights is None and not ridge:
            assert fit.rank == rank
        if fit.residual_bound is not None:
            # The bound is for a backward-stable x, whose own error adds in quadrature.
            attainable = np.hypot(optimum, noise * double / own)
            assert true <= (fit.residual_bound + 2e-4) * attainable + floor
        if is_exact:
            assert true <= np.hypot(optimum, noise) * (1 + 1e-7) + floor
        if is_exact and rank == a.shape[1]:
            # Wedin's bound, and the rounding of x.
            wedin = cond * (norm(scaled_x) + norm(self._rhs) + cond * optimum)
            error = norm(self._lengths * fit.x - scaled_x)
            assert error <= 300 * double * wedin + 4 * own * cond * norm(scaled_x) + cond * excused
