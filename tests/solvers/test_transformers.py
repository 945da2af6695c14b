"""The transformers, against their explicit matrices and exact kernels."""

import functools
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sketchlsq.sklearn import PolynomialSketch, RandomProjection, RandomRotation
from sklearn.metrics.pairwise import polynomial_kernel
from sklearn.utils.estimator_checks import parametrize_with_checks
from truth import assert_close

TENSOR = ["srht", "srct", "countsketch"]
PLAIN = [*TENSOR, "fjlt", "sparse"]
FORMS = [np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_matrix]


@parametrize_with_checks(
    [
        PolynomialSketch(),
        PolynomialSketch(3, 0.5, 1, sketch="countsketch"),
        RandomProjection(),
        RandomRotation(),
    ]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("sketch", PLAIN)
@pytest.mark.parametrize("m", [5, 70])
def test_a_projection_is_its_matrix(rng, sketch, m):
    x = rng.standard_normal((20, 30))
    model = RandomProjection(m, sketch, random_state=0).fit(x)
    for form in FORMS:
        assert_close(model.transform(form(x)), x @ model.sketch_.toarray()[:, :30].T)
        assert model.transform(form(x.astype(np.float32))).dtype == np.float32


@pytest.mark.parametrize("sketch", TENSOR)
@pytest.mark.parametrize(
    ("degree", "gamma", "coef0"), [(1, 2, 0), (2, 1, 0), (2, 0.3, 2), (4, 0.5, 1)]
)
def test_polynomial_features_sketch_the_kronecker_power(rng, sketch, degree, gamma, coef0):
    x = rng.standard_normal((20, 4))
    model = PolynomialSketch(degree, gamma, coef0, 40, sketch, random_state=0).fit(x)
    length = round(model.sketch_.shape[1] ** (1 / degree))
    rows = np.c_[gamma**0.5 * x, np.full(20, coef0**0.5), np.zeros((20, length))][:, :length]
    expected = [model.sketch_.toarray() @ functools.reduce(np.kron, [row] * degree) for row in rows]
    for form in FORMS:
        assert_close(model.transform(form(x)), expected)
        assert model.transform(form(x.astype(np.float32))).dtype == np.float32


@pytest.mark.parametrize("sketch", TENSOR)
def test_the_mean_over_seeds_is_the_kernel(rng, sketch):
    x = rng.random((4, 9))
    each = (
        PolynomialSketch(3, 0.4, 1.5, 200, sketch, seed).fit_transform(x) for seed in range(300)
    )
    grams = np.array([z @ z.T for z in each])
    error = grams.mean(axis=0) - polynomial_kernel(x, degree=3, gamma=0.4, coef0=1.5)
    assert (np.abs(error) < 4.5 * grams.std(axis=0) / 300**0.5).all()


def test_sparse_input_in_several_blocks(rng):
    x = sparse.random_array((40, 300_000), density=1e-4, format="csr", random_state=rng)
    model = PolynomialSketch(sketch="countsketch", random_state=0).fit(x)
    assert_close(model.transform(x), model.transform(x.toarray()))


@pytest.mark.parametrize("kind", [PolynomialSketch, RandomProjection])
def test_names_and_pickles(rng, kind):
    frame = pd.DataFrame(rng.random((3, 2)), columns=["u", "v"])
    out = kind(n_components=3).set_output(transform="pandas").fit_transform(frame)
    assert list(out.columns) == [f"{kind.__name__.lower()}{j}" for j in range(3)]

    x = rng.random((2, 5000))
    model = kind(n_components=4096).fit(x)
    stored = pickle.dumps(model)
    assert len(stored) < 600 and b"sketchlsq.sklearn" in stored and b"_transformers" not in stored
    np.testing.assert_array_equal(pickle.loads(stored).transform(x), model.transform(x))


@pytest.mark.parametrize(
    "options",
    [
        {"degree": 0},
        {"degree": 40},
        {"gamma": -1},
        {"coef0": np.nan},
        {"n_components": 0},
        {"sketch": "fjlt"},
        {"random_state": -1},
    ],
)
def test_a_bad_parameter_is_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}: "):
        PolynomialSketch(**options).fit(np.eye(4))


def test_a_rotation_is_its_matrix_and_is_undone(rng):
    x = rng.standard_normal((20, 30))
    model = RandomRotation(random_state=0).fit(x)
    for form in FORMS:
        assert_close(model.transform(form(x)), x @ model.rotation_.toarray().T)
    assert_close(pickle.loads(pickle.dumps(model)).inverse_transform(model.transform(x)), x)


@pytest.mark.parametrize("sketch", TENSOR)
@pytest.mark.parametrize(("degree", "coef0"), [(1, 0), (1, 2), (2, 0), (3, 0.5)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sparse_rows_stay_sparse_and_give_the_same_features(rng, sketch, degree, coef0, dtype):
    places = rng.integers(199, size=2000), rng.integers(10**6, size=2000)
    x = sparse.csr_array((rng.standard_normal(2000, dtype), places), shape=(200, 10**6))
    model = PolynomialSketch(degree, 0.7, coef0, 77, sketch, random_state=0).fit(x)
    tracemalloc.start()
    found, peak = model.transform(x), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.dtype == dtype and peak < 20e6
    assert_close(found[-2:], model.transform(x[-2:].toarray()), 500 * np.finfo(dtype).eps)
