"""The transformers against scikit-learn's own, and the rotation against that of FAISS."""

from functools import partial

import faiss
import numpy as np
import sketchlsq as sq
from measure import gaussian, header, race, rng, row, run
from numpy.linalg import norm
from scipy.spatial.distance import pdist
from sketchlsq.sklearn import PolynomialSketch, RandomProjection
from sklearn.datasets import load_digits
from sklearn.feature_extraction import FeatureHasher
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


def hashed_text():
    """Documents of 100 words, drawn by Zipf's law. The peer takes many minutes on 10⁶ columns."""
    documents = rng.zipf(1.2, (5000, 100)).astype(str)
    few, many = (
        normalize(FeatureHasher(columns, input_type="string").transform(documents))
        for columns in (10**4, 10**6)
    )
    options = {"n_components": COMPONENTS, "random_state": 0}
    header("5000 hashed documents", "10⁴ columns", "Speed-up", "10⁶ columns", "Peak MB there")
    theirs = run(partial(PolynomialCountSketch(**options).fit_transform, few), 1).seconds
    row("`PolynomialCountSketch`", f"{theirs:.1f} s", "1×", "", "")
    for kind in ("srht", "srct", "countsketch"):
        call = PolynomialSketch(sketch=kind, **options).fit_transform
        time, large = run(partial(call, few), 2).seconds, run(partial(call, many), 2)
        on_many = f"{large.seconds:.2f} s", f"{large.megabytes:.0f}"
        row(f'`"{kind}"`', f"{time:.2f} s", f"{theirs / time:.0f}×", *on_many)


def rotation():
    header("40,000 float32 rows of", "Time", "vs FAISS", "In place", "One vector: ours, FAISS")
    faiss.omp_set_num_threads(sq.get_num_threads())
    for n in (768, 1000, 1536):
        x, q = gaussian(40_000, n).astype(np.float32), sq.HadamardRotation(n, rng=0)
        calls = q.apply, faiss.HadamardRotation(n, 0).apply, partial(q.apply, out=x)
        time, theirs, in_place = race(*(partial(call, x) for call in calls))
        one = race(*(partial(call, x[:1]) for call in calls[:2]), repeats=1000)
        ratios = (f"{theirs / each:.1f}×" for each in (time, in_place))
        row(n, f"{1e3 * time:.0f} ms", *ratios, ", ".join(f"{1e6 * each:.1f} µs" for each in one))


def features():
    polynomial()
    projection()
