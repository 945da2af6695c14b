"""Digits of x on certified and ill-conditioned problems, against mpmath and LAPACK."""

import designs
import numpy as np
import pytest
import sketchlsq as sq
from entry_points import EXACT
from scipy import sparse
from scipy.linalg import lstsq
from truth import EXACT_METHODS, assert_close, extended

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
WAMPLER = np.vander(np.arange(21.0), 6, increasing=True)


def with_large_residual(degree, low, high, size):
    rng = np.random.default_rng(degree)
    a, noise = np.vander(np.sort(rng.uniform(low, high, 40)), degree + 1), rng.standard_normal(40)
    q = np.linalg.qr(a)[0]
    return a, a.sum(axis=1) + size * (noise - q @ (q.T @ noise)) * np.abs(a.sum(axis=1)).mean()


CLASSICS = {
    "longley": (np.column_stack([np.ones(16), LONGLEY[:, 1:]]), LONGLEY[:, 0]),
    "wampler 1": (WAMPLER, WAMPLER.sum(axis=1)),
    "wampler 2": (WAMPLER, np.round(WAMPLER @ 10.0 ** -np.arange(6), 5)),
    "line": with_large_residual(1, 3, 4, 1),
    "cubic": with_large_residual(3, 0, 1, 1e3),
    "degree 7": with_large_residual(7, 0, 1, 1),
    "degree 10": with_large_residual(10, -9, -3, 1e-3),
}
REFINED = ["auto", "precondition", "direct", "sparse", "file", "factorize", "batch", "estimator"]


def test_longley_is_the_published_problem():
    assert extended(*CLASSICS["longley"])[0] == pytest.approx(-3482258.63459582, rel=1e-12)


@pytest.mark.parametrize("name", ["longley", "wampler 1"])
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


@pytest.mark.parametrize("name", CLASSICS)
@pytest.mark.parametrize("copies", [1, 3000])
def test_within_half_a_digit_of_the_better_lapack_driver(name, copies):
    exact = extended(*CLASSICS[name])
    a, b = (each.repeat(copies, axis=0) for each in CLASSICS[name])

    def digits(x):
        return -np.log10(max(np.abs(x / exact - 1).max(), 1e-15))

    lapack = max(digits(lstsq(a, b, 1e-18, lapack_driver=by)[0]) for by in ("gelsd", "gelsy"))
    ours = {entry: digits(EXACT[entry](designs.Problem(a, b)).x) for entry in REFINED}
    assert min(ours.values()) >= lapack - 0.5, ours
