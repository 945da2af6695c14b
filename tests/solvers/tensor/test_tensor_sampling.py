"""Sampling by exact leverage, and samples and sketches that are solved without being formed."""

import functools

import numpy as np
import pytest
import sketchlsq as sq
from designs import family
from numpy.linalg import norm
from scipy import stats
from scipy.linalg import khatri_rao, orth
from sketchlsq._solvers.tensor.sampled import small_problem
from sketchlsq._solvers.tensor.sampled.samplers import by_khatri_rao_leverage
from truth import assert_close, reference


def awkward(rng, kind, dims, d):
    factors = [rng.standard_normal((n, d)) * rng.random((n, 1)) ** 2 for n in dims]
    for factor in factors:
        if kind == "collinear":
            factor[:, 1:] = factor[:, :1] + 1e-7 * factor[:, 1:]
        elif kind == "deficient":
            factor[:, -1] = 2 * factor[:, 0]
        elif kind == "units":
            factor *= np.geomspace(1e-20, 1e20, d)
    if kind == "complex":
        factors = [factor + 1j * rng.permutation(factor) for factor in factors]
    return factors


@pytest.mark.parametrize("kind", ["plain", "collinear", "deficient", "units", "complex"])
@pytest.mark.parametrize("dims", [(12, 9), (6, 3, 7)])
def test_draws_follow_the_exact_scores(rng, kind, dims):
    factors, size = awkward(rng, kind, dims, 4), 100_000
    design = functools.reduce(khatri_rao, factors)
    basis = orth(design / norm(design, axis=0), 1e-12)
    chances = norm(basis, axis=1) ** 2 / basis.shape[1]

    draws = by_khatri_rao_leverage(*zip(*map(np.linalg.qr, factors), strict=True), size, 1)
    rows = np.ravel_multi_index(draws.indices, dims)
    np.testing.assert_allclose(draws.chances, chances[rows], rtol=1e-3)
    # Cells too rare for the χ² test share a bin.
    bins = np.unique(
        np.where(size * chances < 10, -1, np.arange(len(design))), return_inverse=True
    )[1]
    expected = size * np.bincount(bins, chances)
    assert stats.chisquare(np.bincount(bins[rows], minlength=len(expected)), expected).pvalue > 1e-3


@pytest.mark.parametrize("name", ["heavy", "identity", "spikes"])
@pytest.mark.parametrize("noise", ["even", "by leverage"])
def test_leverage_meets_eps_on_coherent_factors(rng, name, noise):
    factors = [family(rng, name, n, 6)[0] + rng.random((n, 6)) / 1000 for n in (40, 30, 35)]
    design = functools.reduce(khatri_rao, factors)
    sizes = 1 if noise == "even" else norm(np.linalg.qr(design)[0], axis=1)
    b = design @ rng.standard_normal(6) + sizes * rng.standard_normal(len(design))
    optimum, grid = reference(design, b, rcond=1e-15)[1], b.reshape(40, 30, 35)
    fits = [
        sq.khatri_rao_lstsq(factors, lambda *at: grid[at], eps=0.1, method="leverage", rng=seed)
        for seed in range(40)
    ]
    assert {(fit.route, fit.sketch_size) for fit in fits} == {("leverage", 288)}
    assert sum(norm(design @ fit.x - b) <= 1.1 * optimum for fit in fits) >= 36


@pytest.mark.parametrize("method", ["auto", "leverage"])
def test_four_long_factors(rng, method):
    factors, x, counts = [rng.standard_normal((2000, 25)) for _ in range(4)], rng.random(25), []

    def entries(*at):
        counts.append(len(at[0]))
        return np.prod([f[i] for f, i in zip(factors, at, strict=True)], axis=0) @ x

    fit = sq.khatri_rao_lstsq(factors, entries, eps=0.1, method=method, rng=0)
    assert (fit.method, fit.converged) == ("leverage", None) and sum(counts) < 3000
    assert_close(fit.x, x)


@pytest.mark.parametrize("route", ["sample", "srht", "srct", "countsketch"])
@pytest.mark.parametrize("shapes", [[(60, 5), (50, 4)], [(16, 3), (15, 2), (14, 3)]])
@pytest.mark.parametrize("variant", ["plain", "ridge", "complex", "deficient", "rcond"])
def test_iteration_solves_the_small_problem(rng, monkeypatch, route, shapes, variant):
    factors = [rng.standard_normal(shape) * 0.1 ** np.arange(shape[1]) for shape in shapes]
    if variant == "complex":
        factors[1] = factors[1] + 1j * rng.standard_normal(shapes[1])
    elif variant == "deficient":
        factors[0][:, -1] = factors[0][:, 0]
    b = rng.standard_normal((*(n for n, _ in shapes), 2))
    options = {"ridge": {"ridge": 0.01}, "rcond": {"rcond": 3e-4}}.get(variant, {})
    options |= {"method": "sample"} if route == "sample" else {"sketch": route}

    formed = sq.kron_lstsq(factors, b, sketch_size=301, rng=0, **options)
    monkeypatch.setattr(small_problem, "_MOST_FORMED", 0)
    monkeypatch.setattr(sq._linalg.products.Product, "rows", None)
    iterated = sq.kron_lstsq(factors, b, sketch_size=301, rng=0, **options)
    assert iterated.iterations > 5 and iterated.rank == formed.rank
    assert_close(iterated.x, formed.x, 1e-9)


def test_a_large_sketch_is_solved_as_lapack_would(rng):
    factors = [rng.standard_normal((n, 22)) for n in (200, 150)]
    b, s = rng.standard_normal(30_000), sq.TensorSRHT(5000, (200, 150), rng=0)
    fit = sq.kron_lstsq(factors, b, sketch=s)
    assert fit.iterations > 5
    assert_close(fit.x, reference(s.apply_kron(*factors), s @ b)[0])
