"""Absorbed effects and two-way clusters, against the explicit dummies and the textbook sandwich."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sketchlsq as sq
from hypothesis import given
from hypothesis import strategies as st
from truth import assert_close


def panel(seed, n=600):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"worker": rng.integers(n // 3, size=n), "year": rng.integers(9, size=n)})
    frame = frame.assign(
        region=frame.worker // 8, firm=rng.integers(40, size=n), w=0.5 + rng.random(n)
    )
    frame = frame.assign(u=rng.standard_normal(n) + frame.year, v=rng.standard_normal(n))
    return frame.assign(y=frame.u - frame.v + np.sin(frame.worker) + rng.standard_normal(n))


def explicit(frame, effects, clusters, kind, is_weighted):
    """The coefficients of u and v, their covariance, N, and the overall R²."""
    while (
        alone := np.any(
            [~frame.duplicated(e, keep=False) for e in effects] + [frame.y < -np.inf], 0
        )
    ).any():
        frame = frame[~alone]
    roots = np.sqrt(frame.w.to_numpy() if is_weighted else np.ones(len(frame)))[:, None]
    dummies = roots * np.column_stack([roots**0, *(pd.get_dummies(frame[e]) for e in effects)])
    both = roots * frame[["u", "v", "y"]].to_numpy()
    centred = both[:, 2] - roots[:, 0] * np.average(frame.y, weights=roots[:, 0] ** 2)
    both = both - dummies @ np.linalg.lstsq(dummies, both, rcond=1e-10)[0]
    x, n = both[:, :2], len(frame)
    coef, bread = np.linalg.lstsq(x, both[:, 2])[0], np.linalg.inv(x.T @ x)
    r = both[:, 2] - x @ coef

    def sandwich(by):
        sums = (
            pd.DataFrame(x * r[:, None]).groupby([frame[c].to_numpy() for c in by]).sum().to_numpy()
        )
        return bread @ sums.T @ sums @ bread

    free = [
        e for e in effects if not any(frame.groupby(e)[c].nunique().max() == 1 for c in clusters)
    ]
    k = 3 + sum(frame[e].nunique() - 1 for e in free)
    if clusters:
        g = min(frame[c].nunique() for c in clusters)
        cov = sum(sandwich([c]) for c in clusters) - (len(clusters) - 1) * sandwich(clusters)
        cov *= (n - 1) / (n - k) * g / (g - 1)
    else:
        cov = (n * bread @ (x.T * r**2) @ x @ bread if kind == "HC1" else r @ r * bread) / (n - k)
    return coef, cov, n, 1 - r @ r / (centred @ centred)


@given(
    st.integers(0, 9),
    st.sampled_from([[], ["worker"], ["worker", "year"], ["firm", "worker", "region", "year"]]),
    st.sampled_from(
        ["classical", "HC1", ["firm"], ["region"], ["worker", "firm"], ["region", "worker"]]
    ),
    st.booleans(),
)
def test_it_matches_the_dummies(seed, effects, errors, is_weighted):
    frame, (kind, clusters) = (
        panel(seed),
        (errors, []) if isinstance(errors, str) else ("cluster", errors),
    )
    coef, cov, n, r_squared = explicit(frame, effects, clusters, kind, is_weighted)
    fit = sq.regress(
        frame[["u", "v"]],
        frame.y,
        weights=frame.w if is_weighted else None,
        cov=kind,
        groups=frame[clusters] if clusters else None,
        absorb=frame[effects] if effects else None,
    )
    assert_close(fit.coef[-2:], coef, 1e-10)
    assert_close(fit.cov[-2:, -2:], cov, 1e-10)
    assert_close(fit.stderr[-2:], np.sqrt(cov.diagonal()), 1e-10)
    assert_close(fit.r_squared, r_squared, 1e-10)
    assert (f"Singletons dropped: {600 - n}" in str(pickle.loads(pickle.dumps(fit)))) == bool(
        effects
    )


@pytest.mark.parametrize(
    "form",
    [
        lambda f: f.to_numpy(),
        lambda f: f.to_numpy().tolist(),
        lambda f: [f[c] for c in f],
        lambda f: tuple(f[c].astype(str).tolist() for c in f),
        lambda f: dict(f.items()),
        lambda f: pl.DataFrame(f.to_dict("list")),
        lambda f: pa.table(f),
        lambda f: dd.from_pandas(f, 3),
    ],
)
def test_several_columns_in_any_container(form):
    frame = panel(0)
    coef, cov, *_ = explicit(frame, ["worker", "year"], ["firm", "region"], "cluster", False)
    groups, absorb = form(frame[["firm", "region"]]), form(frame[["worker", "year"]])
    fit = sq.regress(frame[["u", "v"]], frame.y, cov="cluster", groups=groups, absorb=absorb)
    assert_close(fit.coef, coef)
    assert_close(fit.cov, cov)


def test_two_way_clusters_of_a_lazy_frame():
    frame = panel(1)
    lazy = dd.from_pandas(frame, 4)
    fit = sq.regress(lazy[["u", "v"]], lazy.y, cov="cluster", groups=lazy[["firm", "worker"]])
    assert_close(fit.cov[1:, 1:], explicit(frame, [], ["firm", "worker"], "cluster", False)[1])


def test_the_large_sparse_route_with_a_chain_of_singletons_and_ignored_rows():
    frame = panel(2, 4000)
    tail = frame[:200].assign(worker=9000 + np.arange(200) // 2, firm=9000 + np.arange(1, 201) // 2)
    ignored = frame[:5].assign(w=0.0, u=np.nan, firm=None)
    whole = pd.concat([ignored, tail, frame], ignore_index=True)
    fit = sq.regress(whole[["u", "v"]], whole.y, weights=whole.w, absorb=whole[["worker", "firm"]])
    _, cov, n, _ = explicit(frame, ["worker", "firm"], [], "classical", True)
    assert_close(fit.cov, cov, 1e-10)
    assert f"dropped: {4200 - n}" in str(fit) and "firm (40 levels)" in str(fit)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("size", [1, 1e4])
def test_what_the_effects_explain_is_unidentified(dtype, size):
    frame = panel(3, 3000)
    effects, of_effects = frame[["worker", "year"]], size * (np.cos(frame.worker) + frame.year / 7)
    _, cov, *_ = explicit(frame, ["worker", "year"], [], "classical", False)
    with pytest.warns(RuntimeWarning, match="absorbed effects explain 'age'"):
        fit = sq.regress(
            frame[["u", "v"]].assign(age=of_effects).astype(dtype), frame.y, absorb=effects
        )
    assert np.isnan([fit.coef[2], fit.stderr[2]]).all()
    assert_close(fit.cov[:2, :2], cov, 1e-6)

    with pytest.warns(RuntimeWarning, match="does not identify 'u', 'sum'"):
        fit = sq.regress(
            frame[["u", "v"]].assign(sum=frame.u + of_effects).astype(dtype),
            frame.y,
            absorb=effects,
        )
    assert_close(fit.stderr[1], np.sqrt(cov[1, 1]), 1e-4)
    with pytest.warns(RuntimeWarning, match="no noise is left"):
        assert np.isnan(sq.regress(frame.u, frame.u + of_effects, absorb=effects).stderr).all()


def test_a_negative_two_way_variance():
    """Each row and each column of this chessboard sums to zero."""
    i, j = np.divmod(np.arange(16), 4)
    with pytest.warns(RuntimeWarning, match="two-way variance of 'const' is negative"):
        fit = sq.regress(
            np.empty((16, 0)), (-1.0) ** (i + j) + 0.01 * i, cov="cluster", groups=[i, j]
        )
    assert np.isnan([fit.stderr, fit.cov[0], fit.p]).all()


X, LABELS = np.arange(6.0) ** 2, [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov": "HC2"}, "cov: HC2 needs the leverage"),
        ({"cov": "HC3"}, "cov: HC3 needs the leverage"),
        ({"absorb": [0, 0]}, "absorb: has 2 labels"),
        ({"absorb": [0, None, 0, 1, 1, 1]}, "absorb: has a missing label at row 1"),
        ({"absorb": range(6)}, "absorb: .*all are singletons"),
        ({"cov": "cluster", "groups": [LABELS] * 3}, "groups: must be one column of labels or two"),
        ({"cov": "cluster", "groups": [LABELS, [0] * 6]}, "groups: hold only one cluster"),
        ({"x": [0, 1, np.nan, 3, 4, 5]}, "x: NaN or infinity at row 2"),
    ],
)
def test_errors(options, message):
    with pytest.raises(ValueError, match=message):
        sq.regress(**{"x": X, "y": np.sin(X), "absorb": LABELS} | options)


def test_a_prediction_would_need_the_effects():
    with pytest.raises(ValueError, match="need the absorbed effects"):
        sq.regress(X, np.sin(X), absorb=LABELS).predict(X)


def test_effects_nested_in_the_clusters_take_no_freedom_from_their_errors(rng):
    home, member, wave = np.indices((100, 2, 2)).reshape(3, -1)
    frame = pd.DataFrame(rng.standard_normal((400, 3)), columns=["u", "v", "y"])
    frame = frame.assign(home=home, person=2 * home + member, visit=2 * home + wave)
    effects = ["person", "visit"]
    fit = sq.regress(frame[["u", "v"]], frame.y, absorb=frame[effects], cov="cluster", groups=home)
    assert fit.df_residual == 0
    assert_close(fit.cov, explicit(frame, effects, ["home"], "cluster", False)[1], 1e-8)
