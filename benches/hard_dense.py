"""The dense problems that people really fit: ill-conditioned, deficient, complex, wide and real."""

import functools
import gzip
from pathlib import Path

import flights
import numpy as np
import sketchlsq as sq
from measure import gaussian, header, race, rng, row, run
from numpy.linalg import norm
from scipy import linalg

N, D = 100_000, 500
#: Where Debian's `dataset-fashion-mnist` puts it. The data is Zalando Research's (MIT licence).
FASHION = Path("/usr/share/datasets/fashion-mnist")


def noisy(a, k=()):
    signal = a @ rng.standard_normal((a.shape[1], *k))
    return a, signal + 0.1 * signal.std() * rng.standard_normal(signal.shape)


def conditioned(cond, order="C", n=N, d=D):
    mixing = np.geomspace(1, 1 / cond, d)[:, None] * np.linalg.qr(gaussian(d, d))[0]
    return noisy(np.asarray(gaussian(n, d) @ mixing, order=order))


def kernel_features(n=N, d=D):
    points, centres = rng.random((n, 3)), rng.random((d, 3))
    squares = (points**2).sum(1)[:, None] + (centres**2).sum(1) - 2 * points @ centres.T
    return np.exp(-squares / 0.5), np.sin(5 * points).prod(1) + 0.01 * rng.standard_normal(n)


def fashion():
    def read(name, skipped):
        return np.frombuffer(gzip.decompress((FASHION / name).read_bytes()), "u1", offset=skipped)

    pixels = read("train-images-idx3-ubyte.gz", 16).reshape(-1, 784) / 255
    return pixels, np.eye(10)[read("train-labels-idx1-ubyte.gz", 8)]


def fourier_features():
    pixels, classes = fashion()
    return np.cos(pixels @ gaussian(784, 1000) / 10 + rng.uniform(0, 2 * np.pi, 1000)), classes


PROBLEMS = {
    "Gaussian": lambda: noisy(gaussian(N, D)),
    **{f"κ = 1e{p}": functools.partial(conditioned, 10.0**p) for p in (4, 7, 10)},
    "κ = 1e10, Fortran order": functools.partial(conditioned, 1e10, "F"),
    "Gaussian kernel features": kernel_features,
    "Rank 100 short of full": lambda: noisy(gaussian(N, D - 100) @ gaussian(D - 100, D)),
    "50 right-hand sides": lambda: noisy(gaussian(N, D), (50,)),
    "500 right-hand sides": lambda: noisy(gaussian(N, D), (D,)),
    "Complex, 100,000 × 200": lambda: noisy(gaussian(N, 400).view(complex)),
    "Wide, 400 × 100,000": lambda: noisy(gaussian(400, N)),
    "Vandermonde, 10⁶ × 15": lambda: noisy(np.vander(rng.random(10**6), 15)),
    "Fashion-MNIST, 60,000 × 784": fashion,
    "1000 Fourier features of Fashion-MNIST": fourier_features,
    "Flights, 327,346 × 158": flights.load,
}


def normal_equations(a, b):
    """By BLAS, with no refinement. None if Cholesky breaks down."""
    if len(a) < a.shape[1]:
        return a.T @ linalg.cho_solve(linalg.cho_factor(a @ a.T), b)
    # NumPy sees the symmetry of a real product only.
    gram = linalg.blas.zherk(1, a.T).conj() if np.iscomplexobj(a) else a.T @ a
    try:
        factor = linalg.cho_factor(gram, check_finite=False)
        return linalg.cho_solve(factor, (a.T @ b.conj()).conj())
    except linalg.LinAlgError:
        return None


def optional_peers():
    peers = {}
    try:
        import torch

        torch.set_num_threads(sq.get_num_threads())
        peers["torch"] = lambda a, b: torch.linalg.lstsq(
            torch.from_numpy(a), torch.from_numpy(b.reshape(len(b), -1))
        ).solution.numpy()
    except ImportError:
        pass
    try:
        from sklearnex.linear_model import LinearRegression

        peers["intelex"] = lambda a, b: LinearRegression(fit_intercept=False).fit(a, b).coef_.T
    except ImportError:
        pass
    return peers


def compare(name, a, b, peers):
    numpy, normal = run(lambda: np.linalg.lstsq(a, b)[0], 2), run(lambda: normal_equations(a, b))
    full, rough = (run(lambda eps=eps: sq.lstsq(a, b, eps=eps), 5) for eps in (None, 0.1))
    x = full.result.x

    def versus(peer):
        # They are timed on tall, real problems only.
        if len(a) < a.shape[1] or np.iscomplexobj(a):
            return ""
        theirs = run(lambda: peer(a, b), 2)
        error = norm(theirs.result.reshape(x.shape) - x) / norm(x)
        return f"{theirs.seconds / full.seconds:.1f}×, {error:.0e}"

    row(
        name,
        full.result.route,
        f"{numpy.seconds:.1f} s",
        f"**{numpy.seconds / full.seconds:.1f}×**",
        f"{numpy.seconds / rough.seconds:.1f}×",
        f"{norm(a @ (x - numpy.result)) / norm(b):.0e}",
        f"{full.megabytes * 1e6 / a.nbytes:.0%}",
        "they fail"
        if normal.result is None
        else f"{normal.seconds / full.seconds:.2f}×, {norm(normal.result - x) / norm(x):.0e}",
        *map(versus, peers.values()),
    )


def hard_dense():
    peers = optional_peers()
    header(
        "Problem",
        "Route",
        "NumPy",
        "Full precision",
        "`eps=0.1`",
        "Distance from NumPy's fit",
        "Extra memory ÷ A",
        "vs normal equations, and their error",
        *(f"vs {name}, and its error" for name in peers),
    )
    for name, make in PROBLEMS.items():
        try:
            compare(name, *make(), peers)
        except FileNotFoundError:
            row(name, "needs Debian's `dataset-fashion-mnist`")
    other_entry_points()


def other_entry_points():
    header("Call", "Peer", "Speed-up")
    a, b = noisy(gaussian(500_000, 200))
    blocks = list(zip(np.split(a, 50), np.split(b, 50), strict=True))

    def summed():
        gram, right = sum(a.T @ a for a, _ in blocks), sum(a.T @ b for a, b in blocks)
        return linalg.cho_solve(linalg.cho_factor(gram), right)

    peer, stream = race(summed, lambda: sq.lstsq_stream(blocks))
    row("`lstsq_stream`, 500,000 × 200", "Summed normal equations", f"{peer / stream:.2f}×")
    a, b = noisy(gaussian(1000, 20))
    peer, ours = race(lambda: normal_equations(a, b), lambda: sq.lstsq(a, b), repeats=200)
    row("`lstsq`, 1000 × 20", "Normal equations", f"{peer / ours:.2f}×")
