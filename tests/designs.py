"""Test matrices, most of them ill-conditioned, deficient or coherent."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy import sparse
from scipy.interpolate import BSpline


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


def splines(n, count, degree=3):
    """B-splines with evenly spaced knots, at n evenly spaced points."""
    knots = np.pad(np.linspace(0, 1, count - degree + 1), degree, mode="edge")
    return BSpline.design_matrix(np.linspace(0, 1, n), knots, degree)


class Problem(NamedTuple):
    a: np.ndarray
    b: np.ndarray
    weights: Any = None
    ridge: float = 0.0


def monomials(rng, t, degree):
    return np.vander(t, degree + 1), np.sin(14 * t)


def gaussians(rng, t, width):
    return np.exp(-(((t[:, None] - np.linspace(0, 1, 24)) / width) ** 2)), np.sin(9 * t)


def exponentials(rng, t, count):
    return np.exp(-t[:, None] * np.geomspace(0.3, 30, count)), 1 / (1 + 9 * t)


def offset(rng, t, level):
    return np.c_[t**0, level + t, rng.standard_normal(len(t))], t


def years(rng, t, degree):
    year = np.round(2000 + 20 * t)
    return np.vander(year, degree + 1), 0.05 * (year - 2010) ** 2


def clocks(rng, t, start):
    now = start + np.round(3600 * t * 8) / 8
    return np.c_[t**0, now, now + 60, now - 7200], (now - start) / 3600


def mixed_units(rng, t, unit):
    u = rng.integers(-50, 50, (len(t), 4)).astype(float)
    a = np.c_[u * [unit, 1, 1 / 1024, 1], unit * u[:, 0] + u[:, 1], 3 * u[:, 2]]
    return a, u @ [1, -1, 2, 0.5] / 50


def dummies(rng, t, levels):
    groups = [np.eye(size)[rng.integers(size, size=len(t))] for size in (3, levels)]
    a = np.column_stack([t**0, *groups, 1e4 * t])
    return a, a[:, :-1] @ rng.standard_normal(levels + 4) + t


DESIGNS = {
    f"{make.__name__} {parameter:g}": functools.partial(
        lambda m, p, rng, t: m(rng, t, p), make, parameter
    )
    for make, parameters in [
        (monomials, [5, 8, 12, 18, 30]),
        (gaussians, [0.1, 0.3]),
        (exponentials, [7, 14, 30]),
        (offset, [1e4, 1e6, 1e12]),
        (years, [2, 4]),
        (clocks, [1e5, 1.7e9]),
        (mixed_units, [2**10, 2**30]),
        (dummies, [9]),
    ]
    for parameter in parameters
}
VARIANTS = ["plain", "weights", "tiny ridge", "ridge", "huge ridge"]


def problem(design, dtype, noise, variant="plain", n=2400, seed=0):
    rng = np.random.default_rng(seed)
    a, b = DESIGNS[design](rng, np.sort(rng.random(n)))
    b = b + noise * rng.standard_normal(n)
    weights = 10 ** rng.uniform(-10, 10, n) if variant == "weights" else None
    ridge = {"tiny ridge": 1e-24, "ridge": 1e-6, "huge ridge": 1e24}.get(variant, 0.0)
    return Problem(a.astype(dtype), b.astype(dtype), weights, ridge)


def widened(problem, cols, seed=0):
    """With random columns beside its own, for which `auto` with `eps` prefers a sketch."""
    extra = np.random.default_rng(seed).standard_normal((len(problem.b), cols), problem.a.dtype)
    return problem._replace(a=np.c_[problem.a, extra])


def one_hot(*factors):
    rows = np.arange(len(factors[0]))
    return sparse.hstack(
        [sparse.csr_array((rows * 0 + 1.0, (rows, each))) for each in factors], "csr"
    )


def crossed(rng, n=3000):
    return one_hot(rng.integers(500, size=n), rng.integers(60, size=n))


def chain(rng):
    """Each worker is seen at neighbouring firms."""
    workers = np.arange(2400) // 8
    return one_hot(workers, workers + np.arange(2400) % 2)


def disconnected(rng):
    island = rng.integers(40, size=3000)
    return one_hot(
        10 * island + rng.integers(10, size=3000), 4 * island + rng.integers(4, size=3000)
    )


def nested(rng):
    pupils = rng.integers(500, size=3000)
    return one_hot(pupils, pupils // 8, pupils // 100, rng.integers(9, size=3000), 0 * pupils)


def beside(make, columns):
    def design(rng):
        a = make(rng)
        return sparse.hstack([columns(rng, rng.random(a.shape[0])), a], "csr")

    return design


#: Designs with enough columns for the large sparse routes.
SPARSE = {
    "crossed": crossed,
    "chain": chain,
    "disconnected": disconnected,
    "nested": nested,
    "empty columns": beside(crossed, lambda _, t: np.zeros((len(t), 30))),
    "plain columns": beside(crossed, lambda _, t: np.c_[t**0, t, np.sin(9 * t)]),
    "dense rows": lambda rng: sparse.vstack([chain(rng), rng.random((2, 601))], "csr"),
    "wide": lambda rng: sparse.random_array(
        (500, 9000), density=0.002, random_state=rng, format="csr"
    ),
    "wide and deficient": lambda rng: sparse.csr_array(crossed(rng, 7300).T),
    "numeric monomials": beside(crossed, lambda rng, t: monomials(rng, t, 12)[0]),
    "numeric clocks": beside(chain, lambda rng, t: clocks(rng, t, 1.7e9)[0]),
    "numeric years": beside(nested, lambda rng, t: years(rng, t, 2)[0]),
    "numeric dependent": beside(nested, lambda _, t: np.c_[t, 3 * t + 1, t**2]),
}
