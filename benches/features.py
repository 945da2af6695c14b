"""The scikit-learn transformers, against scikit-learn's own."""

from functools import partial

import numpy as np
from measure import gaussian, header, race, row
from numpy.linalg import norm
from scipy.spatial.distance import pdist
from sketchlsq.sklearn import PolynomialSketch, RandomProjection
from sklearn.datasets import load_digits
from sklearn.kernel_approximation import PolynomialCountSketch
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import normalize
from sklearn.random_projection import GaussianRandomProjection

COMPONENTS = 2048
SEEDS = 5


def quality(transformer):
    """The relative error of the digits' kernel matrix, and a classifier's test accuracy."""
    images, labels = load_digits(return_X_y=True)
    images = normalize(images)
    kernel = (images @ images.T) ** transformer.degree
    train, test = train_test_split(np.arange(len(labels)), test_size=0.3, random_state=0)
    errors, scores = [], []
    for seed in range(SEEDS):
        z = transformer.set_params(random_state=seed).fit_transform(images)
        errors.append(norm(z @ z.T - kernel) / norm(kernel))
        classifier = RidgeClassifier(alpha=0.01).fit(z[train], labels[train])
        scores.append(classifier.score(z[test], labels[test]))
    return f"{np.mean(errors):.3f}", f"{np.mean(scores):.1%}"


def polynomial():
    header("Degree", "Transformer", "Time", "Speed-up", "Kernel error", "Accuracy")
    x = normalize(gaussian(10_000, 256))
    for degree in (2, 3, 4):
        options = {"degree": degree, "n_components": COMPONENTS, "random_state": 0}
        maps = {"`PolynomialCountSketch`": PolynomialCountSketch(**options)}
        for kind in ("srht", "srct", "countsketch"):
            maps[f'`"{kind}"`'] = PolynomialSketch(sketch=kind, **options)
        times = race(*(partial(each.fit_transform, x) for each in maps.values()), repeats=1)
        for (name, each), time in zip(maps.items(), times, strict=True):
            row(degree, name, f"{time:.3f} s", f"{times[0] / time:.1f}×", *quality(each))


def projection():
    header("40,000 rows, 1536 to 256", "Time", "Speed-up", "RMS error of distances", "The peer's")
    for dtype in ("float32", "float64"):
        x = gaussian(40_000, 1536).astype(dtype)
        maps = [kind(256, random_state=0) for kind in (RandomProjection, GaussianRandomProjection)]
        time, theirs = race(*(partial(each.fit(x).transform, x) for each in maps))
        errors = [pdist(each.transform(x[:500])) / pdist(x[:500]) - 1 for each in maps]
        spreads = (f"{np.sqrt(np.mean(each**2)):.3f}" for each in errors)
        row(dtype, f"{time:.3f} s", f"{theirs / time:.1f}×", *spreads)


def features():
    polynomial()
    projection()
