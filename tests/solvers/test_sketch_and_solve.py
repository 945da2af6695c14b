"""Algorithms 1 and 2 of Drineas, Mahoney, Muthukrishnan and Sarlós (2011)."""

import numpy as np
import pytest
import sketchlsq as sq
from designs import FAMILIES, family
from numpy.linalg import norm
from truth import assert_close, reference

SEEDS = range(24)


@pytest.mark.parametrize("sketch", ["srht", "fjlt", "srct", "sparse"])
@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(("d", "eps"), [(32, 0.1), (32, 0.9), (2, 0.3)])
def test_residual_and_solution_bounds(rng, sketch, name, d, eps):
    a, b = family(rng, name, 6000, d)
    best, optimum, _ = reference(a, b)
    gamma = norm(a @ best) / norm(b)
    allowed = np.sqrt(eps) * np.linalg.cond(a) * (optimum / norm(b)) / gamma * norm(best)
    successes = 0
    for seed in SEEDS:
        fit = sq.lstsq(a, b, eps=eps, method="sketch", sketch=sketch, rng=seed)
        residual = norm(a @ fit.x - b)
        assert fit.residual_norm == pytest.approx(residual, rel=1e-6)
        assert fit.residual_bound is None or fit.residual_bound >= residual / optimum - 1e-9
        sketched = fit.method == "sketch" and fit.iterations == 0
        successes += sketched and residual <= (1 + eps) * optimum and norm(fit.x - best) <= allowed
    assert successes >= 0.75 * len(SEEDS)


@pytest.mark.parametrize("kind", [sq.SRHT, sq.FJLT])
@pytest.mark.parametrize("name", FAMILIES)
def test_structural_conditions(rng, kind, name):
    """(8) needs √(d/m) well below 1/10, and (9) needs d/m below eps/2."""
    d, eps = 8, 0.02
    a, b = family(rng, name, 20000, d)
    basis = np.linalg.qr(a)[0]
    outside = b - basis @ (basis.T @ b)
    successes = 0
    for seed in SEEDS:
        s = kind(300 * d, len(a), rng=seed)
        embeds = np.linalg.svd(s @ basis, compute_uv=False)[-1] >= 0.9
        overlap = norm((s @ basis).T @ (s @ outside)) ** 2
        successes += embeds and overlap <= eps * norm(outside) ** 2 / 2
    assert successes >= 0.75 * len(SEEDS)


@pytest.mark.parametrize(
    ("name", "kind"),
    [("srht", sq.SRHT), ("fjlt", sq.FJLT), ("srct", sq.SRCT), ("sparse", sq.SparseSign)],
)
def test_solves_the_sketch_that_the_seed_names(rng, name, kind):
    a, b = family(rng, "gaussian", 5000, 10)
    s = kind(200, 5000, rng=11)
    expected = np.linalg.lstsq(s.toarray() @ a, s.toarray() @ b)[0]
    by_name = sq.lstsq(a, b, method="sketch", sketch=name, sketch_size=200, rng=11)
    for fit in (by_name, sq.lstsq(a, b, method="sketch", sketch=s)):
        assert_close(fit.x, expected)
        assert (fit.method, fit.sketch_size, fit.seed) == ("sketch", 200, 11)


def test_trials_keep_the_best_for_each_column(rng):
    a, b = rng.standard_normal((4000, 10)), rng.standard_normal((4000, 12))
    one, many = (sq.lstsq(a, b, method="sketch", sketch_size=30, trials=t, rng=0) for t in (1, 8))
    assert_close(many.residual_norm, norm(a @ many.x - b, axis=0))
    assert (many.residual_norm <= one.residual_norm).all()
    assert (many.residual_norm < one.residual_norm).sum() >= 8


def test_an_unseeded_solve_reports_the_seed_that_repeats_it(rng):
    a, b = family(rng, "gaussian", 4000, 10)
    first = sq.lstsq(a, b, eps=0.2, method="sketch")
    assert np.array_equal(first.x, sq.lstsq(a, b, eps=0.2, method="sketch", rng=first.seed).x)


def test_a_sketch_near_n_gives_way_to_direct(rng):
    a, b = family(rng, "gaussian", 300, 20)
    fit = sq.lstsq(a, b, eps=0.01, method="sketch")
    assert (fit.method, fit.sketch_size, fit.residual_bound) == ("direct", None, 1)
    assert_close(fit.x, reference(a, b)[0])
