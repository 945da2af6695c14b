import numpy as np
import pytest
import sketchlsq as sq
from designs import conditioned
from truth import assert_close, backward_error, reference


@pytest.mark.parametrize(
    ("a_shape", "b_shape", "is_vector"),
    [
        ((300, 40, 5), (300, 40), True),
        ((2, 3, 40, 5), (3, 40, 2), False),
        ((4, 1, 40, 5), (3, 40), True),
        ((40, 5), (6, 40), True),
        ((6, 40, 5), (40,), True),
        ((6, 6, 3), (6, 6), True),
        ((6, 6, 3), (6, 6, 6), False),
        ((5, 3, 7), (5, 3), True),
        ((2, 3000, 30), (2, 3000), True),
        ((0, 8, 2), (0, 8), True),
    ],
)
@pytest.mark.parametrize("ridge", [0, 0.3])
@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_each_problem_equals_lapack(rng, a_shape, b_shape, is_vector, ridge, unit):
    a = rng.standard_normal(a_shape) + unit * rng.standard_normal(a_shape)
    b, core = rng.standard_normal(b_shape), 1 if is_vector else 2
    if a.ndim == 3:
        a[::2, :, 1] = 100 * a[::2, :, 0]
    fit = sq.lstsq_batch(a, b, ridge=ridge)
    batch = np.broadcast_shapes(a_shape[:-2], b_shape[:-core])
    assert fit.rank.shape == fit.converged.shape == fit.x.shape[:-core] == batch
    a, b = np.broadcast_to(a, batch + a_shape[-2:]), np.broadcast_to(b, batch + b_shape[-core:])
    for index in np.ndindex(batch):
        x, residual, rank = reference(a[index], b[index], ridge=ridge)
        assert_close(fit.x[index], x, 1e-10)
        np.testing.assert_allclose(fit.residual_norm[index], residual, atol=1e-10)
        assert fit.rank[index] == rank


def test_backward_stable(simd_level, rng):
    conds = np.geomspace(10, 1e13, 13)
    a, b = map(np.array, zip(*(conditioned(rng, 100, 8, c, 1e-4) for c in conds), strict=True))
    fit = sq.lstsq_batch(a, b)
    assert max(map(backward_error, a, b, fit.x)) < 2e-15
    np.testing.assert_allclose(fit.cond, conds, rtol=0.5)


def test_bad_problems_fail_alone_with_one_warning(rng):
    a, b = rng.standard_normal((40_000, 6, 2), np.float32), np.ones((40_000, 6), np.float32)
    a[7, 3, 1], b[39_999, 0] = np.nan, np.inf
    with pytest.warns(RuntimeWarning, match=r"2 of 40000 problems, the first at \(7,\)") as caught:
        fit = sq.lstsq_batch(a, b)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert np.flatnonzero(~fit.converged).tolist() == [7, 39_999]
    assert np.isnan(fit.x[[7, 39_999]]).all() and fit.x.dtype == np.float32
    assert_close(fit.x[39_998], reference(a[39_998], b[39_998])[0], 1e-6)


def test_mismatched_shapes():
    with pytest.raises(ValueError, match=r"b: has shape \(4, 9\), but a has shape \(5, 9, 2\)"):
        sq.lstsq_batch(np.ones((5, 9, 2)), np.ones((4, 9)))


@pytest.mark.parametrize("shape", [(30,), (5, 30), (2, 1, 30), (5, 1), ()])
@pytest.mark.parametrize("unit", [1, 1j])
def test_weights_broadcast(rng, shape, unit):
    a, b = rng.standard_normal((5, 30, 3)) + unit, rng.standard_normal((5, 30))
    weights = 0.5 + rng.random(shape)
    fit = sq.lstsq_batch(a, b, weights=weights, ridge=[0, 1, 2])
    weights = np.broadcast_to(weights, (*fit.rank.shape, 30))
    for at in np.ndindex(fit.rank.shape):
        one = a[at[-1]].conj().T * weights[at]
        assert_close(
            fit.x[at], np.linalg.solve(one @ a[at[-1]] + np.diag([0, 1, 2]), one @ b[at[-1]])
        )
    with pytest.raises(ValueError, match=r"weights: has shape \(4,\), which does not broadcast"):
        sq.lstsq_batch(a, b, weights=np.ones(4))


@pytest.mark.parametrize("dtypes", ["dd", "ff", "dD", "DD"])
@pytest.mark.parametrize(("noise", "ridge"), [(1, 0), (1e-6, 0), (1, 2.0)])
def test_one_matrix_with_many_right_hand_sides(simd_level, rng, caplog, dtypes, noise, ridge):
    a = (rng.standard_normal((41, 5)) * (1 + 1j if dtypes[0] == "D" else 1)).astype(dtypes[0])
    b = a @ rng.standard_normal((5, 2002)) + noise * rng.standard_normal((41, 2002))
    b, weights = (b * (1 - 2j) if dtypes[1] == "D" else b).astype(dtypes[1]), rng.random(41)
    b[:, 9] = 0
    with caplog.at_level("INFO", "sketchlsq"):
        fit = sq.lstsq(a, b, weights=weights, ridge=ridge)
        fits = sq.lstsq_batch(
            a, b.T.reshape(1001, 2, 41).swapaxes(1, 2), weights=weights, ridge=ridge
        )
    assert caplog.text.count("b has many columns") == 2
    x = reference(a, b, weights, ridge)[0]
    assert_close(fit.x, x, 2e-7 if dtypes == "ff" else 1e-13)
    squares = weights @ abs(a.astype(complex) @ fit.x - b) ** 2 + ridge * (abs(fit.x) ** 2).sum(
        axis=0
    )
    np.testing.assert_allclose(fit.residual_norm, np.sqrt(squares), rtol=1e-7)
    np.testing.assert_array_equal(fits.x.swapaxes(0, 1).reshape(5, -1), fit.x)
    np.testing.assert_array_equal(fits.residual_norm.ravel(), fit.residual_norm)


def test_a_bad_right_hand_side_of_a_shared_matrix_fails_alone(rng):
    a, b = rng.standard_normal((20, 2)), rng.standard_normal((2000, 20))
    b[5, 5] = np.nan
    with pytest.warns(RuntimeWarning, match=r"1 of 2000 problems, the first at \(5,\)"):
        assert_close(sq.lstsq_batch(a, b).x[6:].T, reference(a, b[6:].T)[0])
