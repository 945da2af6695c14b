"""Sparse problems that differ from an easy one in a weight, a unit or the last digits of the data.

Each must keep the easy one's kind of route, and reach the answer of an independent method.
"""

import logging

import numpy as np
import pytest
import sketchlsq as sq
from designs import one_hot
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from scipy import sparse
from scipy.interpolate import BSpline
from truth import assert_close

LARGE = ("iteration", "sparse-cholesky")


def incidence(heads, tails):
    places = np.arange(len(heads)).repeat(2), np.c_[heads, tails].ravel()
    return sparse.csr_array((np.tile([1.0, -1], len(heads)), places))


def mixed_graph(rng, d, edges):
    """It is connected, and its factor would be dense."""
    heads = np.r_[:d, rng.integers(d, size=edges)]
    return heads, np.r_[1:d, 0, (heads[d:] + rng.integers(1, d, edges)) % d]


@settings(max_examples=12)
@given(st.floats(-300, -18), st.floats(-100, 100), st.booleans())
def test_a_weight_that_does_not_matter_acts_as_zero_in_any_units(light, unit, is_ring):
    rng, d = np.random.default_rng(0), 700
    a = incidence(*mixed_graph(rng, d, 0 if is_ring else 5 * d))
    b, weights = rng.standard_normal(a.shape[0]), np.r_[0, np.ones(a.shape[0] - 1)]
    expected = sq.lstsq(a, b, weights=weights)
    weights[0] = 10**light
    found = sq.lstsq(a, b, weights=weights * 10**unit)
    assert (found.route, found.rank, found.converged) == (expected.route, d - 1, True)
    assert found.route in LARGE
    assert_close(found.x, expected.x, 1e-10)


@pytest.mark.parametrize("light", [1e-14, 1e-21, 1e-30, 1e-60])
@pytest.mark.parametrize("edges", [0, 60_000])
def test_nodes_that_hang_by_light_edges_are_fitted_and_count_in_the_norm(light, edges):
    rng, d, tail = np.random.default_rng(1), 12_000, 6
    heads, tails = mixed_graph(rng, d, edges)
    b = rng.standard_normal(len(heads) + tail)
    heavy = sq.lstsq(incidence(heads, tails), b[:-tail]).x
    a = incidence(np.r_[heads, d : d + tail], np.r_[tails, d - 1 : d + tail - 1])
    fit = sq.lstsq(a, b, weights=np.r_[np.ones(len(heads)), np.full(tail, light)])

    x = np.r_[heavy, heavy[-1] + b[-tail:].cumsum()]
    assert fit.converged and fit.rank == d + tail - 1 and fit.route in LARGE
    assert_close(fit.x, x - x.mean(), 1e-8)


