"""What `eps` and full precision promise, and recovery when a route cannot deliver."""

import logging

import numpy as np
import pytest
import sketchlsq as sq
from designs import FAMILIES, conditioned, family
from numpy.linalg import norm
from truth import EXACT_METHODS, assert_close, backward_error, reference


@pytest.mark.parametrize("cond", [10, 1e3, 1e5, 1e7, 1e10, 1e12])
@pytest.mark.parametrize("residual", [1e-13, 1e-9, 1e-6, 1e-3, 1])
@pytest.mark.parametrize(("n", "d"), [(5000, 40), (4000, 100)])
@pytest.mark.thinned
def test_backward_stable(rng, cond, residual, n, d):
    a, b = conditioned(rng, n, d, cond, residual)
    fits = {method: sq.lstsq(a, b, method=method, rng=0) for method in EXACT_METHODS}
    assert fits["precondition"].method == "precondition"
    for fit in [*fits.values(), sq.factorize(a, rng=0).solve(b)]:
        assert backward_error(a, b, fit.x) < 2e-15
        assert (fit.rank, fit.converged, fit.residual_bound) == (d, True, 1)
        assert fit.backward_error < 2e-15
        assert cond / 4 < fit.cond < cond * 4


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(("d", "k"), [(3, 1), (13, 1), (101, 1), (29, 3), (401, 7)])
@pytest.mark.thinned
def test_every_kernel_at_every_level(simd_level, rng, order, dtype, d, k):
    a = rng.standard_normal((6503, d)).astype(dtype, order=order)
    b = rng.standard_normal((6503, k))
    x, residuals, _ = reference(a, b)
    for method in ("auto", "precondition"):
        fit = sq.lstsq(a, b, method=method, rng=0)
        assert fit.method == "precondition"
        assert_close(fit.x, x, 1e-12)
        assert_close(fit.residual_norm, residuals, 1e-12)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("eps", [1, 0.1, 1e-3, 1e-8])
@pytest.mark.parametrize("sketch", [None, "srht", "fjlt", "srct", "sparse"])
def test_eps_is_met_and_bounded_on_every_seed(rng, name, eps, sketch):
    a, b = family(rng, name, 4096, 32)
    best, optimum, _ = reference(a, b)
    for seed in range(12):
        method = "precondition" if seed % 2 else "auto"
        fit = sq.lstsq(a, b, eps=eps, method=method, sketch=sketch, rng=seed)
        ratio = np.hypot(1, norm(a @ (fit.x - best)) / optimum)
        assert ratio - 1e-14 <= fit.residual_bound <= 1 + eps
        assert fit.converged
        assert fit.residual_norm == pytest.approx(ratio * optimum, rel=1e-7)


@pytest.mark.parametrize("cond", [1e6, 1e11])
def test_eps_when_ill_conditioned_or_consistent(rng, cond):
    a, b = conditioned(rng, 8000, 50, cond, 1e-3)
    for seed in range(8):
        fit = sq.lstsq(a, b, eps=0.05, method="precondition", rng=seed)
        assert norm(a @ fit.x - b) / 1e-3 <= fit.residual_bound * (1 + 1e-6) <= 1.0501
    consistent = a @ np.ones(50)
    fit = sq.lstsq(a, consistent, eps=0.1, method="precondition", rng=0)
    assert norm(a @ fit.x - consistent) < 1e-14


@pytest.mark.parametrize("kind", [sq.SRHT, lambda m, n, rng: sq.SparseSign(m, n, nnz=1, rng=rng)])
@pytest.mark.parametrize("method", ["auto", "precondition", "sketch"])
@pytest.mark.parametrize("leak", [0, 1e-9])
def test_a_sketch_that_loses_rank_is_not_believed(rng, kind, method, leak):
    a = np.eye(8192, 128) + leak * rng.standard_normal((8192, 128))
    b, s = rng.standard_normal(8192), kind(256, 8192, rng=0)
    assert np.linalg.matrix_rank(s @ a, tol=1e-6) < 128
    fit = sq.lstsq(a, b, method=method, sketch=s)
    assert fit.rank == 128
    if method == "sketch" and leak:
        assert fit.residual_bound is None
    else:
        assert_close(fit.x, reference(a, b)[0])


def test_no_convergence_falls_back(rng, caplog):
    """CountSketch keeps the rank of these rows, but distorts them too much for iteration."""
    a, b = conditioned(rng, 1500, 300, 1e4, 1)
    a[:300] *= np.geomspace(1e2, 1e5, 300)[:, None]
    with caplog.at_level(logging.INFO, "sketchlsq"):
        fit = sq.lstsq(a, b, method="precondition", sketch=sq.SparseSign(320, 1500, nnz=1, rng=0))
    steps = [message.split()[0] for message in caplog.messages]
    assert steps == ["precondition,", "no", "direct,"] and "no convergence in" in caplog.text
    assert (fit.method, fit.converged) == ("direct", True)
    assert backward_error(a, b, fit.x) < 2e-15


def test_a_sketch_that_cannot_resolve_a_falls_back(rng, caplog):
    a, b = conditioned(rng, 1500, 300, 1e9, 1)
    a[:300] *= np.geomspace(1, 1e7, 300)[:, None]
    with caplog.at_level(logging.INFO, "sketchlsq"):
        fit = sq.lstsq(a, b, method="precondition", sketch=sq.SparseSign(300, 1500, nnz=1, rng=0))
    assert (fit.method, fit.converged) == ("direct", True)
    assert backward_error(a, b, fit.x) < 2e-15
    assert "direct, since" in caplog.text


def test_an_unrepresentative_sample_does_not_mislead(avx2_prices, rng, caplog):
    a, b = rng.standard_normal((20000, 100)), rng.standard_normal(20000)
    a[12] = 1e7
    with caplog.at_level(logging.INFO, "sketchlsq"):
        fit = sq.lstsq(a, b, rng=0)
    assert "float32" in caplog.text
    assert backward_error(a, b, fit.x) < 2e-15


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_right_hand_sides_of_different_difficulty(rng, method):
    a, b = conditioned(rng, 6000, 30, 1e8, 1)
    columns = np.column_stack([b, 1e-40 * b, a @ np.ones(30), rng.standard_normal(6000), 0 * b])
    x = sq.lstsq(a, columns, method=method, rng=0).x
    assert not x[:, 4].any()
    assert max(backward_error(a, columns[:, j], x[:, j]) for j in range(4)) < 2e-15


def test_qr_by_blocks_of_rows(rng):
    a, b = conditioned(rng, 3000, 30, 1e11, 1e-3)
    assert backward_error(a, b, sq.lstsq(a, b, method="direct").x) < 2e-15
    assert sq.lstsq_stream([(a, b)], eps=None).residual_norm == pytest.approx(1e-3)


def test_results_do_not_depend_on_threads(rng):
    a, b = conditioned(rng, 30000, 130, 1e8, 1)
    results = []
    for threads in (1, 2, 7):
        with sq.num_threads(threads):
            results.append([sq.lstsq(a, b, method=m, rng=0).x for m in ("auto", "precondition")])
    np.testing.assert_array_equal(results[0], results[1])
    np.testing.assert_array_equal(results[0], results[2])
