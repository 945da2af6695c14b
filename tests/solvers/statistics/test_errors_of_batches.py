"""`stderr=True`: each slot has what `regress(intercept=False)` gives on its own rows."""

import pickle
import warnings

import designs
import numpy as np
import pandas as pd
import pytest
import sketchlsq as sq
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.api import WLS


def taken(a, rows):
    return a.iloc[rows].reset_index(drop=True) if isinstance(a, pd.DataFrame) else a[rows]


def by_stack(a, b, w, **options):
    weights = None if w is None else [w] * 9
    return sq.lstsq_batch([a] * 9, [b] * 9, weights=weights, **options), 8


def by_groups(a, b, w, **options):
    rows, labels = np.arange(len(b)).repeat(2), np.arange(2 * len(b)) % 2
    weights = None if w is None else w[rows]
    return sq.lstsq_grouped(taken(a, rows), b[rows], labels, weights=weights, **options)[1], 1


def by_windows(a, b, w, groups=False, **options):
    rows = np.r_[np.zeros(5, int), : len(b)].repeat(1 + groups)
    options["groups"] = np.arange(len(rows)) % 2 if groups else None
    options["weights"] = None if w is None else w[rows]
    return sq.lstsq_rolling(taken(a, rows), b[rows], len(b), min_rows=1, **options), -1


def by_stream(a, b, w, **options):
    streams = sq.StreamSolver(), sq.StreamSolver()
    for number, rows in enumerate(np.array_split(np.arange(len(b)), 3)):
        streams[number % 2].push(taken(a, rows), b[rows], None if w is None else w[rows])
    streams[0].merge(pickle.loads(pickle.dumps(streams[1])))
    return streams[0].solve(**options), ...


ENTRY_POINTS = {
    "stack": by_stack,
    "groups": by_groups,
    "windows": by_windows,
    "windows in groups": lambda *data, **options: by_windows(*data, True, **options),
    "stream": by_stream,
}


def by_regress(a, b, w):
    with warnings.catch_warnings(action="ignore"):
        errors = [sq.regress(a, y, intercept=False, weights=w).stderr for y in np.c_[b].T]
    return np.transpose(errors).reshape(-1, *b.shape[1:])


def check(name, a, b, w, tolerance=1e-8):
    fits, slot = ENTRY_POINTS[name](a, b, w, stderr=True)
    plain = ENTRY_POINTS[name](a, b, w)[0]
    assert plain.stderr is None and fits.stderr.shape == fits.x.shape
    if isinstance(a, np.ndarray) and a.dtype == np.float64:
        np.testing.assert_allclose(fits.x, plain.x, rtol=1e-9)
    np.testing.assert_allclose(fits.stderr[slot], by_regress(a, b, w), rtol=tolerance)
    return fits.stderr[slot]


@pytest.mark.parametrize("name", ENTRY_POINTS)
@pytest.mark.parametrize("n", [5, 40, 900, 6000])
def test_against_statsmodels(rng, name, n):
    a, w = rng.standard_normal((n, 3)) * [1e-6, 1, 1e6], rng.uniform(0.1, 9, n)
    b, w[1] = rng.standard_normal((n, 2)) + a[:, 1:2], 0
    expected = [WLS(y[w > 0], a[w > 0] / [1e-6, 1, 1e6], w[w > 0]).fit().bse for y in b.T]
    a[1] = np.nan
    np.testing.assert_allclose(check(name, a, b, w).T * [1e-6, 1, 1e6], expected, rtol=1e-9)


#: Each with the coefficients whose error is NaN.
CASES = {
    "collinear": [0, 1, 3],
    "zero column": [3],
    "shares in float32": [0, 1, 3],
    "one share in float32": [0, 1, 3],
    "years in float32": [],
    "no freedom": [0, 1, 2, 3],
    "short": [0, 1, 2, 3],
    "exact": [0, 1, 2, 3],
    "constant": [0, 1, 2, 3],
    "exact in float32": [0, 1, 2, 3],
    "little noise": [],
    "huge": [],
    "tiny weights": [],
}


@pytest.mark.parametrize("name", ENTRY_POINTS)
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("n", [30, 700])
def test_nan_is_where_regress_has_it(rng, name, case, n):
    n = {"no freedom": 4, "short": 3}.get(case, n)
    a, b, w = np.c_[np.ones(n), rng.random((n, 3))], rng.standard_normal(n), None
    if case == "collinear" or "share" in case:
        a[:, 3] = 1 - a[:, 1]
        a = pd.DataFrame(a).astype({3: "f4"} if "one" in case else "f4" if "32" in case else "f8")
    elif case == "zero column":
        a[:, 3] = 0
    elif case == "years in float32":
        year = rng.integers(2000, 2005, n)
        a = np.c_[a[:, :2], year, year**2].astype("f4")
    elif case == "constant":
        b[:] = 0.1
    elif "exact" in case or case == "little noise":
        b = (a @ [1, 2, 3, 4] + 1e-10 * b * ("noise" in case)).astype(
            "f4" if "32" in case else "f8"
        )
    elif case == "huge":
        a, b = a * [1e200, 1, 1e-100, 1], b * 1e160
    elif case == "tiny weights":
        w = 1e-250 * rng.uniform(1, 2, n)
    errors = check(name, a, b, w, 1e-4 if case == "little noise" else 1e-6)
    assert np.flatnonzero(np.isnan(errors)).tolist() == CASES[case]


