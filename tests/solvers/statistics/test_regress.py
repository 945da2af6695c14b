import dataclasses
import pickle

import dask.dataframe as dd
import mpmath
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sketchlsq as sq
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sketchlsq._solvers.statistics import sandwich
from storages import STORAGES

KINDS = ["classical", "HC0", "HC1", "HC2", "HC3", "cluster"]


def sample(rng, n=900, d=5):
    x = rng.random((n, d)) * 10.0 ** rng.integers(-2, 3, d)
    y = 3 + x @ rng.standard_normal(d) + rng.standard_normal(n) * (1 + x[:, 0] / x[:, 0].max())
    return x, y, rng.integers(25, size=n)


def ours(x, y, kind, groups, **options):
    return sq.regress(x, y, cov=kind, groups=groups if kind == "cluster" else None, **options)


def theirs(x, y, kind, groups, weights=None, intercept=True):
    x = np.c_[np.ones(len(x)), x] if intercept else x
    return sm.WLS(y, x, 1.0 if weights is None else weights).fit(
        cov_type="nonrobust" if kind == "classical" else kind,
        cov_kwds={"groups": groups} if kind == "cluster" else None,
        use_t=True,
    )


def assert_same(fit, peer):
    pairs = [
        (fit.coef, peer.params),
        (fit.stderr, peer.bse),
        (fit.t, peer.tvalues),
        (fit.conf_int(0.9), peer.conf_int(0.1)),
        (fit.r_squared, peer.rsquared),
        (fit.df_residual, peer.df_resid),
    ]
    for found, expected in pairs:
        assert_allclose(found, expected, 1e-8)
    assert_allclose(fit.p, peer.pvalues, 1e-6, 1e-300)
    sizes = np.outer(peer.bse, peer.bse)
    assert_allclose(fit.cov / sizes, peer.cov_params() / sizes, atol=1e-9)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("intercept", [True, False])
def test_against_statsmodels(rng, storage, kind, intercept):
    x, y, groups = sample(rng)
    for weights in (None, rng.random(len(y)) + 0.1):
        options = {"weights": weights, "intercept": intercept}
        fit = ours(STORAGES[storage](x), y, kind, groups, **options)
        assert_same(fit, theirs(x, y, kind, groups, **options))


@given(
    n=st.integers(12, 60), d=st.integers(1, 5), kind=st.sampled_from(KINDS), seed=st.integers(0, 99)
)
def test_small_samples(n, d, kind, seed):
    x, y, groups = sample(np.random.default_rng(seed), n, d)
    assert_same(ours(x, y, kind, groups), theirs(x, y, kind, groups))


