"""Full precision against the fastest solvers that do not check their answer."""

from functools import partial

import numpy as np
import sketchlsq as sq
from hard_dense import fashion, noisy, normal_equations
from measure import gaussian, header, race, rng, row


def one_class():
    pixels, classes = fashion()
    return pixels, classes[:, 0].copy()


PROBLEMS = {
    "Gaussian, 10⁶ × 61": lambda: noisy(gaussian(10**6, 61)),
    "Gaussian, 120,000 × 500": lambda: noisy(gaussian(120_000, 500)),
    "Gaussian, 130,000 × 1000": lambda: noisy(gaussian(130_000, 1000)),
    "Uniform on [0, 1), 70,000 × 2000": lambda: noisy(rng.random((70_000, 2000))),
    "Fashion-MNIST, one class": one_class,
}


def by_aoclda(a, b):
    from aoclda.linear_model import linmod

    model = linmod("mse", solver="cholesky", intercept=False)
    model.fit(a, b)
    return model.coef


def vendors():
    header("Problem", "Route", "Time", "vs normal equations", "vs aoclda", "vs the faster")
    for name, make in PROBLEMS.items():
        try:
            a, b = make()
        except FileNotFoundError:
            row(name, "needs Debian's `dataset-fashion-mnist`")
            continue
        fit, calls = sq.lstsq(a, b), [partial(sq.lstsq, a, b), partial(normal_equations, a, b)]
        try:
            np.testing.assert_allclose(by_aoclda(a, b), fit.x, atol=1e-6 * np.abs(fit.x).max())
            calls += [partial(by_aoclda, np.asarray(a, order=order), b) for order in "CF"]
        except ImportError:
            pass
        ours, normal, *amd = race(*calls, repeats=1)
        row(
            name,
            f"{fit.route}, {fit.iterations} step" + "s" * (fit.iterations != 1),
            f"{ours:.2f} s",
            f"{normal / ours:.2f}×",
            f"{min(amd) / ours:.2f}×" if amd else "not installed",
            f"**{min([normal, *amd]) / ours:.2f}×**",
        )
