"""A penalty for each column, against the stacked problem."""

import designs
import numpy as np
import pytest
import sketchlsq as sq
from entry_points import EXACT
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator
from storages import STORAGES
from truth import assert_close, reference


def stacked(a, b, ridge, weights=None):
    rows, d = np.vstack([a, np.diag(np.sqrt(ridge))]), a.shape[1]
    weights = None if weights is None else np.r_[weights, np.ones(d)]
    return reference(rows, np.concatenate([b, np.zeros((d, *b.shape[1:]))]), weights)


def assert_solves(fit, a, b, ridge, weights=None, tolerance=1e-9):
    x, residual, rank = stacked(a, b, ridge, weights)
    assert_close(fit.x, x, tolerance)
    assert np.abs(fit.residual_norm - residual).max() <= 1e-10 * np.linalg.norm(b)
    assert fit.converged and fit.rank in (rank, None)


@pytest.mark.parametrize(
    "name",
    [
        "auto",
        "precondition",
        "direct",
        "sparse",
        "operator",
        "file",
        "dask",
        "factorize",
        "batch",
        "short stream",
    ],
)
@pytest.mark.parametrize("unit", [1, 1j])
def test_every_entry_point(rng, name, unit):
    a, b = rng.standard_normal((3000, 9)) + unit * rng.random((3000, 9)), rng.random(3000)
    a[:, 1], ridge = a[:, 0], np.r_[0, 0, np.geomspace(1e-3, 1e6, 7)]
    fit = EXACT[name](designs.Problem(a, b, None, ridge))
    assert_close(fit.x, stacked(a, b, ridge)[0], 1e-10)


@given(n=st.integers(1, 30), d=st.integers(2, 9), seed=st.integers(0, 99))
def test_any_shape(n, d, seed):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(-2, 3, (n, d)), rng.standard_normal((n, 2))
    ridge, weights = rng.choice([0, 0.1, 7], d), rng.integers(3, size=n)
    assert_solves(sq.lstsq(a, b, ridge=ridge, weights=weights), a, b, ridge, weights)
    batch = sq.lstsq_batch(np.stack([a] * 9), np.stack([b] * 9), ridge=ridge)
    assert_close(batch.x[8], stacked(a, b, ridge)[0], 1e-9)


@pytest.mark.parametrize("storage", ["dense", "sparse", "file"])
@pytest.mark.parametrize("head", [[], [0], [0, 0, 0, 1e-12, 1e14], [0] * 90])
def test_wide(rng, storage, head):
    a, b, ridge = (
        rng.standard_normal((60, 500)),
        rng.standard_normal((60, 2)),
        rng.random(500) + 0.1,
    )
    a[:, 1], ridge[: len(head)] = a[:, 0], head
    assert_solves(sq.lstsq(STORAGES[storage](a), b, ridge=ridge), a, b, ridge, tolerance=1e-7)


@pytest.mark.parametrize(
    "design", ["crossed", "chain", "disconnected", "empty columns", "numeric dependent"]
)
@pytest.mark.parametrize("spared", [0, 1, 40, 520])
@pytest.mark.thinned
def test_large_sparse(rng, design, spared):
    a = designs.SPARSE[design](rng)
    b, ridge = rng.standard_normal(a.shape[0]), rng.random(a.shape[1]) + 0.01
    ridge[:spared] = 0
    if spared > 500:
        ridge[:-3] = 0
    fit = sq.lstsq(a, b, ridge=ridge)
    assert fit.route in ("iteration", "sparse-cholesky")
    assert_solves(fit, a.toarray(), b, ridge)
    assert_close(sq.factorize(a, ridge=ridge).solve(b).x, fit.x, 1e-9)
    if design == "crossed":
        assert_close(sq.lstsq(aslinearoperator(a), b, ridge=ridge).x, fit.x, 1e-9)


@pytest.mark.parametrize("weighted", [False, True])
def test_large_and_wide_with_an_intercept(rng, weighted):
    a, b, ridge = rng.random((80, 4000)), rng.random(80), np.r_[0, rng.random(3999) + 0.1]
    a[:, 0], weights = 1, rng.random(80) if weighted else np.ones(80)
    x = sq.lstsq(a, b, ridge=ridge, weights=weights if weighted else None).x
    assert_close(a.T @ (weights * (b - a @ x)), ridge * x, 1e-9)


def test_large_wide_and_sparse(rng):
    a, b, ridge = designs.SPARSE["wide"](rng), rng.standard_normal(500), rng.random(9000) + 0.01
    dense = a.toarray() / ridge
    expected = dense.T @ np.linalg.solve(a @ dense.T + np.eye(500), b)
    assert_close(sq.lstsq(a, b, ridge=ridge).x, expected)


def test_eps(rng):
    a, b, ridge = rng.standard_normal((30_000, 40)), rng.random(30_000), np.arange(40) * 1e3
    for method in ("auto", "precondition", "sketch"):
        x = sq.lstsq(a, b, ridge=ridge, eps=0.1, method=method, rng=0).x
        assert np.sqrt(((a @ x - b) ** 2).sum() + ridge @ x**2) <= 1.1 * stacked(a, b, ridge)[1]


@pytest.mark.parametrize(
    ("ridge", "message"),
    [
        ([1, 2, 3], "ridge: must be a number, or one for each of a's 2 columns"),
        ([1, -2], "ridge: must be finite and not negative, not -2"),
        ([1, np.nan], "ridge: must be finite"),
        ([1, 1j], "ridge: must be real"),
    ],
)
def test_bad_input(ridge, message):
    with pytest.raises(ValueError, match=message):
        sq.lstsq(np.eye(2), [1, 2], ridge=ridge)


def test_the_tensor_solvers_take_only_a_number():
    with pytest.raises(TypeError, match="ridge: must be a real number here"):
        sq.khatri_rao_lstsq([np.eye(2)] * 2, np.eye(2), ridge=[1, 2])
