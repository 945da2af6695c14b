import numpy as np
import pytest
import sketchlsq as sq
from truth import assert_close, backward_error, conditioned, reference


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
