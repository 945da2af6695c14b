"""Each group's or window's fit is LAPACK's on its own rows."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sketchlsq as sq
from hypothesis import given
from hypothesis import strategies as st
from truth import assert_close, extended, reference

problems = st.fixed_dictionaries(
    {
        "n": st.integers(0, 330),
        "d": st.integers(1, 6),
        "trailing": st.sampled_from([(), (1,), (3,)]),
        "units": st.sampled_from([(1, 1), (1, 1), (1, 1j), (1j, 1), (1j, 1j)]),
        "is_weighted": st.booleans(),
        "is_deficient": st.booleans(),
        "ridge": st.sampled_from([0.0, 0.0, 0.5]),
        "order": st.sampled_from("CF"),
    }
)


def drawn(n, d, trailing, units, is_weighted, is_deficient, ridge, order):
    rng = np.random.default_rng(n)
    a, b = (
        rng.standard_normal(shape) + unit * rng.standard_normal(shape)
        for shape, unit in zip([(n, d), (n, *trailing)], units, strict=True)
    )
    if is_deficient:
        a[:, -1] = 2 * a[:, 0]
    weights = rng.integers(0, 4, n) * 1.0 if is_weighted else None
    return np.asarray(a, order=order), b, {"weights": weights, "ridge": ridge}


def check(fits, slot, a, b, rows, weights, ridge):
    weights = None if weights is None else weights[rows]
    if weights is not None and not weights.any():
        assert np.isnan(fits.x[slot]).all() and not fits.converged[slot]
        return
    x, residual, rank = reference(a[rows], b[rows], weights, ridge)
    np.testing.assert_allclose(fits.x[slot], x, atol=1e-9 * (1 + np.abs(x).max()))
    np.testing.assert_allclose(fits.residual_norm[slot], residual, atol=1e-9)
    assert (fits.rank[slot], fits.converged[slot]) == (rank, True)


@given(problems, st.integers(1, 40))
def test_groups(problem, count):
    a, b, options = drawn(**problem)
    groups = 7 * (count * np.random.default_rng(count).random(len(a)) ** 2).astype(int) - 20
    labels, fits = sq.lstsq_grouped(a, b, groups, **options)
    np.testing.assert_array_equal(labels, np.unique(groups))
    assert fits.x.shape == (len(labels), a.shape[1], *b.shape[1:])
    for slot, label in enumerate(labels):
        check(fits, slot, a, b, groups == label, **options)


@given(problems, st.sampled_from([1, 4, 37, 100, 290, None, "by time"]), st.sampled_from([None, 1]))
def test_windows(problem, window, min_rows):
    a, b, options = drawn(**problem)
    ends = np.arange(1, len(a) + 1)
    firsts = np.maximum(ends - (window if isinstance(window, int) else len(a)), 0)
    least = min_rows or (window if isinstance(window, int) else a.shape[1])
    if window == "by time":
        times = np.random.default_rng(0).pareto(1.5, len(a)).cumsum()
        window = firsts = np.searchsorted(times, times - 200)
    fits = sq.lstsq_rolling(a, b, window, min_rows=min_rows, **options)
    seen = np.ones(len(a)) if options["weights"] is None else options["weights"]
    assert fits.x.shape == (len(a), a.shape[1], *b.shape[1:])
    for row in range(len(a) - 1, -1, -7):
        rows = slice(firsts[row], ends[row])
        if np.count_nonzero(seen[rows]) < least:
            assert np.isnan(fits.x[row]).all() and not fits.converged[row]
        else:
            check(fits, row, a, b, rows, **options)


def test_one_huge_group_among_tiny_ones_on_any_threads(simd_level, rng):
    a, b = rng.standard_normal((60_000, 4), np.float32), rng.standard_normal(60_000, np.float32)
    groups = np.where(rng.random(60_000) < 0.7, 500, rng.integers(1000, size=60_000))
    _, fits = sq.lstsq_grouped(a, b, groups)
    assert fits.x.dtype == np.float32 and fits.route == "gram"
    for slot in (0, 500, 999):
        assert_close(fits.x[slot], reference(a[groups == slot], b[groups == slot])[0], 2e-7)
    with sq.num_threads(1):
        np.testing.assert_array_equal(sq.lstsq_grouped(a, b, groups)[1].x, fits.x)


def test_a_year_beside_a_constant_keeps_every_digit(rng):
    a = np.c_[np.ones(400), rng.integers(2000, 2021, 400), rng.standard_normal(400)]
    b, groups = a @ [-500, 0.25, 1] + rng.standard_normal(400), np.arange(400) % 10
    fits = sq.lstsq_grouped(a, b, groups)[1]
    np.testing.assert_allclose(fits.x[3], extended(a[3::10], b[3::10]), rtol=1e-14)


@pytest.mark.parametrize("place", ["a", "b", "weights"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_bad_value_stays_in_its_own_fits(rng, place, value):
    data = {"a": rng.random((900, 3)), "b": rng.random(900), "weights": 1 + rng.random(900)}
    groups = np.arange(900) % 30
    clean = sq.lstsq_grouped(groups=groups, **data)[1], sq.lstsq_rolling(window=100, **data)
    data[place][307] = value
    with pytest.warns(RuntimeWarning, match="1 of 30 groups, the first at label 7"):
        grouped = sq.lstsq_grouped(groups=groups, **data)[1]
    with pytest.warns(RuntimeWarning, match="100 of 900 windows, the first at row 307"):
        rolled = sq.lstsq_rolling(window=100, **data)
    for fits, before, slots in zip((grouped, rolled), clean, (7, slice(307, 407)), strict=True):
        before.x[slots] = np.nan
        np.testing.assert_array_equal(fits.x, before.x)

    data["weights"][307] = 0
    assert sq.lstsq_grouped(groups=groups, **data)[1].converged.all()
    assert sq.lstsq_rolling(window=100, min_rows=3, **data).converged[2:].all()


@pytest.mark.parametrize("window", [10, 250, 5000])
@pytest.mark.parametrize("spike", [1e15, 1e200])
def test_a_spike_leaves_no_trace(rng, window, spike):
    a = np.c_[np.ones(20_000), rng.standard_normal(20_000)]
    b = 2 * a[:, 1] + 0.1 * rng.standard_normal(20_000)
    clean = sq.lstsq_rolling(a, b, window)
    a[777, 1] = spike
    np.testing.assert_array_equal(
        sq.lstsq_rolling(a, b, window).x[777 + window :], clean.x[777 + window :]
    )


@pytest.mark.parametrize("window", [3000, None])
def test_a_long_window_with_a_dummy_trap_keeps_its_rank(rng, window):
    a = np.c_[
        np.full(20_000, 0.1), 0.7 * np.eye(2)[rng.integers(2, size=20_000)], rng.random(20_000)
    ]
    b = rng.standard_normal(20_000)
    fits = sq.lstsq_rolling(a, b, window)
    assert (fits.rank[3000:] == 3).all()
    check(fits, -1, a, b, slice(-(window or 20_000), None), None, 0)


def test_stiff_weights_hide_no_rank_in_a_window(rng):
    a, b, weights = rng.standard_normal((900, 3)), rng.standard_normal(900), np.ones(900)
    weights[500] = 1e40
    fit = sq.lstsq(a[100:], b[100:], weights=weights[100:])
    assert_close(sq.lstsq_rolling(a, b, 800, weights=weights).x[-1], fit.x)


DAYS = [datetime.date(2026, 1, day) for day in (3, 1, 3, 2)]


@pytest.mark.parametrize(
    "groups",
    [
        ["c", "a", "c", "b"],
        np.array([2.5, -1, 2.5, 0]),
        np.array([2**63 + 2, 2**63, 2**63 + 2, 2**63 + 1], np.uint64),
        DAYS,
        np.array(DAYS, "M8[D]"),
        [(2, "a"), (1, "b"), (2, "a"), (1, "c")],
        ["x", 1, "x", 2.5],
        pd.Series(["c", "a", "c", "b"], dtype=pd.CategoricalDtype(list("azbc"))),
        pd.MultiIndex.from_arrays([["y", "x", "y", "x"], [0, 0, 0, 1]]),
        pl.Series(["c", "a", "c", "b"]),
        pa.array(["c", "a", "c", "b"]),
    ],
)
def test_labels_of_any_kind_come_back_sorted(groups):
    labels, fits = sq.lstsq_grouped(np.ones((4, 1)), [1, 5, 3, 7], groups)
    assert_close(fits.x[:, 0], [5, 7, 2])
    assert len(labels) == 3 and str(labels[2]) == str(next(iter(groups)))


A, B = np.ones((4, 1)), np.ones(4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sq.lstsq_grouped(A, B, [1, 2]), "groups: has 2 labels, but a has 4"),
        (lambda: sq.lstsq_grouped(A, B, [1, None, 2, 2]), "groups: has a missing label at row 1"),
        (lambda: sq.lstsq_grouped(A, B, B, weights=[1, -2, 1, 1]), "weights: .*row 1 has -2"),
        (lambda: sq.lstsq_grouped(A, B[:3], B), "b: has 3 rows"),
        (lambda: sq.lstsq_rolling(A, B, 0), "window: must be at least 1"),
        (lambda: sq.lstsq_rolling(A, B, 2.5), "window: must be an integer"),
        (lambda: sq.lstsq_rolling(A, B, B), "window: must hold row numbers"),
        (lambda: sq.lstsq_rolling(A, B, [0, 0]), "window: has 2 entries"),
        (lambda: sq.lstsq_rolling(A, B, [-1, 0, 0, 0]), "window: must not be negative"),
        (lambda: sq.lstsq_rolling(A, B, [0, 1, 0, 2]), "window: must not decrease.* at row 2"),
        (lambda: sq.lstsq_rolling(A, B, [0, 3, 3, 3]), "window: row 1 .* starts later"),
        (lambda: sq.lstsq_rolling(A, B, 2, min_rows=3), "min_rows: is 3"),
        (lambda: sq.lstsq_rolling(A, B, 2, ridge=[1, 2]), "ridge: "),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("window", [4, 50, 700, None])
@pytest.mark.parametrize("kind", ["interleaved", "sorted text", "tuples"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.complex128])
@pytest.mark.thinned
def test_windows_within_groups_are_a_loop_over_the_groups(rng, window, kind, dtype):
    n = 9000
    codes = np.minimum(rng.geometric(0.3, n), 25)
    codes = np.sort(codes) if kind == "sorted text" else codes
    labels = {
        "interleaved": 7.5 - codes,
        "sorted text": np.char.zfill(codes.astype(str), 2),
        "tuples": [(code % 3, f"n{code}") for code in codes.tolist()],
    }[kind]
    a, b = rng.standard_normal((3, n)).T.astype(dtype), rng.standard_normal((n, 2)).astype(dtype)
    weights = rng.integers(4, size=n).astype(float)
    options = {"min_rows": 4, "stderr": dtype is not np.complex128}
    fits = sq.lstsq_rolling(a, b, window, groups=labels, weights=weights, **options)
    for rows in (codes == code for code in np.unique(codes)):
        own = sq.lstsq_rolling(a[rows], b[rows], window, weights=weights[rows], **options)
        for field in ["x", "residual_norm", "rank", "converged", *["stderr"] * options["stderr"]]:
            found, tolerance = getattr(fits, field)[rows], 1e3 * np.finfo(dtype).eps
            np.testing.assert_allclose(found, getattr(own, field), 1e3 * tolerance, tolerance)


def test_windows_within_groups_check_their_labels():
    a, b, labels = np.ones((5, 1)), np.arange(5.0), ["u", None, "v", "u", None]
    fits = sq.lstsq_rolling(a, b, None, groups=labels, weights=[1, 0, 1, 1, 0])
    np.testing.assert_allclose(fits.x[:, 0], [0, np.nan, 2, 1.5, np.nan], atol=1e-15)
    assert sq.lstsq_rolling(a[:0], b[:0], 2, groups=[]).x.shape == (0, 1)
    for window, groups, message in [
        (2, labels, "groups: .*row 1"),
        (2, b[:4], "groups: has 4 labels"),
        (np.zeros(5, int), b, "window: must be a number of rows or None"),
    ]:
        with pytest.raises(ValueError, match=message):
            sq.lstsq_rolling(a, b, window, groups=groups)
