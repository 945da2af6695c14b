"""Test problems, and answers that owe nothing to sketchlsq."""

import mpmath
import numpy as np
from numpy.linalg import norm

#: Every way of asking for full precision.
EXACT_METHODS = ["auto", "precondition", "direct"]


def conditioned(rng, n, d, cond, residual):
    """A of norm 1 and this condition, and b whose optimum has ‖x‖ = 1 and this residual."""
    basis = np.linalg.qr(rng.standard_normal((n, d + 1)))[0]
    rotation = np.linalg.qr(rng.standard_normal((d, d)))[0]
    a = (basis[:, :d] * np.geomspace(1, 1 / cond, d)) @ rotation
    x = rng.standard_normal(d)
    return a, a @ (x / norm(x)) + residual * basis[:, d]


def family(rng, name, n, d):
    a = rng.standard_normal((n, d))
    if name == "heavy":
        a /= np.abs(rng.standard_normal((n, 1)))
    elif name == "identity":
        a = np.eye(n, d)
    elif name == "spikes":
        a[rng.choice(n, d, replace=False)] *= 1e4
    noise = rng.standard_normal(n)
    return a, a @ rng.standard_normal(d) + noise / norm(noise)


FAMILIES = ["gaussian", "heavy", "identity", "spikes"]


def backward_error(a, b, x):
    """Karlson and Waldén's estimate from a true SVD, with the residual in extended precision."""
    wide = a.astype(np.longdouble)
    r = b - wide @ x
    _, s, vt = np.linalg.svd(a, full_matrices=False)
    omega = float(norm(r)) / norm(x)
    return norm(vt @ (r @ wide).astype(float) / np.hypot(s, omega)) / (norm(x) * norm(s))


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
