"""Whole solves against NumPy, LAPACK's gels and the normal equations."""

import numpy as np
import sketchlsq as sq
from hard_dense import normal_equations
from matplotlib.figure import Figure
from measure import gaussian, header, rng, row, run, shape_name
from numpy.linalg import norm
from scipy import linalg

#: Rows, columns and the condition number.
CASES = [(2**20, 64, 1), (2**19, 256, 1), (2**17, 1024, 1), (2**16, 2048, 1), (2**17, 1024, 1e10)]


def gels(a, b):
    size, _ = linalg.lapack.dgels_lwork(*a.shape, 1)
    return linalg.lapack.dgels(a, b, lwork=int(size))[1][: a.shape[1]].copy()


class Problem:
    """A = G·M for Gaussian G, so that A's SVD follows accurately from G's Gram matrix."""

    def __init__(self, n, d, order, cond):
        self.a = gaussian(n, d, order)
        factor = np.linalg.cholesky(self.a.T @ self.a).T
        if cond > 1:
            mixing = np.geomspace(1, 1 / cond, d)[:, None] * np.linalg.qr(gaussian(d, d))[0]
            self.a, factor = np.asarray(self.a @ mixing, order=order), factor @ mixing
        _, self._values, self._vectors = np.linalg.svd(factor)
        signal = self.a @ rng.standard_normal(d)
        self.b = signal + 0.1 * signal.std() * rng.standard_normal(n)

    def residual(self, x):
        return norm(self.b - self.a @ x)

    def backward_error(self, x):
        """Karlson and Waldén's estimate, relative to ‖A‖_F."""
        r = self.b - self.a @ x
        damped = self._vectors @ (r @ self.a) / np.hypot(self._values, norm(r) / norm(x))
        return norm(damped) / (norm(x) * norm(self._values))


def compare(n, d, order, cond):
    problem = Problem(n, d, order, cond)
    a, b = problem.a, problem.b
    numpy = run(lambda: np.linalg.lstsq(a, b)[0], 1)
    lapack, normal = run(lambda: gels(a, b), 1), run(lambda: normal_equations(a, b))
    rough, full = (run(lambda eps=eps: sq.lstsq(a, b, eps=eps, rng=0).x) for eps in (0.1, None))
    name, failed = shape_name(n, d) + (", κ = 1e10" if cond > 1 else ""), normal.result is None
    row(
        f"{name}, {order}",
        f"{numpy.seconds:.1f} s",
        f"**{numpy.seconds / rough.seconds:.0f}×**",
        f"{problem.residual(rough.result) / problem.residual(numpy.result):.3f}",
        f"**{numpy.seconds / full.seconds:.1f}×**",
        f"{lapack.seconds / full.seconds:.1f}×",
        "it fails" if failed else f"{normal.seconds / full.seconds:.2f}×",
        " / ".join(f"{problem.backward_error(r.result):.0e}" for r in (full, numpy)),
        " / ".join(f"{r.megabytes:.0f}" for r in (rough, full, numpy)),
    )
    times = [lapack.seconds, np.nan if failed else normal.seconds, full.seconds, rough.seconds]
    return name, numpy.seconds / np.array(times)


def solves():
    header(
        "Problem",
        "NumPy",
        "`eps=0.1` vs NumPy",
        "Residual ÷ optimum",
        "Full vs NumPy",
        "Full vs `gels`",
        "Full vs Cholesky",
        "Backward error: full / NumPy",
        "Peak MB: `eps` / full / NumPy",
    )
    plotted = [compare(n, d, "C", cond) for n, d, cond in CASES]
    compare(2**19, 256, "F", 1)
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    axes, (names, speedups) = figure.subplots(), zip(*plotted, strict=True)
    labels = ["LAPACK gels", "Cholesky of AᵀA", "sketchlsq, full precision", "sketchlsq, eps=0.1"]
    colours = ["#c4c4c4", "#858585", "#1f5fa8", "#f0952d"]
    for i, (label, colour) in enumerate(zip(labels, colours, strict=True)):
        places, heights = np.arange(len(names)) + 0.2 * (i - 1.5), np.array(speedups)[:, i]
        bars = axes.bar(places, np.nan_to_num(heights), 0.2, label=label, color=colour)
        axes.bar_label(bars, ["fails" if np.isnan(h) else f"{h:.1f}" for h in heights], fontsize=8)
    axes.set_xticks(range(len(names)), names)
    axes.set(ylabel="Times faster than numpy.linalg.lstsq")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def growth():
    header("Problem", "`eps=0.1`", "Peak MB", "Full precision", "Peak MB")
    for n, d in [(100_000, 256), (1_000_000, 256), (60_000, 1024), (600_000, 1024)]:
        a, b = gaussian(n, d), rng.standard_normal(n)
        runs = [run(lambda e=e, a=a, b=b: sq.lstsq(a, b, eps=e, rng=0)) for e in (0.1, None)]
        row(shape_name(n, d), *(f"{r.seconds:.2f} s | {r.megabytes:.0f}" for r in runs))
