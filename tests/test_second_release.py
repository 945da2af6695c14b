"""A program written against the second release, which uses every public name and argument it had.

Never edit it to suit a change: it must go on passing as it is.
"""

import numpy as np
import pytest
import sketchlsq as sq
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from sketchlsq.sklearn import SketchedLinearRegression

A = np.random.default_rng(0).standard_normal((512, 3))
X = np.array([1.0, 2.0, 3.0])
B, ONES = A @ X, np.ones(512)


def test_solvers():
    sketched = {"eps": 0.5, "method": "sketch", "sketch": "srht", "sketch_size": 64, "trials": 2}
    fits = [
        sq.lstsq(A, B, None, weights=ONES, ridge=np.zeros(3), progress=False),
        sq.lstsq(a=sparse.csr_array(A), b=B, rcond=1e-10),
        sq.lstsq(A, B, bounds=(0, np.inf)),
        sq.lstsq(A, B, rng=0, **sketched),
        sq.factorize(A, weights=ONES, ridge=0.0, rcond=None, rng=0).solve(B, eps=None),
        sq.lstsq_stream(blocks=[(A, B)], eps=0.1, ridge=0.0, rng=0, progress=False),
        sq.lstsq(*sq.compress(A, B, weights=ONES, rng=0, progress=False)),
    ]
    for fit in fits:
        assert isinstance(fit, sq.LstsqResult)
        assert_allclose(fit.x, X)
    assert_allclose(sq.lstsq_batch(A[None], B[None], ridge=0.0, rcond=None).x, [X])


def test_a_result():
    x, residuals, rank, s = fit = sq.lstsq(A, B + 1, method="direct")
    for found, expected in zip((x, residuals, rank, s), np.linalg.lstsq(A, B + 1), strict=True):
        assert_allclose(found, expected)
    assert (fit.route, fit.method, fit.converged, fit.sketch_size) == ("qr", "direct", True, None)
    assert_allclose([fit.residual_norm**2, fit.residual_bound], [residuals[0], 1])
    assert all(hasattr(fit, name) for name in ("cond", "backward_error", "iterations", "seed"))


def test_tensor_solvers():
    options = dict.fromkeys(["eps", "sketch", "sketch_size", "weights", "rcond", "rng"])
    options |= {"method": "auto", "ridge": 0.0}
    fit = sq.kron_lstsq(factors=[A, A[:9]], b=np.outer(B, B[:9]), **options)
    assert_allclose(fit.x, np.outer(X, X))
    assert_allclose(sq.khatri_rao_lstsq(factors=[A, A[:9]], b=A * X @ A[:9].T, **options).x, X)


def test_statistics():
    y, options = B + np.sin(np.arange(512)), {"weights": ONES, "rng": 0, "progress": False}
    fit = sq.regress(x=A, y=y, intercept=False, cov="cluster", groups=np.arange(512) % 9, **options)
    assert isinstance(fit, sq.Regression)
    assert (fit.names, fit.df_residual) == (("x1", "x2", "x3"), 509)
    assert_allclose(fit.coef, np.linalg.lstsq(A, y)[0])
    assert_allclose([fit.t * fit.stderr, fit.conf_int(level=0.9).mean(axis=1)], [fit.coef] * 2)
    assert_allclose(np.diag(fit.cov), fit.stderr**2)
    assert fit.p.max() < 1e-6 and 0.9 < fit.r_squared < 1
    assert_allclose(sq.leverage_scores(A, eps=None, **options).sum(), 3)


def test_the_estimator():
    options = {"alpha": 0.0, "fit_intercept": True, "eps": None, "random_state": 0}
    model = SketchedLinearRegression(positive=True, **options).fit(A, B + 4, sample_weight=ONES)
    assert_allclose([*model.coef_, model.intercept_, model.rank_], [1, 2, 3, 4, 3])
    assert_allclose(model.predict(A), B + 4)


def test_transforms_and_operators():
    full = sq.fwht(B, axis=-1, norm="backward", out=None)
    assert_allclose(full, linalg.hadamard(512) @ B)
    assert_allclose(sq.ifwht(full, axis=-1, norm="backward", out=None), B)
    assert_allclose(sq.partial_fwht(B, indices=[5], axis=-1, norm="backward"), full[[5]])

    tensors = [
        kind(8, dims=(32, 16), rng=7) for kind in (sq.TensorSRHT, sq.TensorSRCT, sq.TensorSketch)
    ]
    for s in [
        sq.SRHT(m=8, n=512, replace=False, rng=7),
        sq.FJLT(8, 512, density=0.5, rng=7),
        sq.SRCT(8, 512, rng=7),
        sq.SparseSign(8, 512, nnz=2, rng=7),
        *tensors,
    ]:
        assert s.seed == 7
        assert_allclose([s @ A, s.apply_rows(A, 0), (A.T @ s.T).T], [s.toarray() @ A] * 3)
    for s in tensors:
        left, right = A[:32], A[:16]
        assert_allclose(s.apply_kron(left, right), s @ np.kron(left, right))
        assert_allclose(s.apply_khatri_rao(left, right), s @ linalg.khatri_rao(left, right))


def test_threads():
    before = sq.get_num_threads()
    with sq.num_threads(1):
        assert sq.get_num_threads() == 1
    sq.set_num_threads(before)
    assert sq.get_num_threads() == before


@pytest.mark.parametrize(("b", "kind"), [(B[:9], np.linalg.LinAlgError), ("text", TypeError)])
def test_errors(b, kind):
    with pytest.raises(kind) as caught:
        sq.lstsq(A, b)
    assert isinstance(caught.value, ValueError) and caught.value.argument == "b"
