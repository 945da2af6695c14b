"""Promises of docs/guarantees.md that no other test holds."""

import math

import numpy as np
import pytest
import sketchlsq as sq
from designs import Problem, conditioned
from entry_points import EXACT
from numpy.linalg import norm
from truth import backward_error, true_residual

EPSILON = np.finfo(float).eps


def gaussian(n, d):
    rng = np.random.default_rng(0)
    return rng.standard_normal((n, d)), rng.standard_normal(n)


@pytest.mark.parametrize("name", [name for name in EXACT if not name.startswith("large")])
def test_every_entry_point_is_backward_stable(name):
    for cond, residual in [(1e3, 1), (1e7, 1e-9), (1e12, 1e-8)]:
        a, b = conditioned(np.random.default_rng(0), 600, 12, cond, residual)
        x, lengths = EXACT[name](Problem(a, b)).x.real, norm(a, axis=0)
        assert backward_error(a / lengths, b, x * lengths) <= 64 * EPSILON


def test_one_sketch_is_converged_if_shown_and_else_none():
    a, b = gaussian(20_000, 20)
    fits = [sq.lstsq(a, b, eps=0.1, method="sketch", rng=seed) for seed in range(16)]
    assert {fit.converged for fit in fits} == {True, None}
    assert all((fit.converged is True) == (fit.residual_bound <= 1.1) for fit in fits)


def test_a_tensor_sketch_is_converged_and_a_sample_is_none():
    factors, b = [gaussian(200, 3)[0], gaussian(150, 3)[0]], gaussian(200, 150)[0]
    assert sq.kron_lstsq(factors, b, eps=0.1, method="sketch", rng=0).converged is True
    assert sq.kron_lstsq(factors, b, eps=0.1, method="sample", rng=0).converged is None
    for method in ("sample", "leverage"):
        assert sq.khatri_rao_lstsq(factors, b, eps=0.1, method=method, rng=0).converged is None


def test_the_least_norm_for_scaled_columns_comes_second():
    t = np.linspace(0, 3600, 5000).round()
    a, b = np.c_[t**0, 1.7e9 + t, 1.7e9 + t + 60], t / 3600 + 7e-5 * gaussian(5000, 1)[1]
    lengths = norm(a, axis=0)
    expected = np.linalg.lstsq(a / lengths, b, rcond=1e-12)[0] / lengths
    np.testing.assert_allclose(sq.lstsq(a, b).x, expected, rtol=1e-6)


def test_with_no_weight_lstsq_and_a_stream_give_zero():
    (a, b), stream = gaussian(50, 3), sq.StreamSolver()
    stream.push(a, b, np.zeros(50))
    for fit in (sq.lstsq(a, b, weights=np.zeros(50)), stream.solve()):
        assert fit.converged and not fit.x.any()


def test_a_triangle_allows_for_the_errors_that_it_cannot_see():
    t, stream = np.linspace(-1, 1, 5000), sq.StreamSolver()
    a, b = np.c_[t**0, 1e13 + t], t + 0.01 * gaussian(5000, 1)[1]
    for rows in np.split(np.arange(5000), 10):
        stream.push(a[rows], b[rows])
    fit, windows = stream.solve(), sq.lstsq_rolling(a, b, 5000)
    assert fit.residual_bound is None and np.isnan(windows.residual_bound[-1])
    for x, residual in [(fit.x, fit.residual_norm), (windows.x[-1], windows.residual_norm[-1])]:
        assert residual == pytest.approx(true_residual(a, b, x), rel=0.1)


def test_a_tensor_sketch_doubles_until_it_meets_eps():
    """Only these two cells inform x, and a CountSketch now and then adds them together."""
    factors, b = [np.eye(60, 2), np.eye(60, 1)], np.full((60, 60), 1e-3)
    b[:2, 0] = 1, -2
    fits = [
        sq.kron_lstsq(factors, b, eps=1, method="sketch", sketch="countsketch", rng=seed)
        for seed in range(100)
    ]
    sizes = {fit.sketch_size for fit in fits}
    assert 2 * min(sizes) in sizes
    assert all(fit.converged and fit.residual_bound <= 2 for fit in fits)


def test_zeros_for_the_dependent_columns_come_third():
    """On a few such problems, neither least norm fits as well."""
    fits = []
    for seed in range(1500):
        rng = np.random.default_rng(seed)
        t = np.round(10 ** rng.uniform(9, 13)) + rng.integers(50, size=60)
        u = rng.integers(-9, 9, size=60)
        a, b = np.c_[t**0, t, u, t + u, 3 * t - 7], t - t.min() + 1e-3 * rng.standard_normal(60)
        fit = sq.lstsq(a, b)
        if np.count_nonzero(fit.x) == fit.rank == 3:
            fits.append(fit)
            assert fit.residual_norm == pytest.approx(true_residual(a, b, fit.x), rel=0.02)
        if len(fits) == 2:
            break
    assert fits


def test_srht_takes_enough_rows_to_keep_the_rank():
    fit = sq.lstsq(*gaussian(8000, 20), eps=0.9, method="sketch", sketch="srht", rng=0)
    assert fit.sketch_size == math.ceil(20 * (math.log(20) + 5))
