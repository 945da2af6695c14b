"""Problems on which solvers tend to be silently wrong."""

import numpy as np
import pytest
import sketchlsq as sq
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from scipy import sparse
from truth import EXACT_METHODS, assert_close, reference, true_residual


def by_stream(a, b, **options):
    blocks = ((a[i : i + 7001], b[i : i + 7001]) for i in range(0, len(a), 7001))
    return sq.lstsq_stream(blocks, **options)


def by_kron(a, b):
    return sq.kron_lstsq([a, np.ones((1, 1), a.dtype)], b)


EXACT = {
    **{m: lambda a, b, m=m: sq.lstsq(a, b, method=m, rng=0) for m in EXACT_METHODS},
    "sparse": lambda a, b: sq.lstsq(sparse.csr_array(a), b, rng=0),
    "sparse sketch": lambda a, b: sq.lstsq(sparse.csr_array(a), b, method="precondition", rng=0),
    "factorize": lambda a, b: sq.factorize(a, rng=0).solve(b),
    "batch": sq.lstsq_batch,
    "stream": lambda a, b: by_stream(a, b, eps=None),
    "kron": by_kron,
    "khatri_rao": lambda a, b: sq.khatri_rao_lstsq([a, np.ones((1, a.shape[1]), a.dtype)], b),
}
# These are exact too when b is in the range of A.
SKETCHED = {
    "sketch": lambda a, b: sq.lstsq(a, b, method="sketch", eps=0.1, rng=0),
    "eps": lambda a, b: sq.lstsq(a, b, eps=0.1, rng=0),
    "sketched stream": lambda a, b: by_stream(a, b, rng=0),
}
exact_solvers = pytest.mark.parametrize("solve", EXACT.values(), ids=EXACT)
all_solvers = pytest.mark.parametrize("solve", (EXACT | SKETCHED).values(), ids=EXACT | SKETCHED)


@all_solvers
def test_unix_times_beside_a_constant(solve):
    times = 1.7e9 + 60 * np.arange(200_000)
    fit = solve(np.column_stack([times, np.ones_like(times)]), times / 1024 - 1_650_000)
    assert fit.rank == 2
    np.testing.assert_allclose(fit.x, [1 / 1024, -1_650_000], rtol=1e-9)


@all_solvers
def test_units_of_columns_do_not_matter(rng, solve):
    a, b = rng.standard_normal((20000, 19)), rng.standard_normal(20000)
    units = np.geomspace(1e-9, 1e9, 19)
    fit = solve(a * units, b)
    assert fit.rank == 19
    assert_close(fit.x * units, solve(a, b).x)


@all_solvers
@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_extreme_scale(rng, solve, scale):
    a, b = rng.standard_normal((20000, 8)), rng.standard_normal(20000)
    plain, scaled = solve(a, b), solve(a * scale, b * scale)
    assert_close(scaled.x, plain.x)
    assert_close(solve(a * scale, b).x * scale, plain.x)
    assert_close(solve(a, b * scale).x / scale, plain.x)
    if plain.residual_norm is not None:
        assert scaled.residual_norm / scale == pytest.approx(plain.residual_norm)


@all_solvers
def test_a_million_float32_rows(rng, solve):
    a = rng.standard_normal((10**6, 3), np.float32) * np.float32([1, 1e-5, 1])
    x = np.array([1, 2e5, -3])
    fit = solve(a, (a @ x).astype(np.float32))
    assert (fit.rank, fit.x.dtype) == (3, np.float32)
    np.testing.assert_allclose(fit.x, x, rtol=1e-6)


@all_solvers
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_a_repeated_column_gets_the_minimum_norm(rng, solve, dtype):
    a = rng.standard_normal((20000, 8))
    a[:, 5] = 1000 * a[:, 2]
    b = a[:, :5] @ rng.standard_normal(5)
    fit = solve(a.astype(dtype), b)
    assert fit.rank == 7
    assert_close(fit.x, reference(a, b)[0], 1e-10 if dtype == "f8" else 1e-6)


@all_solvers
def test_dependent_columns_beside_tiny_ones(rng, solve):
    """Noise in the null vector, divided by 1e-9, must not pass for part of it."""
    u = rng.standard_normal((20000, 4))
    a = np.column_stack([1e9 * u[:, 0], 3e9 * u[:, 0], 1e-9 * u[:, 1], u[:, 2], 2e-9 * u[:, 1]])
    fit = solve(a, u[:, :3].sum(axis=1))
    assert fit.rank == 3
    np.testing.assert_allclose(fit.x, [1e-10, 3e-10, 2e8, 1, 4e8], rtol=1e-9)


@exact_solvers
def test_start_end_and_duration(rng, solve):
    start, duration = 1.7e9 + rng.integers(0, 10**7, 20000), rng.integers(0, 10**4, 20000)
    a = np.column_stack([start, start + duration, duration])
    fit = solve(a, 3.0 * duration)
    assert fit.rank == 2
    np.testing.assert_allclose(fit.x, [-1, 1, 2], rtol=1e-6)


@all_solvers
def test_dummies_of_one_row_in_a_million(rng, solve):
    a = np.zeros((10**6, 6))
    a[:, 0], a[:, 1] = 1, rng.standard_normal(10**6)
    a[[3, 500_000, 777_777, 999_999], [2, 3, 4, 5]] = 1
    fit = solve(a, a @ np.arange(1.0, 7))
    assert fit.rank == 6
    np.testing.assert_allclose(fit.x, np.arange(1.0, 7), rtol=1e-9)


