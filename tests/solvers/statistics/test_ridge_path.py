"""`ridge_path` against refitting without each row or fold, by LAPACK or in 120 digits."""

import pickle
import tracemalloc

import dask.array as da
import mpmath
import numpy as np
import pandas as pd
import pytest
import sketchlsq as sq
from hypothesis import given, settings
from hypothesis import strategies as st
from sketchlsq.sklearn import SketchedRidgeCV
from storages import STORAGES, File
from truth import assert_close, reference

pytestmark = pytest.mark.filterwarnings("ignore:the best penalty")
RIDGES = [3.0, 0.0, 1e-9, 0.1, 1e4]


def by_lapack(x, y, weights, ridge, intercept):
    """The slopes, and a function that gives the errors on other rows."""
    # Differences from one row are exact, where a column lies far from 0.
    x0, y0 = intercept * x[0], intercept * y[0]
    x_mean, y_mean = (intercept * np.average(v, 0, weights) for v in (x - x0, y - y0))
    roots = np.sqrt(weights)[:, None]
    u, s, vt = np.linalg.svd(roots * (x - x0 - x_mean), full_matrices=False)
    s = np.where(s > 1e-11 * s[0], s, np.inf)
    coef = vt.T @ (u.T @ (roots * (y - y0 - y_mean)) / (s + ridge / s)[:, None])
    return coef, lambda a, b: b - y0 - y_mean - (a - x0 - x_mean) @ coef


@np.vectorize
def exact(entry):
    return mpmath.mpf(entry)


def by_mpmath(x, y, weights, ridge, intercept):
    """A penalty of 0 is taken as 10⁻⁷⁰, which gives the least norm."""
    with mpmath.workdps(160):
        x, y, w = exact(x), exact(y), exact(weights)
        x_mean, y_mean = (intercept * (w @ v) / w.sum() for v in (x, y))
        weighted = (x - x_mean).T * w
        gram = weighted @ (x - x_mean) + exact(np.eye(x.shape[1])) * (ridge or 1e-70)
        coef = np.array((mpmath.matrix(gram) ** -1).tolist()) @ (weighted @ (y - y_mean))

    def errors(a, b):
        with mpmath.workdps(160):
            return (exact(b) - y_mean - (exact(a) - x_mean) @ coef).astype(float)

    return coef.astype(float), errors


def check(path, x, y, weights=None, folds=None, intercept=True, fit=by_lapack, tolerance=1e-8):
    x, y = x.astype(float), y.reshape(len(y), -1)
    weights = np.ones(len(y)) if weights is None else weights
    folds = np.arange(len(y)) if folds is None else np.asarray(folds)
    x, y, folds, weights = (each[weights > 0] for each in (x, y, folds, weights))
    totals = []
    for place, ridge in enumerate(path.ridges):
        coef, errors = fit(x, y, weights, ridge, intercept)
        norms = np.abs(x - intercept * x[0]).max(axis=0)[:, None]
        assert_close(norms * path.coef[place].reshape(coef.shape), norms * coef, tolerance)
        at_zero = -errors(0 * x[:1], 0 * y[:1])[0]
        allowance = tolerance * (np.abs(x).max(axis=0) @ np.abs(coef) + np.abs(y).max(axis=0))
        assert (np.abs(path.intercept[place] - at_zero) <= allowance).all()

        squares = 0
        for own in (folds == fold for fold in np.unique(folds)):
            errors = fit(x[~own], y[~own], weights[~own], ridge, intercept)[1]
            squares += weights[own] @ errors(x[own], y[own]) ** 2 / weights.sum()
        np.testing.assert_allclose(path.error[place], squares, rtol=10 * tolerance)
        totals.append(squares.sum())
    assert totals[path.best] <= min(totals) * (1 + 10 * tolerance)


def design(rng, name, n=45, d=6):
    d = {"wide": 70, "square": n - 1, "nearly square": n - 3, "wide, with repeats": 70}.get(name, d)
    x = rng.standard_normal((n, d))
    y = x[:, :2] @ rng.standard_normal((2, 2)) + rng.standard_normal((n, 2))
    if name == "far from 0":
        x, y = x + 1e9 * (np.arange(d) % 2), y + np.array([0, 1e11])
    elif name == "last digits":
        x[:, 0] = 1e15 + rng.integers(9, size=n)
    elif name == "deficient":
        x[:, 3], x[:, 4], x[:, 5] = x[:, 0] - 2 * x[:, 1], 0.1, 0
    elif name == "dummy trap":
        x[:, 2:] = np.eye(d - 2)[np.arange(n) % (d - 2)]
    elif name == "singletons":
        x[:, 2:] = np.eye(n, d - 2, -7)
    elif name == "wide, with repeats":
        x[5:9] = x[:4]
    return x, y


