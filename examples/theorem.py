"""The two algorithms of *Faster Least Squares Approximation*, beside their theorems' bounds.

Drineas, Mahoney, Muthukrishnan and Sarlós (2011) multiply [A b] by a randomized Hadamard transform.
Algorithm 1 then samples m rows, and Algorithm 2 takes m sparse combinations of rows. Each solves
the small problem. Theorems 2 and 3 say that, for m large enough, with probability at least 3/4

    ‖A·x − b‖ ≤ (1 + ε)·‖A·x* − b‖   and   ‖x − x*‖ ≤ √ε·κ(A)·√(γ⁻² − 1)·‖x*‖,

where x* is the exact solution, and γ = ‖A·x*‖ ÷ ‖b‖. The paper gives m only up to a constant, so
each ε gets the m that `method="sketch"` chooses. That samples exactly m rows, where the paper's
count is random with mean m. The data are the flights of `flights.py`.
"""

import sys

import flights
import numpy as np
import pandas as pd
import sketchlsq as sq
from matplotlib.figure import Figure
from numpy.linalg import norm

ALGORITHMS = {"srht": "Algorithm 1: sampling", "fjlt": "Algorithm 2: sparse projection"}
#: Theorem 3 needs ε < 1/2.
EPSILONS = [0.4, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005]
MEASURES = {"residual": "‖Ax − b‖ ÷ ‖Ax* − b‖ − 1", "error": "‖x − x*‖ ÷ ‖x*‖"}


def load() -> tuple[np.ndarray, np.ndarray]:
    """A constant and standardised columns, so that κ(A) does not depend on their units."""
    frame = flights.read()
    x = pd.get_dummies(frame[[*flights.NUMERIC, "origin", "carrier"]], drop_first=True, dtype=float)
    a = ((x - x.mean()) / x.std()).assign(const=1.0)
    return np.ascontiguousarray(a), frame.arr_delay.to_numpy(float)


def run(a: np.ndarray, b: np.ndarray, seeds: int) -> pd.DataFrame:
    """A row for each algorithm, ε and seed. The truth is LAPACK's."""
    exact, _, _, singular_values = np.linalg.lstsq(a, b)
    optimum = norm(a @ exact - b)
    kappa, gamma = singular_values[0] / singular_values[-1], norm(a @ exact) / norm(b)
    print(f"{len(a):,} × {a.shape[1]}, κ = {kappa:.1f}, γ = {gamma:.3f}, {seeds} seeds")

    trials = []
    for sketch in ALGORITHMS:
        for eps in EPSILONS:
            for seed in range(seeds):
                fit = sq.lstsq(a, b, method="sketch", sketch=sketch, eps=eps, rng=seed)
                trials.append(
                    {
                        "sketch": sketch,
                        "eps": eps,
                        "route": fit.route,
                        "m": fit.sketch_size,
                        "residual": norm(a @ fit.x - b) / optimum - 1,
                        "residual bound": eps,
                        "error": norm(fit.x - exact) / norm(exact),
                        "error bound": np.sqrt(eps) * kappa * np.sqrt(gamma**-2 - 1),
                    }
                )
    return pd.DataFrame(trials)


def plot(trials: pd.DataFrame, picture: str) -> None:
    figure = Figure(figsize=(9, 6), layout="constrained")
    grid = figure.subplots(2, 2, sharex=True, sharey="row")
    for row, (measure, label) in zip(grid, MEASURES.items(), strict=True):
        for axes, sketch in zip(row, ALGORITHMS, strict=True):
            own = trials[trials.sketch == sketch]
            by_size = own.groupby("m")
            axes.loglog(by_size[f"{measure} bound"].first(), "k--", label="the bound for that ε")
            axes.loglog(own.m, own[measure], ".", color="C0", alpha=0.2, label="one seed")
            axes.loglog(by_size[measure].quantile(0.75), color="C1", label="3/4 of the seeds")
        row[0].set_ylabel(label)
    for top, bottom, title in zip(*grid, ALGORITHMS.values(), strict=True):
        top.set_title(title)
        bottom.set_xlabel(f"rows m of the sketch, for ε from {EPSILONS[0]} to {EPSILONS[-1]}")
    grid[0, 0].legend()
    figure.savefig(picture, dpi=90)


def main(picture: str = "theorem.png", seeds: int = 100) -> pd.DataFrame:
    trials = run(*load(), seeds)
    within = {measure: trials[measure] <= trials[f"{measure} bound"] for measure in MEASURES}
    print("The share of seeds within each bound:")
    print(trials.assign(**within).groupby(["sketch", "eps", "m"])[list(MEASURES)].mean())
    plot(trials, picture)
    return trials


if __name__ == "__main__":
    main(*sys.argv[1:2])
