"""`regress` on random awkward designs: each standard error is right, or NaN and named in a warning.

The truth is the textbook formula in 100 digits, on the data as it is stored. Each design is built
with its dependences known, so that the truth can leave those columns out.
"""

import warnings
from typing import NamedTuple

import mpmath
import numpy as np
import pandas as pd
import pytest
import sketchlsq as sq

KINDS = ["classical", "HC0", "HC1", "HC2", "HC3", "cluster"]


def plain(rng, n):
    return [rng.standard_normal(n) * 10.0 ** rng.integers(-3, 4)], 0


def flag(rng, n):
    return [rng.random(n) < 0.4], 0


def clock(rng, n):
    start = np.round(10.0 ** rng.integers(6, 14) * (1.7 + 0.03 * rng.random(n)))
    duration = rng.integers(1, 30, n)
    return [start, duration, start + duration], 1


def lengths(rng, n):
    inches = rng.uniform(1, 9, n).astype("f4")
    return [inches, inches * np.float32(2.54)], 1


def years(rng, n):
    year = 2020 - rng.integers(rng.choice([4, 12]), size=n)
    return [year.astype("f4"), (year**2).astype("f4")], 0


def latitude(rng, n):
    return [(40.75 + 1e-4 * rng.standard_normal(n)).astype("f4")], 0


def missing_code(rng, n):
    values = 5 + rng.standard_normal(n)
    values[rng.integers(n)] = 10.0 ** rng.integers(3, 12) - 1
    return [values], 0


def singleton(rng, n):
    return [np.arange(n) == rng.integers(n)], 0


#: Each gives its columns, and how many of the last ones depend on the others.
TERMS = [plain, flag, clock, lengths, years, latitude, missing_code, singleton]


class Design(NamedTuple):
    x: pd.DataFrame
    y: np.ndarray
    weights: np.ndarray
    groups: np.ndarray
    #: With the constant first.
    is_redundant: np.ndarray
    is_unidentified: np.ndarray


def design(seed):
    rng = np.random.default_rng([24, seed])
    n, columns, redundant, unidentified = rng.choice([40, 90]), [], [False], [False]
    for term in rng.choice(TERMS, rng.integers(1, 4), replace=False):
        own, dependent = term(rng, n)
        columns += own
        redundant += [False] * (len(own) - dependent) + [True] * dependent
        unidentified += [dependent > 0] * len(own)

    y = rng.choice([0, 1e6]) + rng.standard_normal(n) * (1 + rng.random(n))
    y = [y, y, y, y, 0 * y + 0.3, 2 + 0.1 * columns[0].astype(float)][rng.integers(6)]
    weights = rng.lognormal(0, rng.choice([0, 2]), n)
    weights[0] *= rng.choice([1, 1, 1e10, 1e18])
    groups = rng.integers(rng.choice([2, 9]), size=n)
    groups = columns[0] * 1 if columns[0].dtype == bool and rng.random() < 0.5 else groups
    x = pd.DataFrame({f"x{j + 1}": column for j, column in enumerate(columns)})
    return Design(x, y, weights, groups, np.array(redundant), np.array(unidentified))


def exact_errors(p):
    """For each kind. NaN where it is zero or undefined."""
    exact = np.vectorize(mpmath.mpf, otypes=[object])
    roots = np.array([mpmath.sqrt(each) for each in exact(p.weights)])
    a = exact(np.c_[p.y * 0 + 1, p.x.astype(float)][:, ~p.is_redundant]) * roots[:, None]
    b, (n, d) = exact(p.y) * roots, a.shape
    bread = np.array((mpmath.matrix((a.T @ a).tolist()) ** -1).tolist())
    pulls = a @ bread
    residuals, slack = b - a @ (pulls.T @ b), 1 - (pulls * a).sum(axis=1)

    is_one = (slack < 1e-40).astype(bool)
    scores, slack = pulls * residuals[:, None], np.where(is_one, 1, slack)[:, None]
    sums = np.array([scores[p.groups == group].sum(axis=0) for group in np.unique(p.groups)])
    variances = {
        "classical": np.diag(bread) * (residuals @ residuals) / (n - d),
        "HC0": (scores**2).sum(axis=0),
        "HC1": (scores**2).sum(axis=0) * n / (n - d),
        "HC2": (scores**2 / slack).sum(axis=0),
        "HC3": (scores**2 / slack**2).sum(axis=0),
        "cluster": (sums**2).sum(axis=0) * len(sums) / (len(sums) - 1) * (n - 1) / (n - d),
    }
    rests_on_one = (pulls[is_one] ** 2 > 1e-40 * np.diag(bread)).astype(bool).any(axis=0)
    is_perfect = residuals @ residuals < 1e-31 * (b @ b)
    errors = {}
    for kind, variance in variances.items():
        is_lost = (variance <= 1e-50 * variances["classical"]).astype(bool) | is_perfect
        is_lost |= rests_on_one & (kind in ("HC2", "HC3"))
        errors[kind] = np.full(len(p.is_redundant), np.nan)
        errors[kind][~p.is_redundant] = np.where(is_lost, np.nan, variance.astype(float) ** 0.5)
        errors[kind][p.is_unidentified] = np.nan
    return errors


@pytest.mark.parametrize(
    "seed", [*range(15), *(pytest.param(i, marks=pytest.mark.slow) for i in range(15, 200))]
)
def test_each_error_is_right_or_named(seed):
    p = design(seed)
    with mpmath.workdps(100):
        truths = exact_errors(p)
    for kind, truth in truths.items():
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            groups = p.groups if kind == "cluster" else None
            fit = sq.regress(p.x, p.y, weights=p.weights, cov=kind, groups=groups)
        is_given, said = np.isfinite(fit.stderr), " ".join(str(each.message) for each in seen)
        np.testing.assert_allclose(fit.stderr[is_given], truth[is_given], 0.02, err_msg=kind)
        assert all(repr(name) in said for name in np.array(fit.names)[~is_given].tolist()), kind
        # Only a heavy row may cost an error that exists, unless that is all but zero.
        if p.weights.max() < 1e7:
            assert is_given[truth > 1e-6 * truths["classical"]].all(), (kind, said)