@pytest.mark.parametrize(("d", "light"), [(12_000, 1e-21), (600, 1e-60)])
def test_a_light_bridge_is_not_taken_for_a_gap(d, light):
    b, weights = np.random.default_rng(0).standard_normal(d - 1), np.ones(d - 1)
    weights[d // 2] = light
    a = incidence(np.r_[1:d, 1], np.r_[: d - 1, 0])
    fit = sq.lstsq(a, np.r_[b, b[0]], weights=np.r_[weights, 1])
    x = np.r_[0, b.cumsum()]
    assert fit.converged and fit.rank == d - 1
    assert_close(fit.x, x - x.mean(), 1e-6)


def test_a_failure_gives_its_numbers_and_a_remedy():
    d = 12_000
    weights = np.where(np.arange(d) == d // 2, 1e-80, 1.0)
    a = incidence(np.r_[1:d, 1], np.r_[: d - 1, 0])
    with pytest.warns(
        RuntimeWarning, match=r"double-double.*light row by \de.*raise those weights"
    ):
        fit = sq.lstsq(a, np.ones(d), weights=weights)
    assert fit.converged is False and fit.rank is None


@pytest.mark.parametrize("digits", [7, 9, "float32"])
@pytest.mark.parametrize("dtype", [float, complex])
def test_shares_that_sum_to_a_constant_only_to_rounding_need_no_factor(digits, dtype):
    rng, d = np.random.default_rng(0), 1200
    shares = rng.dirichlet(np.ones(8), 4 * d).ravel()
    shares = shares.astype(digits) if digits == "float32" else shares.round(digits)
    places = np.arange(4 * d).repeat(8), rng.integers(d, size=32 * d)
    a = sparse.hstack(
        [sparse.csr_array((shares.astype(float), places)), np.ones((4 * d, 1))], "csr"
    )
    b, phases = (
        rng.standard_normal(4 * d),
        np.exp(1j * rng.random(d + 1)) if dtype is complex else 1,
    )
    fit = sq.lstsq(sparse.csr_array(a * phases), b)

    expected = np.linalg.lstsq(a.toarray(), b, rcond=1e-15)[0]
    assert (fit.route, fit.rank, fit.converged) == ("iteration", d + 1, True)
    assert norm(a @ (fit.x * phases - expected)) < 1e-5 * norm(b)


@pytest.mark.parametrize("units", [[1e7], [1e12, 1e3, 3e5], [1e-9], [1e7, 1e-9]])
@pytest.mark.parametrize("ridge", [0, 0.5])
def test_a_few_columns_in_other_units_leave_a_wide_design_on_its_rows(units, ridge, caplog):
    rng, n, d = np.random.default_rng(0), 700, 6000
    entries = np.tile([1.0, -1], 5 * d), (rng.integers(n, size=10 * d), np.arange(d).repeat(10))
    plain, scales = sparse.csr_array(entries), np.r_[units, np.ones(d - len(units))]
    b = rng.standard_normal(n)
    with caplog.at_level(logging.INFO, "sketchlsq"):
        fit = sq.lstsq(sparse.csr_array(plain * scales), b, ridge=ridge)
    assert fit.converged and fit.rank == (d if ridge else n - 1) and "QR" not in caplog.text

    # The rows sum to zero. The other columns' part of A·Aᵀ is eliminated from the first ones.
    k, b = len(units), b - b.mean()
    first, others = plain[:, :k].toarray(), plain[:, k:]
    y = np.linalg.solve((others @ others.T).toarray() + 1 / n + ridge * np.eye(n), np.c_[first, b])
    t = np.linalg.solve(first.T @ y[:, :k] + np.diag(scales[:k] ** -2), first.T @ y[:, k])
    assert_close(fit.x[k:], others.T @ (y[:, k] - y[:, :k] @ t), 1e-10)
    np.testing.assert_allclose(fit.x[:k] * units, t, rtol=1e-8)


def test_repeated_rows_of_a_wide_design_leave_its_rank_known():
    rng = np.random.default_rng(0)
    distinct = sparse.random_array((600, 8000), density=0.005, rng=rng, format="csr")
    a, weights = distinct[np.r_[:600, rng.integers(600, size=200)]], rng.integers(4, size=800)
    b, roots = rng.standard_normal(800), np.sqrt(weights)
    x, _, rank, _ = np.linalg.lstsq(roots[:, None] * a.toarray(), roots * b, rcond=1e-12)
    fit = sq.lstsq(a, b, weights=weights)
    assert fit.route in LARGE and fit.rank == rank
    assert_close(fit.x, x, 1e-10)


@pytest.mark.parametrize("small", [1.0, 1e-9, 1e-20])
@pytest.mark.parametrize("is_dependent", [True, False])
def test_one_small_column_decides_the_rank_of_a_dense_wide_matrix(small, is_dependent):
    rng = np.random.default_rng(0)
    a = rng.standard_normal((40, 8000))
    a[0] = a[1] - a[2]
    a[0, 0] += not is_dependent
    a[:, 0] *= small
    assert sq.lstsq(a, rng.standard_normal(40)).rank == 40 - is_dependent


def test_a_float32_solution_is_rounded_with_the_sparse_factor():
    rng, n = np.random.default_rng(0), 9000
    years = rng.integers(2000, 2020, n).astype(float)
    a = sparse.hstack([one_hot(np.arange(n) // 3), np.c_[years, (years - 1000) ** 2]], "csr")
    b = (1e-2 * (years - 2010) ** 2 + 1e-3 * rng.standard_normal(n)).astype(np.float32)
    exact, fit = sq.lstsq(a, b.astype(float)), sq.lstsq(a.astype(np.float32), b)
    assert fit.route in LARGE and fit.converged
    assert norm(a @ exact.x.astype(np.float32) - b) > 1.2 * norm(a @ fit.x - b)
    assert norm(a @ fit.x - b) <= 1.001 * fit.residual_bound * exact.residual_norm


@pytest.mark.parametrize(
    ("unit", "phase"), [(1e11, 1), (1e-40, 1), (1e60, 1), (1, 1 + 0j), (1e11, np.exp(1j))]
)
def test_a_smooth_surface_does_not_depend_on_its_units(unit, phase):
    t, d = np.linspace(0, 1, 60), 40
    knots = np.r_[0, 0, 0, np.linspace(0, 1, d - 2), 1, 1, 1]
    basis, bends = sparse.csr_array(BSpline.design_matrix(t, knots, 3)), np.diff(np.eye(d), 2, 0)
    b, is_seen = np.sin(np.add.outer(3 * t, 2 * t)), np.hypot(*np.meshgrid(t - 0.5, t - 0.5)) > 0.2
    fit = sq.kron_lstsq(
        [basis * phase, basis], b, weights=unit**2 * is_seen, penalty=[unit * bends] * 2
    )

    a, eye = sparse.kron(basis, basis, "csr")[is_seen.ravel()], np.eye(d)
    gram = (a.T @ a).toarray() + np.kron(bends.T @ bends, eye) + np.kron(eye, bends.T @ bends)
    x = np.linalg.solve(gram, a.T @ b[is_seen])
    assert fit.converged and fit.route == "sparse-cholesky"
    assert_close(fit.x.ravel() * phase, x, 1e-8)
    assert_close(fit.residual_norm / unit, (norm(b[is_seen]) ** 2 - x @ gram @ x) ** 0.5, 1e-6)


@pytest.mark.parametrize("light", [0, 1e-21, 1e-300])
@pytest.mark.parametrize("columns", [1, 3, 9])
@pytest.mark.parametrize("mixing", [8, 500])
def test_absorbed_effects_match_their_dummies_with_no_dense_route(light, columns, mixing, caplog):
    rng, n = np.random.default_rng(0), 4000
    unit = rng.permutation(n) // 5
    effects = [unit, (8 * rng.integers(60, size=800)[unit] + rng.integers(mixing, size=n)) % 480]
    x, y = rng.standard_normal((n, columns)), rng.standard_normal(n)
    with caplog.at_level(logging.INFO, "sketchlsq"):
        fit = sq.regress(x, y, absorb=effects, weights=np.r_[light, np.ones(n - 1)])
    assert "nothing dense" in caplog.text

    both = np.c_[x, one_hot(*effects).toarray()][1:]
    gram = both.T @ both + 1e-9 * np.eye(both.shape[1])
    assert_close(fit.coef, np.linalg.solve(gram, both.T @ y[1:])[:columns], 1e-8)


@pytest.mark.parametrize("unit", [300, 1e6])
@pytest.mark.parametrize("gap", [0, 0.01])
def test_heavy_columns_of_a_wide_design_may_be_alike(unit, gap, caplog):
    rng = np.random.default_rng(0)
    h, e, b = rng.standard_normal((3, 200))
    light = sparse.random_array((200, 25_000), density=0.02, rng=rng)
    a = sparse.hstack([unit * np.c_[h, h + gap * e], light], "csr")
    with caplog.at_level(logging.INFO, "sketchlsq"):
        fit = sq.lstsq(a, b)
    assert fit.converged and "on the transpose" in caplog.messages[-1]
    assert_close(fit.x, np.linalg.lstsq(a.toarray(), b)[0], 1e-13 * unit)


@pytest.mark.parametrize("light", [1e-17, 1e-20, 1e-22, 1e-300])
def test_absorbed_effects_converge_with_half_the_weights_tiny(light):
    rng, n = np.random.default_rng(1), 20_000
    firms = rng.integers(200, size=(2, n // 10)).repeat(10, 1)
    effects = [np.arange(n) // 10, np.where(rng.random(n) < 0.05, *firms), np.arange(n) % 10]
    (x, y), is_heavy = rng.standard_normal((2, n)), rng.random(n) < 0.5
    x[is_heavy.argmin()] = 1e-15 / light**0.5
    fit = sq.regress(x, y, absorb=effects, weights=np.where(is_heavy, 1, light))
    heavy = sq.regress(x[is_heavy], y[is_heavy], absorb=[each[is_heavy] for each in effects])
    assert_close(fit.coef, heavy.coef, 1e-9)