@exact_solvers
def test_one_hot_groups_with_a_constant(rng, solve):
    groups = [np.eye(size)[rng.integers(size, size=200_000)] for size in (3, 20)]
    a = np.column_stack([np.full(200_000, 0.1), groups[0] / 3, groups[1]])
    b = rng.standard_normal(200_000)
    fit = solve(a, b)
    assert fit.rank == 22
    assert_close(fit.x, reference(a, b)[0], 1e-9)


@all_solvers
@pytest.mark.parametrize("n", [3000, 40_000, 10**6])
@pytest.mark.thinned
def test_two_constant_columns(simd_level, rng, solve, n):
    """Sums of equal terms round the same way each time, which can hide the dependence."""
    for levels in rng.random((4 if n < 10**6 else 1, 2)):
        fit = solve(np.tile(levels, (n, 1)), np.ones(n))
        assert fit.rank == 1
        assert_close(fit.x, levels / (levels @ levels))


@pytest.mark.parametrize("method", EXACT_METHODS)
@pytest.mark.parametrize("deficient", [False, True])
def test_integer_weights_equal_repeated_rows(rng, method, deficient):
    a, b = rng.standard_normal((8000, 12)), rng.standard_normal((8000, 2))
    weights = rng.integers(0, 4, 8000)
    if deficient:
        a[weights > 0, 3] = 5 * a[weights > 0, 7]
    x, residuals, rank = reference(a.repeat(weights, axis=0), b.repeat(weights, axis=0))
    a[weights == 0, 0] = b[weights == 0, 1] = np.nan
    for design in (a, np.asfortranarray(a), sparse.csr_array(a)):
        fit = sq.lstsq(design, b, weights=weights, method=method, rng=0)
        assert fit.rank == rank == 12 - deficient
        assert_close(fit.x, x)
        assert_close(fit.residual_norm, residuals)


@pytest.mark.parametrize("method", EXACT_METHODS)
@pytest.mark.parametrize("rcond", [1e-2, 1e-5, 1e-13, -1])
def test_rcond_means_what_it_does_in_numpy(rng, method, rcond):
    a = rng.standard_normal((5000, 9)) * np.geomspace(1, 3e-8, 9)
    b = rng.standard_normal(5000)
    x, _, rank, _ = np.linalg.lstsq(a, b, rcond=rcond)
    for fit in (
        sq.lstsq(a, b, rcond=rcond, method=method, rng=0),
        sq.lstsq_batch(a, b, rcond=rcond),
    ):
        assert fit.rank == rank
        assert_close(fit.x, x, 1e-7)


@pytest.mark.parametrize("ridge", [1e-30, 1e300])
def test_extreme_ridge(rng, ridge):
    a, b = rng.standard_normal((4000, 5))[:, [0, 1, 2, 3, 4, 4]], rng.standard_normal(4000)
    expected = reference(a, b)[0] if ridge < 1 else a.T @ b / ridge
    for method in EXACT_METHODS:
        assert_close(sq.lstsq(a, b, ridge=ridge, method=method, rng=0).x, expected)


@settings(max_examples=400)
@given(
    n=st.one_of(st.integers(0, 40), st.integers(500, 3000)),
    d=st.integers(0, 24),
    k=st.sampled_from([None, 0, 1, 3, 6]),
    rank=st.integers(0, 30),
    dtypes=st.tuples(*[st.sampled_from(["f8", "f4", "c16", "c8", "i8"])] * 2),
    layout=st.sampled_from(["C", "F", "reversed", "sparse"]),
    method=st.sampled_from([*EXACT_METHODS, "factorize", "sketch"]),
    ridge=st.sampled_from([0, 0, 0.5]),
    weighted=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_against_lapack(n, d, k, rank, dtypes, layout, method, ridge, weighted, seed):
    rng = np.random.default_rng(seed)

    def integers(shape, dtype):
        imaginary = 1j * rng.integers(-4, 5, shape) if dtype[0] == "c" else 0
        return (rng.integers(-4, 5, shape) + imaginary).astype(dtype)

    a = integers((n, rank), dtypes[0]) @ integers((rank, d), dtypes[0])
    b = integers((n,) if k is None else (n, k), dtypes[1])
    weights = rng.integers(0, 4, n) if weighted else None
    x, optimum, true_rank = reference(a, b, weights, ridge)
    given_a = {
        "C": a,
        "F": np.asfortranarray(a),
        "reversed": a[::-1, ::-1].copy()[::-1, ::-1],
        "sparse": sparse.csr_array(a),
    }[layout]
    options = {"weights": weights, "ridge": ridge, "rng": seed}
    if method == "factorize":
        fit = sq.factorize(given_a, **options).solve(b)
    else:
        fit = sq.lstsq(
            given_a, b, method=method, eps=0.1 if method == "sketch" else None, **options
        )
    assert fit.rank == true_rank
    assert (fit.x.shape, fit.x.dtype) == (x.shape, np.result_type(a, b, np.float32))
    if fit.method == "sketch":
        assert np.all(fit.residual_norm <= (fit.residual_bound or 1.5) * optimum + 1e-9)
        return
    allowed = (1e-9 if fit.x.real.dtype == float else 1e-6) * (norm(x) + 1e-3)
    if ridge:
        # Where only the ridge holds x, one rounding of A moves it this far, for LAPACK too.
        allowed += np.finfo(float).eps * norm(a) * norm(optimum) / ridge
    assert norm(fit.x - x) <= allowed
    # In single precision, x is rounded after it is found, and the residual is that of the x.
    residuals = [true_residual(a, b[:, j], fit.x[:, j], weights, ridge) for j in range(k or 0)]
    residuals = true_residual(a, b, fit.x, weights, ridge) if k is None else residuals
    expected = optimum if fit.x.real.dtype == float else residuals
    np.testing.assert_allclose(fit.residual_norm, expected, rtol=1e-9, atol=1e-9)
