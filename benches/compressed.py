"""What follows from the triangle, against the libraries that people use for it."""

import warnings
from functools import partial

import flights
import numpy as np
import sketchlsq as sq
import statsmodels.api as sm
from designs import one_hot
from measure import gaussian, header, race, rng, row, run
from numpy.linalg import norm
from scipy import sparse
from scipy.optimize import lsq_linear, nnls


def compare(name, peer_name, peer, ours, difference=None):
    theirs = run(peer, 1)
    if theirs.seconds < 1.5:
        theirs = theirs._replace(seconds=race(peer)[0])
    found = run(ours, 5 if theirs.seconds < 12 else 2)
    agreement = f"{difference(found.result, theirs.result):.0e}" if difference else ""
    speed_up = f"{theirs.seconds / found.seconds:.2g}×"
    row(name, peer_name, f"{found.seconds:.2f} s", speed_up, f"{found.megabytes:.0f}", agreement)


def relative(found, expected):
    return np.abs(found / expected - 1).max()


def distance(fit, x):
    return norm(fit.x - x) / norm(x)


def with_condition(a, cond):
    d = a.shape[1]
    return a * np.geomspace(1, 1 / cond, d) @ np.linalg.qr(gaussian(d, d))[0]


def compress():
    a, b = gaussian(100_000, 500), rng.standard_normal(100_000)
    peer = partial(sq.lstsq, a, b)
    compare("`compress`, 100,000 × 500", "`sq.lstsq`", peer, partial(sq.compress, a, b))
    a = with_condition(a, 1e10)
    peer = partial(np.linalg.qr, np.c_[a, b], "r")
    compare("The same, κ = 1e10", "NumPy's QR", peer, partial(sq.compress, a, b))


def regress():
    n = 300_000
    x, groups = rng.random((n, 100)), rng.integers(1000, size=n)
    y, with_ones = x @ rng.random(100) + rng.standard_normal(n), sm.add_constant(x)
    for kind in ("classical", "HC1", "HC3", "cluster"):
        options = {"groups": groups} if kind == "cluster" else {}

        def peer(kind=kind, options=options):
            name = "nonrobust" if kind == "classical" else kind
            return sm.OLS(y, with_ones).fit(cov_type=name, cov_kwds=options, use_t=True).bse

        ours = partial(sq.regress, x, y, cov=kind, **options)
        compare(
            f"`regress`, 300,000 × 100, {kind}",
            "statsmodels",
            peer,
            ours,
            lambda fit, bse: relative(fit.stderr, bse),
        )


def leverage():
    a = gaussian(200_000, 200)
    compare(
        "`leverage_scores`, 200,000 × 200",
        "NumPy's QR",
        lambda: (np.linalg.qr(a)[0] ** 2).sum(axis=1),
        partial(sq.leverage_scores, a),
        relative,
    )
    exact = partial(sq.leverage_scores, gaussian(40_000, 2000))
    compare("`eps=0.5`, 40,000 × 2000", "Exact scores", exact, partial(exact, eps=0.5), relative)


def bounds():
    a = gaussian(200_000, 150)
    b = a @ rng.standard_normal(150) + rng.standard_normal(len(a))
    ours = partial(sq.lstsq, a, b, bounds=(0, np.inf))
    compare("`bounds=(0, inf)`, 200,000 × 150", "`nnls`", lambda: nnls(a, b)[0], ours, distance)
    compare("The same", "`sq.lstsq`, unbounded", lambda: sq.lstsq(a, b), ours)
    ours = partial(sq.lstsq, a, b, bounds=(-1, 1))
    compare(
        "`bounds=(-1, 1)`",
        "`lsq_linear`, BVLS",
        lambda: lsq_linear(a, b, (-1, 1), "bvls").x,
        ours,
        distance,
    )
    for name, draw in [("Gaussian", rng.standard_normal), ("uniform", rng.random)]:
        problem = draw((3000, 2500)), draw(3000)
        ours = partial(sq.lstsq, *problem, bounds=(0, np.inf))
        peer = partial(lambda a, b: nnls(a, b)[0], *problem)
        compare(f"`bounds=(0, inf)`, 3000 × 2500, {name}", "`nnls`", peer, ours, distance)


def ridges():
    designs = {
        "100,000 × 500": gaussian(100_000, 500),
        "wide, 400 × 50,000": gaussian(400, 50_000),
        "sparse, 10⁶ × 50,200": one_hot(
            *(rng.integers(size, size=10**6) for size in (50_000, 200))
        ),
    }
    for name, a in designs.items():
        solve = partial(sq.lstsq, a, rng.standard_normal(a.shape[0]))
        ridge = np.r_[0, rng.uniform(0.5, 2, a.shape[1] - 1)]
        compare(
            f"A vector `ridge`, {name}",
            "`ridge=1`",
            partial(solve, ridge=1.0),
            partial(solve, ridge=ridge),
        )


def on_flights():
    a, b = flights.load()
    for name, x in [("dense", a), ("sparse", sparse.csr_array(a))]:
        ours = partial(sq.regress, x, b, intercept=False, cov="HC1")
        with warnings.catch_warnings(action="ignore"):
            compare(f"`regress`, flights, {name}, HC1", "`sq.lstsq`", partial(sq.lstsq, x, b), ours)


def statistics():
    header("Call", "Peer", "Time", "Speed-up", "Peak MB", "Relative difference")
    for part in (compress, regress, on_flights, leverage, bounds, ridges):
        part()
