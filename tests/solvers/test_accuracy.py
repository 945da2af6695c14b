"""What `eps` and full precision promise, and recovery when a route cannot deliver."""

import logging

import numpy as np
import pytest
import sketchlsq as sq
from numpy.linalg import norm
from scipy import sparse
from truth import (
    EXACT_METHODS,
    FAMILIES,
    assert_close,
    backward_error,
    conditioned,
    extended,
    family,
    reference,
)


@pytest.mark.parametrize("cond", [10, 1e3, 1e5, 1e7, 1e10, 1e12])
@pytest.mark.parametrize("residual", [1e-13, 1e-9, 1e-6, 1e-3, 1])
@pytest.mark.parametrize(("n", "d"), [(5000, 40), (4000, 100)])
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
    assert norm(a @ sq.lstsq(a, consistent, eps=0.1, method="precondition").x - consistent) < 1e-14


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


def test_an_unrepresentative_sample_does_not_mislead(rng, caplog):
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


# Longley, "An appraisal of least squares programs", JASA 62 (1967): US government figures.
LONGLEY = np.array(
    [
        [60323, 83.0, 234289, 2356, 1590, 107608, 1947],
        [61122, 88.5, 259426, 2325, 1456, 108632, 1948],
        [60171, 88.2, 258054, 3682, 1616, 109773, 1949],
        [61187, 89.5, 284599, 3351, 1650, 110929, 1950],
        [63221, 96.2, 328975, 2099, 3099, 112075, 1951],
        [63639, 98.1, 346999, 1932, 3594, 113270, 1952],
        [64989, 99.0, 365385, 1870, 3547, 115094, 1953],
        [63761, 100.0, 363112, 3578, 3350, 116219, 1954],
        [66019, 101.2, 397469, 2904, 3048, 117388, 1955],
        [67857, 104.6, 419180, 2822, 2857, 118734, 1956],
        [68169, 108.4, 442769, 2936, 2798, 120445, 1957],
        [66513, 110.8, 444546, 4681, 2637, 121950, 1958],
        [68655, 112.6, 482704, 3813, 2552, 123366, 1959],
        [69564, 114.2, 502601, 3931, 2514, 125368, 1960],
        [69331, 115.7, 518173, 4806, 2572, 127852, 1961],
        [70551, 116.9, 554894, 4007, 2827, 130081, 1962],
    ]
)
POLYNOMIAL = np.vander(np.arange(21.0), 6)
CLASSICS = {
    "longley": (np.column_stack([np.ones(16), LONGLEY[:, 1:]]), LONGLEY[:, 0]),
    "polynomial": (POLYNOMIAL, POLYNOMIAL.sum(axis=1)),
}


def test_longley_is_the_published_problem():
    assert extended(*CLASSICS["longley"])[0] == pytest.approx(-3482258.63459582, rel=1e-12)


@pytest.mark.parametrize("name", CLASSICS)
@pytest.mark.parametrize("copies", [1, 1000])
@pytest.mark.parametrize("method", EXACT_METHODS)
def test_classics_are_as_accurate_as_lapack(name, copies, method):
    exact = extended(*CLASSICS[name])
    a, b = np.tile(CLASSICS[name][0], (copies, 1)), np.tile(CLASSICS[name][1], copies)
    ours = sq.lstsq(a, b, method=method, rng=0).x
    # By luck of rounding, the error of LAPACK varies tenfold with the number of copies.
    lapack = [np.linalg.lstsq(*problem, rcond=1e-15)[0] for problem in ((a, b), CLASSICS[name])]
    assert np.abs(ours / exact - 1).max() <= np.abs(lapack / exact - 1).max()


@pytest.mark.parametrize("form", [np.ascontiguousarray, np.asfortranarray, sparse.csr_array])
def test_cancellation_within_rows_costs_no_digits(simd_level, form):
    """Plain sums leave errors of 1e-11 here."""
    a, b = CLASSICS["longley"]
    x = sq.lstsq(form(np.tile(a, (1001, 1))), np.tile(np.column_stack([b, -b]), (1001, 1))).x
    tolerance = 3e-12 if form is sparse.csr_array else 1e-13
    np.testing.assert_allclose(x, np.outer(extended(a, b), [1, -1]), rtol=tolerance)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("d", [9, 270])
def test_columns_with_a_large_common_level(simd_level, rng, order, d):
    """The data are integers and the fit is exact, so the solution is known to the bit."""
    a = np.asarray(2.0**14 + rng.integers(-8, 9, (5003, d)), order=order)
    x = rng.integers(1, 9, d).astype(float)
    x[0] -= x.sum()
    assert_close(sq.lstsq(a, a @ x, rng=0).x, x, 1e-13)
