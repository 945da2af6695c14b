"""Rules 8 and 9 of the manual: a fit depends on its own rows alone, and not on their units."""

import pickle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sketchlsq as sq
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sketchlsq.sklearn import SketchedLinearRegression
from truth import assert_close, reference

CONTAINERS = {
    "pandas": lambda frame: frame,
    "polars": lambda frame: pl.from_pandas(frame, nan_to_null=False),
    "arrow": pa.table,
    # An array has one type, which must then be that of its roughest column.
    "numpy": lambda frame: frame.to_numpy("f4" if "f4" in frame.dtypes.tolist() else "f8"),
}


class Table(NamedTuple):
    """The fit is to the rows `own`. Any others are as many before them, and as many after."""

    frame: pd.DataFrame
    b: np.ndarray
    weights: np.ndarray
    ridge: float
    own: slice
    container: str

    def rows(self, rows=slice(None), columns=slice(None)):
        a = CONTAINERS[self.container](self.frame.iloc[rows, columns].reset_index(drop=True))
        return a, self.b[rows], self.weights[rows]

    @property
    def size(self):
        return self.own.stop - self.own.start

    @property
    def pieces(self):
        return [slice(start, start + self.size) for start in range(0, len(self.b), self.size)]

    def masked(self):
        """With weight zero outside the fit."""
        weights = np.zeros(len(self.b))
        weights[self.own] = self.weights[self.own]
        return self._replace(weights=weights)


class Fit(NamedTuple):
    x: np.ndarray
    rank: Any
    route: Any = None


def whole(fit):
    assert fit.converged
    return Fit(fit.x.ravel(), fit.rank, fit.route)


def slot(fits, i):
    assert fits.converged[i]
    return Fit(fits.x[i], fits.rank[i], fits.route)


def by_lstsq(t):
    a, b, weights = t.masked().rows()
    return whole(sq.lstsq(a, b, weights=weights, ridge=t.ridge))


def by_factorize(t):
    a, b, weights = t.masked().rows()
    return whole(sq.factorize(a, weights=weights, ridge=t.ridge).solve(b))