DESIGNS = "plain; far from 0; last digits; deficient; dummy trap; singletons; wide; square; "
DESIGNS = (DESIGNS + "nearly square; wide, with repeats").split("; ")


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("has_folds", [False, True])
def test_it_agrees_with_refitting(rng, name, is_weighted, has_folds):
    (x, y), weights = design(rng, name), None
    folds = rng.choice(list("abcde"), len(y)) if has_folds else None
    if is_weighted:
        weights = rng.uniform(0.1, 5, len(y)) * (np.arange(len(y)) != 20)
        x[20], y[20] = np.nan, np.inf
    for intercept in [True] if name in ("far from 0", "last digits") else [True, False]:
        path = sq.ridge_path(x, y, RIDGES, intercept=intercept, weights=weights, folds=folds)
        check(path, x, y, weights, folds, intercept)


HARD = "units; units and repeats; outlier; heavy row; heavy singletons; light rows; heavy and wide"
HARD += "; one huge entry, wide"


@pytest.mark.parametrize("name", HARD.split("; "))
@pytest.mark.parametrize("has_folds", [False, True])
def test_hard_problems_agree_with_extended_precision(rng, name, has_folds):
    n, d = (7, 9) if "wide" in name else (14, 4)
    x, weights = rng.standard_normal((n, d)), np.ones(n)
    y, folds = x[:, 0] + rng.standard_normal(n), np.arange(n) % 3 if has_folds else None
    if "units" in name:
        x[:, 3] = x[:, 1] if "repeats" in name else x[:, 3]
        x *= [1e-9, 2.0**30, 1, 2.0**31]
    elif name == "outlier":
        x[3] *= 1e8
    elif "huge" in name:
        x[2, 1] = 1e16
    elif name == "light rows":
        weights[::2] = 1e-25
    else:
        weights[3] = 1e18
        x[:, 2:] = np.eye(n, 2, -3) if "singletons" in name else x[:, 2:]
    path = sq.ridge_path(x, y, [0, 1e-18, 1], weights=weights, folds=folds)
    check(path, x, y, weights, folds, fit=by_mpmath, tolerance=1e-6)


@pytest.mark.parametrize("name", ["no gap", "a repeat among ill-conditioned columns"])
def test_the_subspace_of_a_deficient_design_holds_its_rows(rng, name):
    t = rng.random(60)
    x = np.vander(t, 30) if name == "no gap" else np.c_[t**0, 1e9 + t, t**2, 1e9 + t]
    y, ridges = t + rng.standard_normal(60), np.array([1e-6, 1, 1e24])
    for coef, ridge in zip(sq.ridge_path(x, y, ridges, intercept=False).coef, ridges, strict=True):
        assert_close(coef, by_mpmath(x, y, t**0, ridge, False)[0], 1e-5)


@pytest.mark.parametrize("name", ["plain", "nearly square", "wide"])
@pytest.mark.parametrize("constant", [1.7e15, 1e40])
@pytest.mark.parametrize("folds", [None, np.arange(45) % 5])
def test_a_large_constant_column_changes_nothing(rng, name, constant, folds):
    x, y = design(rng, name)
    path = sq.ridge_path(np.c_[x, np.full(45, constant)], y, RIDGES, folds=folds)
    check(path, np.c_[x, np.zeros(45)], y, folds=folds)


@pytest.mark.parametrize("unit", [1e-200, 1e154])
def test_extreme_units(rng, unit):
    x, y = design(rng, "plain")
    assert_close(sq.ridge_path(unit * x, y, 0).coef[0] * unit, sq.ridge_path(x, y, 0).coef[0])
    assert sq.ridge_path(x, np.c_[0 * y, unit * y], [1e6, 1]).best == 1


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("name", ["far from 0", "singletons"])
@pytest.mark.parametrize("has_folds", [False, True])
def test_every_storage(rng, monkeypatch, storage, name, has_folds):
    monkeypatch.setattr("sketchlsq._sources.sliced.BLOCK_BYTES", 1)
    monkeypatch.setattr("sketchlsq._solvers.ridge.reduced._PIECE", 1)
    (x, y), weights = design(rng, name, n=130), rng.uniform(1, 2, 130) * (np.arange(130) % 9 > 0)
    folds = rng.integers(2, size=130) if has_folds else None
    lazy = (
        (lambda v: v if v is None else da.from_array(v, 50)) if storage == "dask" else lambda v: v
    )
    options = {"weights": lazy(weights), "folds": lazy(folds)}
    check(sq.ridge_path(STORAGES[storage](x), lazy(y), [0, 2], **options), x, y, weights, folds)


@pytest.mark.parametrize(("has_folds", "passes"), [(False, 2), (True, 1)])
def test_the_passes_over_a_file_and_their_progress(rng, capsys, has_folds, passes):
    class Counted(File):
        rows = 0

        def __getitem__(self, rows):
            self.rows += len(self.data[rows])
            return self.data[rows]

    x, y = design(rng, "deficient", n=500)
    folds, file = np.arange(500) % 5 if has_folds else None, Counted(x)
    sq.ridge_path(file, y, RIDGES, folds=folds, progress=True)
    assert file.rows == 500 * passes and f"read {passes}" in capsys.readouterr().err


