"""Difference penalties, against LAPACK on the stacked problem."""

import functools

import numpy as np
import pytest
import sketchlsq as sq
from designs import splines
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.interpolate import BSpline
from truth import assert_close, reference


def differences(count, order=2):
    return np.diff(np.eye(count), order, axis=0)


def stacked(factors, penalties, b, weights, ridge):
    factors = [each.toarray() if sparse.issparse(each) else each for each in factors]
    blocks = [functools.reduce(np.kron, factors)]
    for axis, penalty in enumerate(penalties):
        if penalty is not None:
            parts = [np.eye(factor.shape[1]) for factor in factors]
            parts[axis] = penalty.toarray() if sparse.issparse(penalty) else penalty
            blocks.append(functools.reduce(np.kron, parts))
    a, extra = np.vstack(blocks), sum(map(len, blocks[1:]))
    weights = np.ones(b.size) if weights is None else weights.ravel()
    return reference(
        a, np.r_[np.nan_to_num(b).ravel(), np.zeros(extra)], np.r_[weights, np.ones(extra)], ridge
    )


@given(
    st.lists(
        st.tuples(st.integers(4, 7), st.sampled_from([None, 1, 2]), st.booleans(), st.booleans()),
        min_size=2,
        max_size=3,
    ),
    st.sampled_from([1e-2, 1, 30]),
    st.sampled_from([None, "hole", "random"]),
    st.sampled_from([0, 0.1]),
    st.sampled_from(["auto", "direct"]),
)
def test_it_solves_the_stacked_problem(axes, size, mask, ridge, method):
    rng, factors, penalties = np.random.default_rng(0), [], []
    for count, order, is_banded, is_sparse in axes:
        factors.append(splines(11, count) if is_banded else rng.standard_normal((9, count)))
        form = sparse.csc_array if is_sparse else np.asarray
        penalties.append(order and form(size * differences(count, order)))
    b = rng.standard_normal([factor.shape[0] for factor in factors])
    weights = mask and (rng.random(b.shape) if mask == "random" else np.ones(b.shape))
    if mask == "hole":
        weights[3:6, 3:6], b[3:6, 3:6] = 0, np.nan

    fit = sq.kron_lstsq(factors, b, weights=weights, ridge=ridge, penalty=penalties, method=method)
    x, residual, rank = stacked(factors, penalties, b, weights, ridge)
    assert_close(fit.x.ravel(), x, 1e-9)
    assert_close(fit.residual_norm, residual, 1e-9)
    assert (fit.rank, fit.converged) == (rank, True)


def test_a_plane_crosses_a_hole_unchanged():
    basis, t = BSpline.design_matrix(np.arange(200.0), np.arange(-3, 44) * 5.0, 3), np.arange(200)
    plane, seen = 5 + t[:, None] - 2.0 * t, np.hypot(t[:, None] - 100, t - 100) > 60
    fit = sq.kron_lstsq(
        [basis] * 2, np.where(seen, plane, np.nan), weights=seen, penalty=[differences(43)] * 2
    )
    assert fit.route == "sparse-cholesky"
    assert_close(basis @ fit.x @ basis.T, plane, 1e-10)


def test_every_form_of_b(rng):
    factors, penalties = [splines(20, 8), splines(15, 6)], [differences(8), None]
    b = rng.standard_normal((20, 15, 2)) + 1j
    x = np.stack([stacked(factors, penalties, b[..., j], None, 0)[0] for j in range(2)], axis=-1)
    for form in (b, b.reshape(300, 2), lambda i, j: b[i, j]):
        assert_close(
            sq.kron_lstsq(factors, form, penalty=penalties, eps=1e-12).x.reshape(48, 2), x, 1e-5
        )
    single = [each.astype(np.float32) for each in (*factors, b.real, penalties[0])]
    fit = sq.kron_lstsq(single[:2], single[2], penalty=[single[3], None])
    assert fit.x.dtype == np.float32
    assert_close(fit.x.reshape(48, 2), x.real, 1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "sketch", "eps": 0.1}, "penalty: .*sketch or a sample"),
        ({"method": "sample", "eps": 0.1}, "penalty: .*sketch or a sample"),
        ({"sketch_size": 9}, "penalty: .*sketch or a sample"),
        ({"penalty": [np.eye(2)]}, "penalty: must be a list of 2"),
        ({"penalty": np.eye(2)}, "penalty: must be a list of 2"),
        ({"penalty": [None, np.eye(3)]}, r"penalty\[1\]: .*2 columns"),
        ({"penalty": [1.0, None]}, r"penalty\[0\]: must be a matrix"),
        ({"penalty": [[[1, np.nan]], None]}, r"penalty\[0\]: NaN .* row 0, column 1"),
    ],
)
def test_errors(options, message):
    with pytest.raises(ValueError, match=message):
        sq.kron_lstsq([np.eye(4, 2)] * 2, np.eye(4), **{"penalty": [np.eye(2)] * 2} | options)