def by_groups(t):
    (a, b, weights), labels = t.rows(), np.arange(len(t.b)) // t.size
    fits = sq.lstsq_grouped(a, b, labels, weights=weights, ridge=t.ridge)[1]
    return slot(fits, t.own.start // t.size)


def by_windows(t):
    a, b, weights = t.rows()
    fits = sq.lstsq_rolling(a, b, t.size, min_rows=1, weights=weights, ridge=t.ridge)
    return slot(fits, t.own.stop - 1)


def by_windows_in_groups(t):
    """The rows of the groups alternate."""
    order = np.argsort(np.arange(len(t.b)) % t.size, kind="stable")
    (a, b, weights), labels = t.rows(order), order // t.size
    fits = sq.lstsq_rolling(a, b, None, groups=labels, weights=weights, ridge=t.ridge)
    return slot(fits, order.tolist().index(t.own.stop - 1))


def by_ridge_path(t):
    """It reports no rank, so that of `lstsq` stands in."""
    a, b, weights = t.masked().rows()
    path = sq.ridge_path(a, b, t.ridge, intercept=False, weights=weights)
    return Fit(path.coef[0], by_lstsq(t).rank)


def by_stack(t):
    a, b, weights = map(list, zip(*map(t.rows, t.pieces), strict=True))
    return slot(sq.lstsq_batch(a, b, weights=weights, ridge=t.ridge), t.own.start // t.size)


def by_stream(t):
    streams = sq.StreamSolver(t.ridge), sq.StreamSolver(t.ridge)
    for number, start in enumerate(range(0, len(t.b), step := t.size // 3 + 1)):
        streams[number % 2].push(*t.masked().rows(slice(start, start + step)))
    streams[0].merge(pickle.loads(pickle.dumps(streams[1])))
    return whole(streams[0].solve())


def by_partial_fit(t):
    model = SketchedLinearRegression(t.ridge, fit_intercept=False)
    for start in range(0, len(t.b), step := t.size // 2 + 1):
        model.partial_fit(*t.masked().rows(slice(start, start + step)))
    return Fit(model.coef_, model.rank_)


def by_tensor(solve, other):
    def fit(t):
        a, b, weights = t.masked().rows()
        factors = [a, other(t.frame.shape[1])]
        return whole(solve(factors, b[:, None], weights=weights[:, None], ridge=t.ridge))

    return fit


#: These take NaN in rows outside the fit. The others get huge numbers in its place.
TAKE_NAN = {
    "lstsq": by_lstsq,
    "factorize": by_factorize,
    "groups": by_groups,
    "windows": by_windows,
    "windows in groups": by_windows_in_groups,
    "ridge_path": by_ridge_path,
    "stack": by_stack,
    "stream": by_stream,
}
ENTRY_POINTS = TAKE_NAN | {
    "partial_fit": by_partial_fit,
    "kron": by_tensor(sq.kron_lstsq, lambda d: np.ones((1, 1))),
    "khatri_rao": by_tensor(sq.khatri_rao_lstsq, lambda d: np.ones((1, d))),
}

tables = st.fixed_dictionaries(
    {
        "size": st.sampled_from([25, 90, 700]),
        "fractions": st.lists(st.sampled_from(["f4", "f8"]), min_size=4, max_size=4),
        "whole_numbers": st.lists(st.sampled_from(["f4", "f8", "i8"]), min_size=2, max_size=2),
        "is_dependent": st.booleans(),
        "ridge": st.sampled_from([0.0, 0.0, 0.3]),
        "container": st.sampled_from(list(CONTAINERS)),
        "seed": st.integers(0, 10**6),
    }
)


def drawn(size, fractions, whole_numbers, is_dependent, ridge, container, seed):
    """A table whose three shares may sum to its constant, and LAPACK's fit before rounding."""
    rng, n, own = np.random.default_rng(seed), 3 * size, slice(size, 2 * size)
    shares = rng.dirichlet([2] * (4 - is_dependent), n)[:, :3]
    exact = np.c_[shares, rng.standard_normal(n), rng.integers(9, size=n), np.ones(n)]
    frame = pd.DataFrame(exact, columns=list("pqrzc1"))
    frame = frame.astype(dict(zip(frame.columns, fractions + whole_numbers, strict=True)))
    b, weights = exact @ np.arange(6.0) + rng.standard_normal(n), rng.uniform(0.5, 2, n)
    x, _, rank = reference(exact[own], b[own], weights[own], ridge)
    return Table(frame, b, weights, ridge, own, container), Fit(x, rank)


def with_others_changed(t, how, bad):
    """Rows outside the fit get other values or weights, get one `bad` value each, or are gone."""
    if how == "delete":
        a, b, weights = t.frame[t.own], t.b[t.own], t.weights[t.own]
        return t._replace(frame=a, b=b, weights=weights, own=slice(0, t.size))
    frame, b, weights = t.frame.copy(), t.b.copy(), t.weights.copy()
    others = np.r_[: t.own.start, t.own.stop : len(b)]
    if how == "break the dependence":
        frame.iloc[others, 0] = frame.iloc[others, 3].astype(frame.dtypes.iloc[0])
    elif how == "outlier":
        frame.iloc[[t.own.start - 1, t.own.stop], :2] = 2.0**40
    elif how == "weights":
        weights[others] = np.geomspace(1e-60, 1e60, len(others))
    else:
        frame.iloc[others[::2], 1], b[others[1::2]] = bad, bad
    return t._replace(frame=frame, b=b, weights=weights)


@pytest.mark.filterwarnings("ignore:.*have NaN or infinity in their data")
@pytest.mark.parametrize("name", ENTRY_POINTS)
@settings(max_examples=25)
@given(tables, st.sampled_from(["delete", "break the dependence", "outlier", "weights", "poison"]))
def test_rows_outside_a_fit_do_not_change_it(name, table, how):
    table, truth = drawn(**table)
    bad = np.nan if name in TAKE_NAN else 2.0**100
    before, after = map(ENTRY_POINTS[name], (table, with_others_changed(table, how, bad)))
    assert before.rank == after.rank == truth.rank
    assert_close(before.x, truth.x, 1e-4)
    assert_close(after.x, before.x, 1e-6 if "f4" in table.frame.dtypes.tolist() else 1e-11)


@pytest.mark.parametrize("name", ENTRY_POINTS)
@settings(max_examples=20)
@given(tables, st.sampled_from([1e-200, 1e-30, 3e-7, 7e11, 1e150]))
def test_the_unit_of_weights_and_penalties_changes_nothing(name, table, unit):
    table, truth = drawn(**table)
    scaled = table._replace(weights=unit * table.weights, ridge=unit * table.ridge)
    before, after = map(ENTRY_POINTS[name], (table, scaled))
    assert (after.rank, after.route) == (truth.rank, before.route)
    assert_close(after.x, before.x, 1e-6 if "f4" in table.frame.dtypes.tolist() else 1e-11)


@pytest.mark.parametrize("name", ENTRY_POINTS)
@settings(max_examples=20)
@given(tables, st.sampled_from([1.0, 2.0**30, 2.0**56]), st.sampled_from([1e-70, 1e-250]))
def test_a_weight_too_small_to_matter_acts_as_zero(name, table, size, weight):
    (table, truth), fits = drawn(**table), []
    row = table.own.start + 3
    table.frame.iloc[row, 3], table.b[row] = size, -size
    for table.weights[row] in (0.0, weight):
        fits.append(ENTRY_POINTS[name](table))
    assert fits[0].rank == fits[1].rank == truth.rank
    assert_close(fits[1].x, fits[0].x, 1e-6 if "f4" in table.frame.dtypes.tolist() else 1e-11)


def with_a_discounted_outlier(rng):
    a, weights = np.c_[rng.standard_normal((300, 2)), np.ones(300)], np.ones(300)
    b = a @ [2, 3, 1] + 1e-3 * rng.standard_normal(300)
    a[0, :2], weights[0] = 1e17, 1e-60
    return a, b, weights


def test_an_outlier_of_tiny_weight_in_two_columns_costs_a_stream_neither(rng):
    (a, b, weights), stream = with_a_discounted_outlier(rng), sq.StreamSolver()
    stream.push(a, b, weights)
    model = SketchedLinearRegression().partial_fit(a[:, :2], b, weights)
    for x in (stream.solve().x, np.r_[model.coef_, model.intercept_]):
        assert_close(x, reference(a[1:], b[1:])[0])


@pytest.mark.parametrize("n", [3000, 30_000])
def test_only_old_rows_of_tiny_weight_tell_a_dummy_from_the_constant(rng, n):
    i, weights = np.arange(n), np.geomspace(1e-40, 1, n)
    a = np.c_[np.ones(n), rng.standard_normal(n), i < n // 10, i >= n // 20]
    b = a @ [1, 2, 3, 4] + 0.01 * rng.standard_normal(n)
    fits = [slot(sq.lstsq_rolling(a, b, n, weights=weights), -1)]
    for count in (1, 7, 300):
        stream = sq.StreamSolver()
        for rows in np.array_split(i, count):
            stream.push(a[rows], b[rows], weights[rows])
        fits.append(whole(stream.solve()))
    for fit in fits:
        assert fit.rank == 4
        np.testing.assert_allclose(fit.x, [1, 2, 3, 4], atol=0.02)


@pytest.mark.parametrize("first_block", [1, 2, 60])
def test_a_feature_that_varies_in_its_last_digits_is_kept_however_the_rows_come(rng, first_block):
    steps = rng.permutation(100)
    x, y = 1.7e18 + 256.0 * steps[:, None], 0.1 * steps + 0.01 * rng.standard_normal(100)
    grown = SketchedLinearRegression().partial_fit(x[:first_block], y[:first_block])
    grown.partial_fit(x[first_block:], y[first_block:])
    for model in (grown, SketchedLinearRegression().fit(x, y)):
        assert_close(256 * model.coef_, np.polyfit(steps, y, 1)[:1], 1e-9)


@pytest.mark.parametrize("ridge", [0.0, 1.0])
@pytest.mark.parametrize("count", [2, 3000])
def test_a_fit_whose_weights_are_all_zero_has_nan(ridge, count):
    a, b = np.c_[np.ones(12), np.arange(12)], np.tile(np.arange(12.0), (count, 1))
    weights = np.ones((count, 12))
    b[1], weights[1] = np.nan, 0
    options = {"weights": weights.ravel(), "ridge": ridge}
    rows, labels = np.tile(a, (count, 1)), np.arange(count).repeat(12)
    for fits, empty, full in [
        (sq.lstsq_batch(a, b, weights=weights, ridge=ridge), 1, 0),
        (sq.lstsq_grouped(rows, b.ravel(), labels, **options)[1], 1, 0),
        (sq.lstsq_rolling(rows, b.ravel(), 12, min_rows=0, **options), 23, 11),
    ]:
        assert np.isnan(fits.x[empty]).all() and np.isnan(fits.residual_norm[empty])
        assert (fits.rank[empty], fits.converged[empty]) == (0, False)
        assert_close(fits.x[full], reference(a, b[0], ridge=ridge)[0])
    assert np.isnan(sq.lstsq_batch(a, b, weights=np.zeros(12), ridge=ridge).x).all()


@pytest.mark.parametrize("least", [1e-30, 1e-36, 1e-100, 1e-200])
@pytest.mark.parametrize("seed", range(5))
def test_a_dummy_trap_with_one_level_in_light_rows_has_the_least_norm(seed, least):
    rng = np.random.default_rng(seed)
    is_old, weights = np.arange(700) < 233, np.geomspace(least, 1, 700)
    a = np.c_[is_old, ~is_old, np.ones(700), rng.standard_normal(700)]
    b = a.sum(axis=1) + 1e-3 * rng.standard_normal(700)
    table = Table(pd.DataFrame(a), b, weights, 0.0, slice(0, 700), "numpy")
    for solve in TAKE_NAN.values():
        np.testing.assert_allclose(solve(table).x, [2 / 3, 2 / 3, 4 / 3, 1], atol=0.01)


def test_a_sparse_block_keeps_the_digits_of_a_nearly_constant_feature(rng):
    steps, u = rng.integers(50, size=400), rng.standard_normal(400)
    x, y = np.c_[1e15 + steps, u], 2 * steps + u
    model = SketchedLinearRegression().partial_fit(x[:300], y[:300])
    assert_close(model.partial_fit(sparse.csr_array(x[300:]), y[300:]).coef_, np.r_[2.0, 1], 1e-9)


@pytest.mark.parametrize("light", [1e-20, 1e-24, 1e-30, 1e-48, 1e-200])
@pytest.mark.parametrize("seed", range(10))
def test_light_rows_decide_what_inconsistent_heavy_ones_leave_open(seed, light):
    rng = np.random.default_rng(seed)
    basic, b = rng.integers(-9, 9, (30, 4)).astype(float), rng.standard_normal(30)
    basic[:20, 3] = 0
    by_heavy = np.linalg.lstsq(basic[:20, :3], b[:20])[0]
    by_light = np.linalg.lstsq(basic[20:, 3:], b[20:] - basic[20:, :3] @ by_heavy)[0]
    a, weights = np.c_[basic, basic[:, 0] + basic[:, 1]], np.r_[np.ones(20), np.full(10, light)]
    fitted = a @ sq.lstsq(a, b, weights=weights).x
    assert_close(fitted, basic @ np.r_[by_heavy, by_light], 1e-4)


@pytest.mark.parametrize("light", 10.0 ** -np.arange(14, 32))
def test_a_light_row_decides_a_combination_of_columns(light):
    a, b = [[1.0, 3], [2, 6], [5, 15], [1, 0]], [1.0, -1, 1, 1]
    assert_close(sq.lstsq(a, b, weights=[1, 1, 1, light]).x, [1, (4 / 30 - 1) / 3], 1e-7)


@pytest.mark.parametrize("step", [1e-8, 1e-10, 1e-12, 1e-13, 1e-20])
@pytest.mark.parametrize("seed", range(5))
def test_each_level_of_weights_decides_one_more_combination(seed, step):
    rng = np.random.default_rng(seed)
    level, b = np.arange(24) // 6, rng.standard_normal(24)
    staircase = rng.integers(1, 9, (24, 4)) * (np.arange(4) <= level[:, None])
    a = staircase @ (rng.integers(-3, 4, (4, 4)) + 9 * np.eye(4))
    y = np.zeros(4)
    for j in range(4):
        own = staircase[level == j]
        y[j] = own[:, j] @ (b[level == j] - own @ y) / (own[:, j] @ own[:, j])
    assert_close(a @ sq.lstsq(a, b, weights=step**level).x, staircase @ y, 1e-5)