def test_no_penalty_allows_for_the_rounding_of_float32(rng):
    shares = rng.dirichlet([2, 2, 2], 60)
    y, frame = shares[:, 0] + rng.standard_normal(60), pd.DataFrame(shares).astype({1: "f4"})
    for x in (frame, shares.astype("f4")):
        check(sq.ridge_path(x, y, 0), shares, y, tolerance=1e-5)
        check(sq.ridge_path(x, y, 0.5), np.asarray(x), y)
        both = sq.ridge_path(x, y, [0.5, 0, 0.5])
        assert_close(both.coef[1], reference(shares - shares.mean(axis=0), y)[0], 1e-5)


def test_memory_does_not_grow_with_rows_times_penalties(rng):
    x, y = rng.standard_normal((100_000, 3)), rng.standard_normal(100_000)
    tracemalloc.start()
    sq.ridge_path(x, y, np.geomspace(1, 1e6, 300))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * x.nbytes


@pytest.mark.parametrize(
    ("ridges", "advice"), [([1e5, 1e4, 1e6], "smaller"), ([1e-3, 0.1], "larger")]
)
def test_it_warns_of_a_best_penalty_at_an_end(rng, ridges, advice):
    with pytest.warns(RuntimeWarning, match=f"at an end of `ridges`; try {advice}"):
        sq.ridge_path(*design(rng, "plain"), ridges)


def test_it_warns_if_the_terms_of_a_fit_cancel(rng):
    t = 1.7e9 + 6 * np.arange(600.0)
    x, y = np.c_[t**0, t, t + 60], (t - t[0]) / 3600 + 1e-5 * rng.standard_normal(600)
    with pytest.warns(RuntimeWarning, match="up to 0, the terms of the fit cancel"):
        sq.ridge_path(x, y, 0, intercept=False)
    for cv in (None, 3):
        with pytest.warns(RuntimeWarning, match="the terms of the fit cancel"):
            SketchedRidgeCV([0], fit_intercept=False, cv=cv).fit(x, y)
    for constant in rng.random(20):
        assert sq.ridge_path(rng.random((200, 3)), np.full(200, constant), 1).error[0] < 1e-30
    assert sq.ridge_path(x, y, 0).error[0] == pytest.approx(1e-10, rel=0.2)


@pytest.mark.filterwarnings("error")
def test_shapes_and_pickles(rng):
    x, y = design(rng, "plain")
    path = pickle.loads(pickle.dumps(sq.ridge_path(x, y[:, 0], [1e-3, 1e6, 1])))
    assert (path.coef.shape, path.intercept.shape, path.error.shape) == ((3, 6), (3,), (3,))
    assert path.best == 2 and "the best is 1," in repr(path)
    check(path, x, y[:, 0])
    means = sq.ridge_path(x[:, :0], y, 1)
    assert_close(means.intercept[0], y.mean(axis=0))
    assert_close(means.error[0], y.var(axis=0) * (45 / 44) ** 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ridges": []}, "ridges: must list at least one"),
        ({"ridges": [1, -1]}, "ridges: must be finite and not negative, not -1"),
        ({"ridges": [1j]}, "ridges: must be real"),
        ({"folds": 5}, "folds: .*for k folds"),
        ({"folds": [0, 0, 0, 0]}, "folds: must give at least two"),
        ({"folds": [0, 1, 1]}, "folds: has 3 labels"),
        ({"folds": ["a", "b", None, "a"]}, "folds: .*row 2"),
        ({"folds": [0, 1, 0, 1], "x": [1, 2, 3, np.nan]}, "x: .*row 3"),
        ({"y": [1, np.inf, 3, 4]}, "y: .*row 1"),
        ({"y": np.ones((4, 0))}, "y: has no columns"),
        ({"y": [1j, 2, 3, 4]}, "y: must be real"),
        ({"weights": [1, 1, -1, 1]}, "weights: .*row 2"),
        ({"weights": [0, 0, 0, 0]}, "weights: are all zero"),
        ({"weights": [0, 0, 1, 0]}, "x: needs two rows"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        sq.ridge_path(**{"x": [1, 2, 4, 3], "y": [1, 2, 3, 4], "ridges": 1} | change)


@settings(max_examples=40)
@given(
    st.sampled_from(DESIGNS),
    st.booleans(),
    st.sampled_from([1e-200, 3e-7, 1e150]),
    st.sampled_from([1e-40, 1.0, 1e30]),
    st.integers(0, 10**6),
)
def test_units_and_rows_of_no_weight_change_nothing(name, has_folds, unit, scale, seed):
    rng, ridges = np.random.default_rng(seed), np.array([0, 0.1, 30])
    (x, y), weights = design(rng, name), rng.uniform(0.5, 2, 45)
    folds, scale = np.arange(47) % 4 if has_folds else None, 2.0 ** round(np.log2(scale))
    before = sq.ridge_path(x, y, ridges, weights=weights, folds=folds[:45] if has_folds else None)
    x, y = np.r_[x, np.nan * x[:2]] * scale, np.r_[y, y[:2]] / scale
    options = {"weights": np.r_[unit * weights, 0, 0], "folds": folds}
    after = sq.ridge_path(x, y, ridges * unit * scale**2, **options)
    np.testing.assert_allclose(after.error * scale**2, before.error, rtol=1e-6)
    assert_close(after.coef * scale**2, before.coef, 1e-7)
