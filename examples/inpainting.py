"""Fit a tensor-product P-spline surface to a photograph with a hole and 60% of its pixels missing.

The photograph is scikit-image's `camera` (CC0, by Lav Varshney).
"""

import sys
import time

import matplotlib.pyplot as plt
import numpy as np
import sketchlsq as sq
from scipy import sparse
from scipy.interpolate import BSpline
from skimage import data

SPLINES = 128
DEGREE = 3


def spline_basis(pixels: int) -> sparse.csr_array:
    inner = np.linspace(0, pixels - 1, SPLINES - DEGREE + 1)
    knots = np.pad(inner, DEGREE, mode="edge")
    return BSpline.design_matrix(np.arange(pixels), knots, DEGREE)


def main(path: str = "inpainting.png") -> float:
    """Save the picture, and return the error on the pixels that the fit never saw."""
    photo = data.camera() / 255
    seen = np.random.default_rng(0).random(photo.shape) >= 0.6
    i, j = np.indices(photo.shape)
    seen &= np.hypot(i - 400, j - 460) > 36
    damaged = np.where(seen, photo, np.nan)
    rows, cols = (spline_basis(pixels) for pixels in photo.shape)

    # A ridge pulls the splines inside the hole to zero. Differences tie them to their neighbours.
    differences = 0.2 * np.diff(np.eye(SPLINES), axis=0)
    start = time.perf_counter()
    fit = sq.kron_lstsq([rows, cols], damaged, weights=seen, penalty=[differences, differences])
    seconds = time.perf_counter() - start
    restored = rows @ fit.x @ cols.T
    ridged = rows @ sq.kron_lstsq([rows, cols], damaged, weights=seen, ridge=3e-3).x @ cols.T
    error = float(np.sqrt(np.mean((restored - photo)[~seen] ** 2)))
    print(
        f"{fit.x.size:,} coefficients in {seconds:.2f} s; RMS error on missing pixels {error:.3f}"
    )

    figure, axes = plt.subplots(1, 4, figsize=(13, 3.6), layout="constrained")
    panels = {
        "Original": photo,
        "What is left": np.nan_to_num(damaged),
        "With a ridge": ridged,
        "With a difference penalty": restored,
    }
    for axis, (title, image) in zip(axes, panels.items(), strict=True):
        axis.imshow(image, cmap="gray", vmin=0, vmax=1)
        axis.set(title=title, xticks=[], yticks=[])
    figure.savefig(path, dpi=90)
    plt.close(figure)
    print(f"saved {path}")
    return error


if __name__ == "__main__":
    main(*sys.argv[1:2])
