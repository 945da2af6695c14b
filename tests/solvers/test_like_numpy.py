"""Code that was written for `numpy.linalg.lstsq` works."""

import pickle
import weakref

import numpy as np
import pytest
import sketchlsq as sq
from designs import conditioned
from truth import assert_close


@pytest.mark.parametrize("shape", [(4000, 7), (30, 4), (4, 4), (3, 9), (5, 0), (0, 3)])
@pytest.mark.parametrize("rhs", [(), (2,)])
@pytest.mark.parametrize("dtype", ["f8", "f4", "c16"])
@pytest.mark.parametrize("deficient", [False, True])
def test_the_result_unpacks(rng, shape, rhs, dtype, deficient):
    a = rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if dtype == "c16" else 0)
    a, b = a.astype(dtype), rng.standard_normal((shape[0], *rhs)).astype(dtype)
    if deficient:
        a[:, -1:] = 2 * a[:, :1]
    fit = sq.lstsq(a, b, None)
    for ours in (fit, pickle.loads(pickle.dumps(fit))):
        for part, numpys in zip(ours, np.linalg.lstsq(a, b, None), strict=True):
            assert_close(part, numpys, 1e-5 if dtype == "f4" else 1e-11)
            assert np.ndim(part) == 0 or part.dtype == numpys.dtype
    assert fit[0] is fit.x and fit[-2:-1] == (fit.rank,)


def test_singular_values_from_a_sketch_are_estimates(rng):
    a, b = conditioned(rng, 9000, 30, 1e9, 1)
    ratios = sq.lstsq(a, b, method="precondition", rng=0)[3] / np.geomspace(1, 1e-9, 30)
    assert ratios.min() > 0.6 and ratios.max() < 1.6
    assert sq.kron_lstsq([a, [[1]]], b)[3] is None


@pytest.mark.parametrize("shape", [(5000, 9), (9, 5000)])
def test_the_result_does_not_keep_a(rng, shape):
    a = rng.standard_normal(shape)
    fit, watched = sq.lstsq(a, a[:, 0]), weakref.ref(a)
    del a
    assert watched() is None and len(fit[3]) == 9


@pytest.mark.parametrize(
    ("a", "b"),
    [([1], [1]), ([[[1]]], [1]), ([[1]], [1, 2]), ([[1]], [[[1]]]), ([[1], [np.nan]], [1, 2])],
)
def test_numpys_errors_are_linalg_errors(a, b):
    with pytest.raises(np.linalg.LinAlgError) as caught:
        sq.lstsq(a, b)
    assert isinstance(caught.value, ValueError) and caught.value.argument in "ab"


def test_rcond_on_many_columns(rng):
    a, b = conditioned(rng, 900, 800, 1e12, 1)
    x, _, rank, _ = np.linalg.lstsq(a, b, 1e-4)
    fit = sq.lstsq(a, b, 1e-4)
    assert fit.rank == rank
    assert_close(fit.x, x, 1e-7)
