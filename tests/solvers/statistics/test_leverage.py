import designs
import numpy as np
import pytest
import sketchlsq as sq
from designs import FAMILIES, conditioned, family
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from storages import STORAGES


def hat_diagonal(a):
    lengths = np.linalg.norm(a, axis=0)
    return (np.abs(linalg.orth(a / (lengths + (lengths == 0)), 1e-13)) ** 2).sum(axis=1)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("cond", [1, 1e4, 1e10])
def test_against_qr(rng, storage, cond):
    a, weights = conditioned(rng, 3000, 17, cond, 0)[0], rng.integers(4, size=3000)
    expected = (np.linalg.qr(a * np.sqrt(weights)[:, None])[0] ** 2).sum(axis=1)
    a[weights == 0] = 0 if storage == "operator" else np.nan
    found = sq.leverage_scores(STORAGES[storage](a), weights=weights)
    np.testing.assert_allclose(found, expected, 1e-13 * cond, 1e-22 * cond)


@pytest.mark.parametrize("design", ["crossed", "nested", "chain", "empty columns", "wide"])
def test_deficient_sparse_designs(rng, design):
    a = designs.SPARSE[design](rng)
    np.testing.assert_allclose(sq.leverage_scores(a), hat_diagonal(a.toarray()), 1e-9, 1e-14)


@given(
    n=st.integers(1, 30),
    d=st.integers(1, 12),
    rank=st.integers(0, 12),
    unit=st.sampled_from([1, 1j]),
    storage=st.sampled_from(["dense", "sparse", "file", "dask"]),
    seed=st.integers(0, 99),
)
def test_any_shape_and_rank(n, d, rank, unit, storage, seed):
    rng = np.random.default_rng(seed)
    left = rng.integers(-3, 4, (n, rank)) * unit ** rng.integers(2, size=(n, rank))
    a = left @ rng.integers(-3, 4, (rank, d)) * 2.0 ** rng.integers(-99, 99, d)
    found = sq.leverage_scores(STORAGES[storage](a))
    np.testing.assert_allclose(found, hat_diagonal(a), atol=1e-10)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(("eps", "storage"), [(0.6, "dense"), (1, "sparse"), (0.7, "dask")])
def test_every_row_is_within_eps(rng, name, eps, storage):
    a, _ = family(rng, name, 1500, 520)
    exact, held = (np.linalg.qr(a)[0] ** 2).sum(axis=1), STORAGES[storage](a)
    found = sq.leverage_scores(held, eps=eps, rng=1)
    assert (np.abs(found - exact) <= eps * exact + 1e-30).all()
    assert np.abs(found - exact).max() > 1e-3


def test_a_seed_gives_the_same_scores_from_any_source(rng):
    a = rng.standard_normal((1000, 400))
    found = [sq.leverage_scores(hold(a), eps=0.8, rng=5) for hold in STORAGES.values()]
    np.testing.assert_allclose(found, [found[0]] * len(found), 1e-10)


def test_what_cannot_be_resolved_warns(rng):
    a, weights = rng.standard_normal((200, 3)), np.r_[1e32, np.ones(199)]
    with pytest.warns(RuntimeWarning, match="few correct digits"):
        sq.leverage_scores(a, weights=weights)


def test_bad_eps():
    with pytest.raises(ValueError, match=r"eps: must be in \(0, 1\]"):
        sq.leverage_scores(np.eye(2), eps=2)
