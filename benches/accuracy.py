"""How often one sketch meets `eps`, and the backward error at full precision."""

import numpy as np
import sketchlsq as sq
from designs import FAMILIES, conditioned, family
from measure import header, rng, row
from numpy.linalg import norm
from truth import EXACT_METHODS, backward_error, reference


def _successes(a, b, eps, sketch, seeds):
    best, optimum, _ = reference(a, b)
    fits = [sq.lstsq(a, b, eps=eps, method="sketch", sketch=sketch, rng=s) for s in range(seeds)]
    # A sketch that gave way to the direct route counts as a failure.
    errors = [norm(a @ (f.x - best)) / optimum if f.method == "sketch" else np.inf for f in fits]
    errors, size = np.array(errors), max(fit.sketch_size or 0 for fit in fits)
    return size, np.mean(np.hypot(1, errors) <= 1 + eps), np.mean(errors**2 <= eps)


def calibration():
    sketches = ["srht", "fjlt", "srct", "sparse"]
    header("d", "`eps`", *(f'`"{sketch}"`' for sketch in sketches))
    for d, eps in [(2, 0.1), (16, 0.5), (16, 0.02), (128, 0.5), (128, 0.1)]:
        problems, cells = [family(rng, name, 2**14, d) for name in FAMILIES], []
        for sketch in sketches:
            runs = np.array([_successes(a, b, eps, sketch, 100) for a, b in problems])
            _, residual, solution = runs.min(axis=0)
            cells.append(f"m = {runs[0, 0]:.0f}: {residual:.0%}, {solution:.0%}")
        row(d, eps, *cells)


def stability():
    solvers = {
        f'`"{method}"`': lambda a, b, method=method: sq.lstsq(a, b, method=method, rng=0).x
        for method in EXACT_METHODS
    }
    solvers["NumPy"] = lambda a, b: np.linalg.lstsq(a, b, rcond=1e-15)[0]
    header("κ", *solvers)
    for cond in (10, 1e4, 1e8, 1e12):
        problems = [conditioned(rng, 20_000, 100, cond, r) for r in np.geomspace(1e-13, 1, 6)]
        worst = (max(backward_error(a, b, f(a, b)) for a, b in problems) for f in solvers.values())
        row(f"{cond:.0e}", *(f"{error:.1e}" for error in worst))
