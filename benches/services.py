"""Small problems, batches, Python threads and long runs."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import sketchlsq as sq
from measure import gaussian, header, race, rng, row, status

SHAPES = [(10, 2), (100, 5), (100, 100), (1000, 20), (10_000, 50), (1500, 1000), (1_000_000, 2)]


def _times(a, b):
    repeats = max(2, 3 * 10**6 // (a.size * a.shape[1] + 10**4))
    numpy, ours = race(lambda: np.linalg.lstsq(a, b), lambda: sq.lstsq(a, b), repeats=repeats)
    return f"{numpy * 1e6:,.0f}", f"{ours * 1e6:,.0f}"


def sizes():
    header("Shape, µs", "NumPy", "sketchlsq", "NumPy, a column repeated", "sketchlsq")
    for n, d in SHAPES:
        a, b = gaussian(n, d), rng.standard_normal(n)
        row(f"{n:,} × {d}", *_times(a, b), *_times(a[:, [*range(d - 1), 0]].copy(), b))


def services():
    header("Measure", "Result")
    a, b = rng.standard_normal((20_000, 100, 8)), gaussian(20_000, 100)
    loop, batch = race(lambda: list(map(np.linalg.lstsq, a, b)), lambda: sq.lstsq_batch(a, b))
    row("`lstsq_batch`, 20,000 of 100 × 8, vs a loop of NumPy", f"{loop / batch:.0f}×")

    a, b = gaussian(2000, 40), rng.standard_normal(2000)

    def solve_many(count):
        with sq.num_threads(1):
            for _ in range(count):
                sq.lstsq(a, b)

    with ThreadPoolExecutor(2) as pool:
        one, two = race(
            lambda: solve_many(1000), lambda: list(pool.map(solve_many, [500, 500])), rounds=6
        )
    row("Two Python threads vs one, 2000 × 40", f"{one / two:.2f}×")

    a, b, resident = gaussian(8000, 20), rng.standard_normal(8000), []
    for count in (500, 10_000):
        for i in range(count):
            sq.lstsq(a, b, method=("auto", "precondition")[i % 2], eps=0.1)
        resident.append(status("VmRSS"))
    row("Growth of resident memory over 10,000 solves", f"{resident[1] - resident[0]:.1f} MB")