@pytest.mark.parametrize("storage", ["dense", "sparse", "dask"])
def test_longley(storage):
    """The certified values are those of NIST's Statistical Reference Datasets."""
    data = sm.datasets.longley.load_pandas()
    fit = sq.regress(STORAGES[storage](data.exog.to_numpy()), data.endog)
    certified = [890420.383607373, 84.9149257747669, 0.334910077722432e-01, 0.488399681651699]
    certified += [0.214274163161675, 0.226073200069370, 455.478499142212]
    assert_allclose(fit.stderr, certified, 1e-11)


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("kind", ["classical", "HC3", "cluster"])
def test_a_polynomial_of_degree_10(rng, storage, kind):
    t = rng.uniform(-9, -3, 120)
    x, y, groups = (
        np.vander(t, 11, True),
        np.sin(t) + rng.standard_normal(120) / 9,
        np.arange(120) % 30,
    )
    with mpmath.workdps(80):
        a, b = (np.array(mpmath.matrix(v.tolist()).tolist()) for v in (x, y))
        bread = np.array((mpmath.matrix((a.T @ a).tolist()) ** -1).tolist())
        influence = a @ bread
        residuals = b - a @ (influence.T @ b)
        variances = {
            "classical": np.diag(bread) * (residuals**2).sum() / 109,
            "HC3": ((influence * residuals / (1 - (influence * a).sum(1, keepdims=True))) ** 2).sum(
                0
            ),
            "cluster": ((influence * residuals).reshape(4, 30, 11).sum(0) ** 2).sum(0)
            * 30
            * 119
            / 29
            / 109,
        }
    fit = ours(STORAGES[storage](x[:, 1:]), y, kind, groups)
    assert_allclose(fit.stderr, np.sqrt(variances[kind].astype(float)), 1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_extreme_units(rng, kind):
    x, y, groups = sample(rng, d=2)
    units, plain = np.array([1, 1e-200, 1e100]), ours(x, y, kind, groups)
    fit = ours(x * units[1:], y * 1e90, kind, groups)
    assert_allclose(
        [*(fit.stderr * units / 1e90), fit.r_squared], [*plain.stderr, plain.r_squared], 1e-10
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("storage", ["dense", "sparse", "file"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_dummy_trap_spoils_only_its_own_coefficients(rng, kind, storage, dtype):
    x, y, groups = sample(rng, d=2)
    x = np.c_[x[:, 0], np.eye(3)[groups % 3], x[:, 1], 0 * y].astype(dtype)
    with pytest.warns(RuntimeWarning, match="identify 'const', 'x2', 'x3', 'x4', 'x6'\\."):
        fit = ours(STORAGES[storage](x), y, kind, groups)
    peer = theirs(x[:, [0, 4, 1, 2]].astype(float), y, kind, groups)
    assert np.isnan(fit.stderr).tolist() == [True, False, True, True, True, False, True]
    assert_allclose([fit.coef[[1, 5]], fit.stderr[[1, 5]]], [peer.params[1:3], peer.bse[1:3]], 1e-8)
    assert fit.df_residual == peer.df_resid and np.isnan(fit.cov[0]).all()


def test_two_clocks_do_not_identify_the_intercept(rng):
    now = 1.7e9 + rng.integers(3600, size=500)
    with pytest.warns(RuntimeWarning, match="identify 'const', 'x1', 'x2'\\."):
        sq.regress(np.c_[now, now + 60, rng.random(500)], rng.random(500))


@pytest.mark.parametrize("storage", ["dense", "sparse", "file"])
def test_a_long_dummy_trap_beside_an_ill_conditioned_trend(rng, storage):
    year, levels = rng.uniform(2000, 2020, 200_000), rng.integers(3, size=200_000)
    x = np.c_[rng.random(200_000), year, year**2, np.eye(3)[levels]]
    with pytest.warns(RuntimeWarning, match="identify 'const', 'x4', 'x5', 'x6'\\."):
        sq.regress(STORAGES[storage](x), rng.random(200_000), weights=rng.random(200_000))


def test_a_constant_column(rng):
    x, y, _ = sample(rng)
    with pytest.warns(RuntimeWarning, match=r"identify 'const', 'x6'.* pass intercept=False"):
        fit = sq.regress(np.c_[x, 0 * y + 2], y)
    peer = theirs(x, y, "classical", None)
    assert_allclose(fit.stderr[1:6], peer.bse[1:], 1e-9)
    assert_same(sq.regress(np.c_[0 * y + 1, x], y, intercept=False), peer)
    hidden = np.c_[x, y > 3, y <= 3]
    assert_same(
        sq.regress(hidden, y, intercept=False), theirs(hidden, y, "classical", None, None, False)
    )


@pytest.mark.parametrize("kind", KINDS)
def test_no_degrees_of_freedom(kind):
    with pytest.warns(RuntimeWarning, match="no degrees of freedom"):
        fit = ours([0, 1], [1, 3], kind, [0, 1])
    assert_allclose(fit.coef, [1, 2])
    assert fit.df_residual == 0 and np.isnan([fit.stderr, fit.p, *fit.conf_int()]).all()


@pytest.mark.parametrize("storage", ["dense", "sparse", "dask"])
@pytest.mark.parametrize("kind", ["HC2", "HC3"])
def test_leverage_one(rng, storage, kind):
    x, y, _ = sample(rng)
    with pytest.warns(
        RuntimeWarning, match="undefined for 'x6', which depend on rows of leverage 1"
    ):
        fit = sq.regress(STORAGES[storage](np.c_[x, np.eye(len(y), 1)]), y, cov=kind)
    assert_allclose(fit.stderr, [*theirs(x[1:], y[1:], kind, None).bse, np.nan], 1e-8)


@pytest.mark.parametrize("storage", ["dense", "sparse", "dask"])
@pytest.mark.parametrize("kind", KINDS)
def test_rows_of_weight_zero_are_not_observations(rng, storage, kind):
    x, y, groups = sample(rng)
    weights = rng.random(len(y)) * (groups > 4)
    seen, labels = weights > 0, np.where(groups == 2, np.nan, groups)
    x[~seen], y[~seen] = np.nan, np.nan
    fit = ours(STORAGES[storage](x), y, kind, labels, weights=weights)
    assert_same(fit, theirs(x[seen], y[seen], kind, groups[seen], weights[seen]))


def test_more_clusters_than_are_held_at_once(rng, monkeypatch):
    monkeypatch.setattr(sandwich, "_HELD", 300)
    (x, y, _), groups = sample(rng), rng.integers(400, size=900)
    assert_same(ours(x, y, "cluster", groups), theirs(x, y, "cluster", groups))


@pytest.mark.parametrize(
    "hold", [list, pd.Series, pd.Categorical, pl.Series, pa.array, np.ma.array]
)
def test_labels_of_any_kind(rng, hold):
    x, y, groups = sample(rng)
    labels = [f"firm {group}" for group in groups]
    assert_same(ours(x, y, "cluster", hold(labels)), theirs(x, y, "cluster", groups))
    with pytest.raises(ValueError, match="groups: has a missing label at row 7"):
        ours(x, y, "cluster", hold([*labels[:7], None, *labels[8:]]))


def test_a_shuffled_dask_frame_keeps_its_rows_together(rng):
    x, y, groups = sample(rng, d=2)
    frame = pd.DataFrame({"u": x[:, 0], "v": x[:, 1], "y": y, "firm": groups.astype(str)})
    lazy = dd.from_pandas(frame, 4).shuffle("firm")
    fit = ours(lazy[["u", "v"]], lazy["y"], "cluster", lazy["firm"])
    assert fit.names == ("const", "u", "v")
    assert_same(fit, theirs(x, y, "cluster", groups))


@pytest.mark.parametrize("name", ["y", "weights", "groups"])
def test_an_index_in_another_order_warns(rng, name):
    x, y, groups = sample(rng)
    given = {"y": pd.Series(y), "weights": pd.Series(y**2), "groups": pd.Series(groups)}
    with pytest.warns(UserWarning, match=f"{name} has the index of x in another order"):
        sq.regress(pd.DataFrame(x), cov="cluster", **given | {name: given[name][::-1]})


def test_names_and_the_table():
    columns = {"dose": [0, 1, 2, 3], "a rather long name": [1e9, 0, 0, 2e9]}
    for frame in (pd.DataFrame(columns), pl.DataFrame(columns), pa.table(columns)):
        assert sq.regress(frame, [1, 3, 2, 5]).names == ("const", *columns)
    fit = sq.regress(pd.Series(columns["dose"], name="dose"), [1, 3, 2, 5])
    lines = [line.split() for line in str(fit).splitlines()]
    assert ["coef", "std", "err", "t", "P>|t|", "[0.025", "0.975]"] in lines
    assert ["dose", "1.1000", "0.5196", "2.117", "0.168", "-1.1357", "3.3357"] in lines
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.coef = None
    with pytest.raises(ValueError, match="level: must be between 0 and 1"):
        fit.conf_int(95)


def test_an_intercept_alone():
    fit = sq.regress(np.empty((4, 0)), [1, 3, 2, 6])
    assert_allclose([*fit.coef, *fit.stderr], [3, np.std([1, 3, 2, 6], ddof=1) / 2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov": "HC4"}, "cov: unknown choice"),
        ({"cov": "cluster"}, "groups: cov='cluster' needs a label"),
        ({"groups": [1, 1, 2, 2]}, "groups: have no use with cov='classical'"),
        ({"cov": "cluster", "groups": [1, 1, 1, 1]}, "groups: hold only one cluster"),
        ({"cov": "cluster", "groups": [1, 2]}, "groups: has 2 labels, but x has 4 rows"),
        ({"cov": "cluster", "groups": np.eye(4, 3)}, "groups: must be one column of labels or two"),
        ({"cov": "cluster", "groups": ["a", np.nan, "b", "b"]}, "missing label at row 1"),
        ({"cov": "cluster", "groups": pd.array([1, 2, pd.NA, 2])}, "missing label at row 2"),
        ({"weights": [0, 0, 0, 0]}, "weights: are all zero"),
        ({"weights": [1, -1, 1, 1]}, "weights: must not be negative"),
        ({"intercept": "yes"}, "intercept: must be a bool"),
        ({"y": [1, 2, np.inf, 4]}, "y: NaN or infinity at row 2"),
        ({"y": [1, 2]}, "y: has 2 rows, but x has 4"),
        ({"y": np.eye(4, 2)}, "y: must be one response"),
        ({"x": sparse.csr_array([[0], [np.nan], [1], [2]])}, "x: NaN or infinity at row 1"),
        ({"x": [[1, 2], [3], [4], [5]]}, "x: cannot be read"),
        ({"x": [1e-310, 0, 0, 0], "y": [0, 0, 0, 0]}, "x: column 0 is too small"),
        ({"x": [1j, 0, 1, 2]}, "x: must be real"),
        ({"x": np.empty((0, 2)), "y": []}, "x: has no rows"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        sq.regress(**{"x": [0, 1, 2, 3], "y": [1, 3, 2, 5]} | options)


@pytest.mark.parametrize("storage", ["dense", "sparse", "dask"])
def test_hc3_with_a_code_for_missing_is_the_sum_over_fits_without_each_row(rng, storage):
    x, y = np.c_[rng.random(60), 5 + rng.random(60)], rng.standard_normal(60)
    x[7, 1] = 99_999_999
    a = np.c_[y**0, x]
    whole = np.linalg.lstsq(a / a.max(0), y)[0] / a.max(0)
    fits = [sm.OLS(np.delete(y, i), np.delete(a, i, 0)).fit(method="qr").params for i in range(60)]
    fit = sq.regress(STORAGES[storage](x), y, cov="HC3")
    assert_allclose(fit.stderr, np.linalg.norm(np.array(fits) - whole, axis=0), 1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_a_perfect_fit_has_no_errors(rng, kind, dtype):
    x, _, groups = sample(rng)
    for y in np.full(len(x), 0.1), 3 + x @ rng.standard_normal(5):
        with pytest.warns(RuntimeWarning, match="no noise is left to judge 'const', 'x1'"):
            assert np.isnan(ours(x, y.astype(dtype), kind, groups).p).all()


def test_a_cell_of_one_row_has_no_robust_error(rng):
    cells = np.eye(3)[np.r_[0, 1 + np.arange(40) % 2]]
    with pytest.warns(RuntimeWarning, match="HC1 variance of 'x1' is zero to rounding"):
        fit = sq.regress(cells, 1e3 + rng.standard_normal(41), intercept=False, cov="HC1")
    assert np.isnan(fit.stderr).tolist() == [True, False, False]
