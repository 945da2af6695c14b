import designs
import numpy as np
import pytest
import sketchlsq as sq
from designs import conditioned
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import norm
from scipy import sparse
from storages import STORAGES
from truth import assert_close, true_residual


def assert_stands_for(r, c, a, b, weights=None):
    """At the points where an error would show: the weakest directions, and the optimum."""
    roots = np.ones(len(b)) if weights is None else np.sqrt(weights)
    rows, rhs = a * roots[:, None], b * roots
    lengths = norm(rows, axis=0) + ~rows.any(axis=0)
    directions = np.linalg.svd(rows / lengths, full_matrices=False)[2].conj() / lengths
    best = np.linalg.lstsq(rows / lengths, rhs)[0] / lengths
    some = directions[np.unique(np.r_[: len(directions) : max(len(directions) // 8, 1), -1])]
    for x, share in [(best, 1), (0 * best, 1), *((v, s) for v in some for s in (0, 1))]:
        error = true_residual(r, share * c, x) - true_residual(a, share * b, x, weights)
        assert abs(error) <= 200 * 2.0**-52 * (norm(lengths * x) + share * norm(rhs))


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("cond", [1, 25, 300, 1e6, 1e12, 1e17])
@pytest.mark.parametrize("residual", [0, 1e-9, 1])
@pytest.mark.thinned
def test_any_condition_number(rng, storage, cond, residual):
    a, b = conditioned(rng, 9000, 20, cond, residual)
    r, c = sq.compress(STORAGES[storage](a), b)
    assert r.shape == (21, 20) and not np.tril(r, -1).any()
    assert_stands_for(r, c, a, b)


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("design", designs.DESIGNS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("variant", "noise"), [("plain", 0), ("plain", 1), ("weights", 1e-5)])
@pytest.mark.thinned
def test_hard_designs(storage, design, dtype, variant, noise):
    a, b, weights, _ = designs.problem(design, dtype, noise, variant)
    r, c = sq.compress(STORAGES[storage](a), b, weights=weights)
    assert_stands_for(r, c, a.astype(float), b.astype(float), weights)


@pytest.mark.parametrize("design", [name for name in designs.SPARSE if "wide" not in name])
@pytest.mark.thinned(most=1)
def test_sparse_designs(rng, design):
    a = designs.SPARSE[design](rng)
    b = a @ rng.random(a.shape[1]) + rng.standard_normal(a.shape[0]) / 1e4
    assert_stands_for(*sq.compress(a, b), a.toarray(), b)


@given(
    n=st.integers(0, 40),
    d=st.integers(0, 9),
    k=st.integers(0, 3),
    units=st.tuples(*[st.sampled_from([1, 1 + 2j])] * 2),
    storage=st.sampled_from(["dense", "sparse", "file", "dask"]),
    seed=st.integers(0, 99),
)
def test_any_shape_real_or_complex(n, d, k, units, storage, seed):
    rng = np.random.default_rng(seed)
    a, b = (
        unit ** rng.integers(3, size=(n, m)) * rng.integers(-2, 3, (n, m))
        for unit, m in zip(units, (d, k), strict=True)
    )
    weights, x = rng.integers(3, size=n), rng.standard_normal((d, k)) + 1j * rng.random((d, k))
    r, c = sq.compress(STORAGES[storage](a), b, weights=weights)
    assert r.shape == (min(n, d + 1), d) and c.shape == (len(r), k)
    np.testing.assert_allclose(
        norm(r @ x - c, axis=0), np.sqrt(weights @ abs(a @ x - b) ** 2), atol=1e-12
    )


@pytest.mark.parametrize("storage", ["dense", "sparse", "file"])
def test_extreme_units(rng, storage):
    a, b, units = rng.random((500, 3)), rng.random(500), np.array([2.0**-900, 1, 2.0**900])
    r, c = sq.compress(STORAGES[storage](a * units), b * 2.0**800)
    assert_stands_for(r / units, c / 2.0**800, a, b)


@pytest.mark.parametrize("storage", ["dense", "sparse", "file", "dask"])
@pytest.mark.parametrize("unit", [1, 1j])
def test_nan_is_placed_unless_its_row_has_no_weight(rng, storage, unit):
    a, b = unit * rng.random((300, 4)), rng.random(300)
    a[250, 2] = np.nan
    with pytest.raises(ValueError, match="a: NaN or infinity at row 250, column 2"):
        sq.compress(STORAGES[storage](a), b)
    r, c = sq.compress(STORAGES[storage](a), b, weights=np.arange(300) < 250)
    assert_stands_for(r, c, a[:250], b[:250])


CALLS = {
    "compress": sq.compress,
    "regress": sq.regress,
    "leverage_scores": lambda a, _, **options: sq.leverage_scores(a, **options),
    "bounds": lambda a, b, **options: sq.lstsq(a, b, bounds=(0, 1), **options),
}


@pytest.mark.parametrize("call", CALLS)
def test_too_many_columns_are_refused(call):
    with pytest.raises(MemoryError, match=f"{call}.* dense .* 1000000 columns are too many"):
        CALLS[call](sparse.eye_array(10**6), np.ones(10**6))


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("storage", ["dense", "file", "dask"])
def test_progress(rng, capsys, call, storage):
    CALLS[call](STORAGES[storage](rng.random((300, 3))), rng.random(300), progress=True)
    assert "100%" in capsys.readouterr().err


def test_the_thread_count_changes_no_bit(rng):
    a, b = rng.random((40_000, 30)), rng.random(40_000)
    found = []
    for threads in (1, 3):
        with sq.num_threads(threads):
            found.append(np.column_stack(sq.compress(a, b)))
    assert_close(*found, 0)
