"""The exact Kronecker route is written in the crate and in Python. They must agree."""

from unittest import mock

import numpy as np
import pytest
import sketchlsq as sq
from sketchlsq._solvers.tensor.exact import routes
from truth import assert_close, exact_product, reference, true_residual


def by_both(factors, b, ridge):
    with mock.patch.object(routes, "by_projection", side_effect=AssertionError):
        by_crate = sq.kron_lstsq(factors, b, ridge=ridge)
    with mock.patch.object(routes, "_CRATE_ENTRIES", 0):
        return by_crate, sq.kron_lstsq(factors, b, ridge=ridge)


@pytest.mark.parametrize("shapes", [[(60, 40), (50, 30)], [(16, 12), (14, 10), (12, 9)]])
@pytest.mark.parametrize("ridge", [0, 1e-3])
@pytest.mark.parametrize("decades", [0, 9])
def test_well_posed_products_get_one_x(rng, shapes, ridge, decades):
    factors = [rng.standard_normal((n, d)) * np.logspace(0, decades, d) for n, d in shapes]
    b = rng.standard_normal([n for n, _ in shapes] + [2])
    by_crate, by_python = by_both(factors, b, ridge)
    assert (by_crate.route, by_crate.rank) == (by_python.route, by_python.rank)
    assert by_crate.route == "factors" and by_crate.converged and by_python.converged
    assert_close(by_crate.x, by_python.x, 1e-10)
    assert_close(by_crate.residual_norm, by_python.residual_norm)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("decades", [0, 4, 9, -9])
@pytest.mark.parametrize("ridge", [0, 1e-14, 1e-6])
@pytest.mark.thinned
@pytest.mark.filterwarnings("ignore:the solve did not converge")
def test_singular_products_get_one_fit_and_a_true_report(rng, dtype, decades, ridge):
    t = np.linspace(0, 1, 45)
    factor = (np.vander(t, 33) * np.logspace(0, decades, 33)).astype(dtype)
    b = (np.sin(3 * t[:, None] + 2 * t) + 0.01 * rng.standard_normal((45, 45))).astype(dtype)
    fits, parts = by_both([factor] * 2, b, ridge), (factor[:, None, :, None], factor[:, None])
    design, errors = (each.reshape(b.size, -1) for each in exact_product(*parts))
    for fit in fits:
        true = true_residual(design, b.ravel() - errors @ fit.x.ravel(), fit.x.ravel(), ridge=ridge)
        # On about one seed in 100, rounding x costs just over the 0.5% that `converged` allows.
        assert fit.converged == (fit.residual_bound <= 1.005) and fit.residual_bound <= 1.05
        assert fit.residual_norm == pytest.approx(true, rel=0.005)
    assert fits[0].rank == fits[1].rank
    assert fits[0].residual_norm == pytest.approx(fits[1].residual_norm, rel=0.01)
    if decades == 0 and ridge == 1e-6:
        assert true <= 1.0001 * reference(design, b.ravel(), ridge=ridge)[1]
