"""Full precision against the normal equations, and `auto` against the other routes."""

import itertools
from functools import partial

import numpy as np
import sketchlsq as sq
from hard_dense import conditioned, noisy, normal_equations
from measure import gaussian, header, race, rng, row, run, shape_name
from numpy.linalg import norm


def _autoregressive(n, d, correlation=0.99):
    a = gaussian(n, d)
    lags = np.abs(np.subtract.outer(np.arange(d), np.arange(d)))
    return noisy(a @ np.linalg.cholesky(correlation**lags).T)


KINDS = {
    "Gaussian": lambda n, d: noisy(gaussian(n, d)),
    "Uniform on [0, 1]": lambda n, d: noisy(rng.random((n, d))),
    "Mean 100": lambda n, d: noisy(100 + gaussian(n, d)),
    "AR(1) columns, ρ = 0.99": _autoregressive,
    "κ = 1e3": partial(conditioned, 1e3, "C"),
    "κ = 1e8": partial(conditioned, 1e8, "C"),
}
CASES = [
    ("Uniform on [0, 1]", 400_000, 1000),
    ("Gaussian", 20_000, 2000),
    ("Mean 100", 100_000, 500),
    ("AR(1) columns, ρ = 0.99", 100_000, 500),
    ("κ = 1e3", 100_000, 500),
]


def _against_normal_equations(name, a, b):
    calls = partial(normal_equations, a, b), partial(sq.lstsq, a, b)
    theirs, ours = race(*calls, repeats=1, rounds=3 if a.size > 10**8 else 6)
    once, exact = run(calls[1], 1), sq.lstsq(a, b, method="direct").x
    errors = (f"{norm(x - exact) / norm(exact):.0e}" for x in (once.result.x, calls[0]()))
    route = f"{once.result.route}, {once.result.iterations} steps"
    memory = f"{once.megabytes * 1e6 / a.nbytes:.0%}"
    row(name, route, f"{ours:.2f} s", f"**{theirs / ours:.1f}×**", " / ".join(errors), memory)


def full_precision():
    distance = "Distance from QR's x: ours / theirs"
    header("Problem", "Route", "Time", "vs normal equations", distance, "Extra memory ÷ A")
    for kind, n, d in CASES:
        _against_normal_equations(f"{kind}, {shape_name(n, d)}", *KINDS[kind](n, d))


def _regret(a, b, eps):
    """The time of `auto` ÷ that of the best route that a caller can force."""
    n, d = a.shape
    sizes = [m * d for m in ((8, 16) if eps else (16, 48)) if 4 * m * d <= n]
    forced = [{"method": "precondition", "sketch_size": size} for size in [None, *sizes]]
    forced += [{"method": "direct"}] * (d <= 100 or n <= 20 * d)
    auto, *others = race(
        *(partial(sq.lstsq, a, b, eps=eps, **options) for options in [{}, *forced]),
        repeats=1 if a.size > 3 * 10**7 else 3,
        rounds=2,
    )
    return f"{auto / min(others):.2f} {sq.lstsq(a, b, eps=eps).route}"


def grid():
    kinds = ["Gaussian", "Uniform on [0, 1]", "κ = 1e3", "κ = 1e8"]
    header("`auto` ÷ best forced", *(f"{k}, {e}" for k in kinds for e in ("full", "`eps=0.1`")))
    for n, d in [(400_000, 50), (20_000, 200), (80_000, 400), (20_000, 1000), (100_000, 1000)]:
        problems = (KINDS[kind](n, d) for kind in kinds)
        cells = ([_regret(a, b, eps) for eps in (None, 0.1)] for a, b in problems)
        row(shape_name(n, d), *itertools.chain.from_iterable(cells))