@pytest.mark.parametrize("design", designs.DESIGNS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("name", ["stack", "groups", "stream"])
@pytest.mark.thinned
def test_hard_designs(rng, design, dtype, is_weighted, name):
    problem = designs.problem(design, dtype, 1e-2, n=150)
    data = problem.a, problem.b, rng.uniform(0.1, 10, 150) if is_weighted else None
    if name == "stream" and np.isnan(by_stream(*data, stderr=True)[0].stderr).all():
        # A triangle resolves less than the rows do.
        scaled = problem.a.astype(float) / np.abs(problem.a).max(axis=0).clip(1e-300)
        assert np.linalg.cond(scaled) > 1e9 or np.isnan(by_regress(*data)).all()
    else:
        check(name, *data, 1e-2)


@pytest.mark.parametrize("name", ENTRY_POINTS)
@pytest.mark.parametrize("n", [12, 900])
def test_x_is_the_fit_that_the_errors_belong_to(rng, name, n):
    """`lstsq` drops the year², since b has no such trend."""
    a, b = np.vander(rng.integers(2000, 2004, n), 3).astype("f4"), rng.standard_normal(n)
    (fits, slot), expected = (
        ENTRY_POINTS[name](a, b, None, stderr=True),
        sq.regress(a, b, intercept=False),
    )
    assert sq.lstsq(a, b).rank == 2
    np.testing.assert_allclose(
        [fits.x[slot], fits.stderr[slot]], [expected.coef, expected.stderr], 1e-6
    )


@pytest.mark.parametrize("name", ["stack", "groups"])
def test_large_problems(rng, name):
    check(name, rng.random((3000, 60)), rng.standard_normal(3000), None)


@pytest.mark.parametrize("count", [3, 600])
def test_problems_that_share_their_matrix(rng, count):
    a, b = rng.standard_normal((50, 3)), rng.standard_normal((count, 50, 2))
    b[1, :, 0] = a.sum(axis=1)
    errors = sq.lstsq_batch(a, b, stderr=True).stderr
    np.testing.assert_allclose(errors[:3], [by_regress(a, y, None) for y in b[:3]], rtol=1e-9)
    assert np.isnan(errors).sum() == 3
    b[1, :, 0] = 0
    np.testing.assert_allclose(sq.lstsq_batch(a, b, stderr=True).stderr, errors, rtol=1e-9)


def test_a_fit_that_is_not_made_or_is_truncated_has_no_errors(rng):
    a, b = rng.standard_normal((3, 20, 2)) * [1, 1e-5], rng.standard_normal((3, 20))
    assert np.isnan(sq.lstsq_batch(a, b, rcond=1e-3, stderr=True).stderr).all()
    rounded = np.c_[b[1], b[2], b[1] + b[2], b[0] ** 0].astype("f4")
    kept = sq.lstsq_batch(rounded, b[0], rcond=1e-12, stderr=True)
    assert kept.rank == 4 and np.isnan(kept.stderr).all()
    b[0, 0] = np.nan
    with pytest.warns(RuntimeWarning, match="1 of 3 problems"):
        fits = sq.lstsq_batch(a, b, weights=[[1], [0], [1]], rcond=1e-9, stderr=True)
    assert np.isnan(fits.stderr[:2]).all()
    np.testing.assert_allclose(fits.stderr[2], by_regress(a[2], b[2], None))
    assert np.isnan(sq.lstsq_rolling(a[2], b[2], 5, stderr=True).stderr[:4]).all()


def test_a_ridge_and_complex_data_are_refused():
    a, b, stream = np.eye(3, 2), np.ones(3), sq.StreamSolver(1.0)
    stream.push(a, b)
    for call in [
        lambda: stream.solve(stderr=True),
        lambda: sq.lstsq_batch(a, b, ridge=[0, 1], stderr=True),
        lambda: sq.lstsq_grouped(a, b, b, ridge=1, stderr=True),
        lambda: sq.lstsq_rolling(a, b, 2, ridge=1, stderr=True),
    ]:
        with pytest.raises(ValueError, match="stderr: cannot go with a ridge"):
            call()
    with pytest.raises(TypeError, match="stderr: needs real data"):
        sq.lstsq_batch(a, 1j * b, stderr=True)


@pytest.mark.parametrize("name", ENTRY_POINTS)
@settings(max_examples=15)
@given(st.sampled_from([9, 80, 600]), st.sampled_from([1e-200, 3e-7, 1e150]), st.integers(0, 999))
def test_the_unit_of_weights_and_rows_of_no_weight_change_nothing(name, n, unit, seed):
    rng = np.random.default_rng(seed)
    a, b, w = rng.standard_normal((n, 4)), rng.standard_normal(n), rng.uniform(0.5, 2, n)
    a[:, 3] = a[:, 2] if seed % 2 else a[:, 3]
    after = check(name, np.r_[a, np.nan * a[:3]], np.r_[b, b[:3]], np.r_[unit * w, 0, 0, 0])
    np.testing.assert_allclose(after, by_regress(a, b, w), rtol=1e-9)
