"""The four plain sketches: their speed, their distortion, and the residual that a size buys."""

from functools import partial

import numpy as np
import sketchlsq as sq
from matplotlib.figure import Figure
from measure import gaussian, header, race, rng, row, shape_name
from scipy import fft, sparse
from scipy.linalg import clarkson_woodruff_transform

KINDS = {
    "SRHT": sq.SRHT,
    "FJLT": sq.FJLT,
    "SRCT": sq.SRCT,
    "SparseSign(8)": sq.SparseSign,
    "SparseSign(1)": partial(sq.SparseSign, nnz=1),
}


def _speeds(n, d, order, m):
    a, signs = gaussian(n, d, order), rng.choice([-1.0, 1.0], (2, n, 1))
    spectrum, rows, workers = fft.rfft(signs[0], axis=0), rng.choice(n, m), sq.get_num_threads()

    def circulant():
        transformed = fft.rfft(a * signs[1], axis=0, workers=workers, overwrite_x=True)
        transformed *= spectrum
        return fft.irfft(transformed, n, axis=0, workers=workers, overwrite_x=True)[rows]

    calls = [partial(kind(m, n, rng=0).dot, a) for kind in KINDS.values()]
    srht, fjlt, srct, eight, one, count = race(
        *calls, lambda: clarkson_woodruff_transform(a, m), repeats=1
    )
    (by_scipy,) = race(circulant, repeats=1, rounds=2)
    relative = (f"{seconds / srht:.1f}" for seconds in (fjlt, srct, eight, one))
    peers = f"{by_scipy / srct:.1f}×", f"{count / one:.1f}×"
    row(f"{shape_name(n, d)}, {order}, m = {m}", f"{srht:.3f} s", *relative, *peers)


def speed():
    others = (f"{name} ÷ SRHT" for name in list(KINDS)[1:])
    header("Dense", "SRHT", *others, "SRCT vs `scipy.fft`", "SparseSign(1) vs SciPy")
    _speeds(2**18, 128, "C", 2048)
    _speeds(2**18, 128, "F", 2048)
    _speeds(262_147, 128, "C", 2048)
    _speeds(2**17, 1024, "C", 8192)
    a = sparse.random_array((2**18, 512), density=0.02, format="csr", rng=rng)
    header("CSR, 2% full", *KINDS)
    times = race(
        *(partial(kind(4096, 2**18, rng=0).dot, a) for kind in KINDS.values()), repeats=1, rounds=2
    )
    row(f"{shape_name(*a.shape)}, m = 4096", *(f"{seconds:.3f} s" for seconds in times))


def distortion():
    n, d, seeds = 2**15, 256, range(12)
    bases = {"Gaussian": np.linalg.qr(gaussian(n, d))[0], "[I; 0]": np.eye(n, d)}
    header("Input", "m", *KINDS)
    for name, basis in bases.items():
        for multiple in (4, 8, 16):
            cells = []
            for kind in KINDS.values():
                values = np.linalg.svdvals([kind(multiple * d, n, rng=s) @ basis for s in seeds])
                lost = (values[:, -1] < 1e-8).sum()
                cells.append(
                    f"{values.min():.2f}–{values.max():.2f}" + f", {lost} lost" * int(lost > 0)
                )
            row(name, f"{multiple}d", *cells)

    figure, multiples = Figure(figsize=(9, 3.6), layout="constrained"), 2 ** np.arange(1, 7)
    for axes, (name, basis) in zip(figure.subplots(1, 2, sharey=True), bases.items(), strict=True):
        noise = rng.standard_normal(n)
        noise -= basis @ (basis.T @ noise)
        both = np.column_stack([basis, noise / np.linalg.norm(noise) + basis.sum(axis=1)])

        def excess(sketch, both=both):
            small = sketch @ both
            return np.hypot(1, np.linalg.norm(sq.lstsq(small[:, :d], small[:, d]).x - 1)) - 1

        for label, kind in KINDS.items():
            runs = [[excess(kind(k * d, n, rng=s)) for s in seeds] for k in multiples]
            axes.loglog(multiples, np.quantile(runs, 0.75, axis=1), "o-", label=label, markersize=4)
        axes.set(title=name, xlabel="m ÷ d")
        axes.set_xticks(multiples, map(str, multiples))
        axes.set_xticks([], minor=True)
    figure.axes[0].set_ylabel("Residual ÷ optimum − 1, upper quartile")
    figure.axes[0].legend(frameon=False)
    return figure
