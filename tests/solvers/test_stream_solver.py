"""Fits that grow: `StreamSolver`, and the estimator's `partial_fit`."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import sketchlsq as sq
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sketchlsq.sklearn import SketchedLinearRegression
from truth import assert_close, reference


@given(
    st.lists(
        st.tuples(st.integers(0, 90), st.sampled_from(["push", "sparse", "merge", "pickle"])),
        min_size=1,
        max_size=12,
    ),
    st.sampled_from([(1, 1), (1, 1j), (1j, 1j)]),
    st.sampled_from([(), (2,)]),
    st.sampled_from([0.0, 0.3]),
)
def test_any_history_gives_the_fit_to_all_rows(steps, units, trailing, ridge):
    rng, stream, seen = np.random.default_rng(0), sq.StreamSolver(ridge), []
    for rows, how in steps:
        a, b = (
            rng.standard_normal(shape) + unit * rng.standard_normal(shape)
            for shape, unit in zip([(rows, 4), (rows, *trailing)], units, strict=True)
        )
        a[:, 3], weights = a[:, 0], rng.integers(0, 3, rows) if rows % 2 else None
        target = sq.StreamSolver(ridge) if how == "merge" else stream
        target.push(sparse.csr_array(a) if how == "sparse" else a, b, weights)
        if how == "merge":
            stream.merge(target)
        stream = pickle.loads(pickle.dumps(stream)) if how == "pickle" else stream

        seen.append((a, b, np.ones(rows) if weights is None else weights))
        x, residual, rank = reference(*map(np.concatenate, zip(*seen, strict=True)), ridge)
        fit = stream.solve()
        np.testing.assert_allclose(fit.x, x, atol=1e-10)
        np.testing.assert_allclose(fit.residual_norm, residual, atol=1e-10)
        assert (fit.rank, fit.converged) == (rank, True)


def test_many_small_blocks_keep_the_rank_and_a_small_pickle(rng):
    a = np.c_[np.full(30_000, 0.1), 0.7 * np.eye(2)[rng.integers(2, size=30_000)]]
    b, stream = rng.standard_normal(30_000), sq.StreamSolver()
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(stream.push, np.split(a, 6000), np.split(b, 6000)))
    stored = pickle.dumps(stream)
    assert stream.solve().rank == 2 and len(stored) < 2500
    assert_close(stream.solve().x, reference(a, b)[0])
    np.testing.assert_array_equal(pickle.loads(stored).solve().x, stream.solve().x)


def test_stiff_weights_hide_no_rank(rng):
    a, b, weights = rng.standard_normal((200, 3)), rng.standard_normal(200), np.ones(200)
    weights[150], stream = 1e40, sq.StreamSolver()
    stream.push(a[:100], b[:100])
    stream.push(a[100:], b[100:], weights[100:])
    basis, start = np.linalg.svd(a[150:151])[2][1:].T, a[150] * b[150] / (a[150] @ a[150])
    fit = pickle.loads(pickle.dumps(stream)).solve()
    assert_close(fit.x, start + basis @ reference(a @ basis, b - a @ start)[0])
    assert fit.rank == 3


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (([[1, np.nan]] * 50, [1] * 50), "a: NaN or infinity at row 0, column 1"),
        (([[1, 2]], [np.inf]), "b: NaN or infinity at row 0"),
        (([[1, 2]], [1], [-1]), "weights: must not be negative"),
        (([[1, 2, 3]], [1]), "a has 3 columns"),
        (([[1, 2]], [[1, 2]]), "b has trailing shape"),
        (([[1j, 2]], [1]), "is complex"),
        (([[1e308, 1]] * 99, [1] * 99), "overflow"),
    ],
)
def test_a_bad_block_leaves_it_as_it_was(block, message):
    stream = sq.StreamSolver()
    stream.push(np.eye(2), [3, 4])
    before = pickle.dumps(stream)
    with pytest.raises(ValueError, match=message):
        stream.push(*block)
    assert pickle.dumps(stream) == before


def test_a_merge_matches_columns_by_name_and_checks_the_rest(rng):
    a, b = pd.DataFrame(rng.random((60, 3)), columns=list("uvw")), rng.random(60)
    first, second, narrow = sq.StreamSolver(), sq.StreamSolver(), sq.StreamSolver()
    first.push(a[:20], b[:20])
    second.push(a[20:][list("wuv")], b[20:])
    narrow.push([[1]], [1])
    for other in (second, sq.StreamSolver()):
        first.merge(other)
    for other, message in [(narrow, "1 columns"), (sq.StreamSolver(1), "ridge"), (a, "must be")]:
        with pytest.raises(ValueError, match=f"^other: .*{message}"):
            first.merge(other)
    assert_close(first.solve().x, reference(a.to_numpy(), b)[0])
    with pytest.raises(ValueError, match="nothing has been pushed"):
        sq.StreamSolver().solve()


@pytest.mark.parametrize(
    "options", [{}, {"alpha": 3.0}, {"fit_intercept": False}, {"positive": True}]
)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_partial_fit_equals_fit(rng, options, form):
    x, y, weights = rng.standard_normal((300, 5)) + 9, rng.random((300, 2)), rng.random(300)
    x[:, 4], model = (
        2 * x[:, 0] if "positive" not in options else x[:, 4],
        SketchedLinearRegression(**options),
    )
    for rows in np.split(np.arange(300), [1, 3, 100]):
        model = pickle.loads(pickle.dumps(model.partial_fit(form(x[rows]), y[rows], weights[rows])))
        with pytest.raises(ValueError, match="X: NaN"):
            model.partial_fit(np.nan * x[:1], y[:1])
    whole = SketchedLinearRegression(**options).fit(x, y, weights)
    np.testing.assert_allclose(model.coef_, whole.coef_, atol=1e-12)
    np.testing.assert_allclose(model.intercept_, whole.intercept_, atol=1e-11)
    assert model.rank_ == whole.rank_


def test_fit_and_partial_fit_do_not_mix_silently():
    model = SketchedLinearRegression().partial_fit([[0], [1]], [9, 9]).fit([[0], [1]], [0, 1])
    with pytest.warns(UserWarning, match="starts afresh"):
        assert_close(model.partial_fit([[0], [1]], [0, 2]).coef_, [2])
