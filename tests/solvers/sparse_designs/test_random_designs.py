"""Random regression designs, built from the terms of a model formula, against LAPACK.

Each is some independent regions of one panel, and columns that all regions share. Its columns and
rows are shuffled. The dense fallback would hide a failure at this size, so the route is asserted.
"""

from typing import NamedTuple

import numpy as np
import pytest
import sketchlsq as sq
from numpy.linalg import norm
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from truth import true_residual


def indicator(codes, values=1.0):
    codes = np.unique(codes, return_inverse=True)[1]
    return values * np.eye(codes.max() + 1)[codes].T


def terms(rng, n, is_single):
    """The columns of each term, as rows. The first term is always in the model."""
    person, period = rng.integers(560, size=n), rng.integers(12, size=n)
    region, x = person % rng.choice([1, 7]), rng.standard_normal((3, n))
    firm = np.where(rng.random(n) < 0.06, rng.integers(60, size=n), person // 10)
    # The squared condition of a date would leave float32 nothing to fit with.
    year = period + (0.0 if is_single else rng.choice([0.0, 2010.0, 20240101.0]))
    return [
        indicator(person),
        indicator(firm),
        indicator(region * 20 + rng.integers(20, size=n)),
        indicator(person // 40),
        indicator(region * 12 + period),
        indicator(person // 4, year),
        indicator(person // 4, 2.0 ** rng.integers(-3, 4, 140)[person // 4]),
        rng.random((90, n)) * (rng.random((90, n)) < 0.02),
        np.ones((1, n)),
        x * 2.0 ** rng.integers(-12, 12, (3, 1)),
        np.array([period**2.0, period**3.0]),
    ]


class Design(NamedTuple):
    a: np.ndarray
    b: np.ndarray
    weights: np.ndarray | None
    ridge: float


def design(seed):
    rng = np.random.default_rng([7, seed])
    n, dtype = rng.choice([1400, 2200]), rng.choice(["f8", "f8", "f4"])
    first, *others = terms(rng, n, dtype == "f4")
    chosen = [others[i] for i in rng.permutation(len(others))[: rng.integers(1, 5)]]
    a = rng.permutation(np.vstack([first, *chosen, first[:40] * 0])).T
    a = a * 2.0 ** rng.integers(-6, 7, a.shape[1]) if rng.random() < 0.3 else a

    b = rng.standard_normal((n, rng.choice([1, 2, 6]))) + rng.choice([0, 50])
    weights = [None, None, rng.integers(0, 5, n) / 2, rng.lognormal(0, 2, n)][rng.integers(4)]
    ridge = [0.0, 0.0, 10 ** rng.uniform(-6, 2)][rng.integers(3)]
    return Design(a.astype(dtype), b.astype(dtype), weights, ridge)


def optimum(p):
    """The solution of least norm, the rank, and the condition number of the scaled columns."""
    roots = np.ones((len(p.a), 1)) if p.weights is None else np.sqrt(p.weights)[:, None]
    a, b, d = roots * p.a, roots * p.b, p.a.shape[1]
    if p.ridge:
        a, b = np.r_[a, p.ridge**0.5 * np.eye(d)], np.r_[b, np.zeros((d, b.shape[1]))]
    norms = norm(a, axis=0) + ~a.any(axis=0)
    left, values, right = np.linalg.svd(a / norms, full_matrices=False)
    rank = (values > 1e-13).sum()
    x = right[:rank].T / values[:rank] @ (left[:, :rank].T @ b) / norms[:, None]
    null = np.linalg.qr(right[rank:].T / norms[:, None])[0]
    return x, x - null @ (null.T @ x), rank, values[0] / values[rank - 1]


ENTRIES = {
    "lstsq": lambda a, b, **options: sq.lstsq(a, b, **options),
    "factorize": lambda a, b, **options: sq.factorize(a, **options).solve(b),
    "operator": lambda a, b, **options: sq.lstsq(aslinearoperator(a), b, **options),
}


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(i, marks=pytest.mark.slow) for i in range(6, 48))]
)
def test_the_optimum_the_rank_and_the_least_norm(seed):
    p = design(seed)
    scaled, least, rank, cond = optimum(p)
    epsilon = np.finfo(p.a.dtype).eps
    for name, solve in ENTRIES.items():
        fit = solve(sparse.csr_array(p.a), p.b, weights=p.weights, ridge=p.ridge)
        assert fit.converged and fit.x.dtype == p.a.dtype, name
        assert fit.route in ("iteration", "sparse-cholesky"), name
        assert fit.rank == rank or (fit.rank is None and name == "operator"), name

        b, x, best = (each[:, -1] for each in (p.b, fit.x, scaled))
        ours, theirs = (true_residual(p.a, b, each, p.weights, p.ridge) for each in (x, best))
        assert ours <= (1 + 1e3 * epsilon + 1e-17 * cond) * theirs, name
        if cond < 1e5:
            assert norm(fit.x - least) <= (1e-8 + 30 * epsilon) * norm(least), name
