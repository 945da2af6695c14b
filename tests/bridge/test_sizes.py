"""Size is checked before anything of that size is built."""

import numpy as np
import pytest
import sketchlsq as sq
from hosts import posix, run

SCRIPT = """
import resource
from scipy import sparse
from sketchlsq.sklearn import SketchedLinearRegression
a, b = sparse.eye_array(50, 2**26, format="csr"), np.ones(50)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**28 + 2**27,) * 2)
try:
    print({call})
except MemoryError as error:
    print(error)
"""
WIDE = "[rng.random((9, 9000))] * 2, np.eye(9)"
MANY = "[rng.random((700, 600))] * 3, lambda *at: 1.0 * at[0], eps=0.5, method='leverage'"


@posix
@pytest.mark.parametrize(
    ("call", "expected"),
    [
        ("sq.regress(a, b)", "columns are too many"),
        ("sq.lstsq(a, b, bounds=(0, 1))", "columns are too many"),
        ("SketchedLinearRegression(positive=True).fit(a, b)", "columns are too many"),
        (f"sq.khatri_rao_lstsq({WIDE}).converged", "True"),
        (f"sq.khatri_rao_lstsq({WIDE}, ridge=1.0).converged", "True"),
        (f"sq.khatri_rao_lstsq({MANY})", "600 columns are too many"),
    ],
)
def test_under_a_limit_on_memory(call, expected):
    variables = {"SKETCHLSQ_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    assert expected in run(SCRIPT.format(call=call), **variables)


@pytest.mark.parametrize("ridge", [0, 1e-9])
def test_a_grid_of_over_2_to_the_64_cells_is_sampled(ridge):
    t = np.linspace(0, 1, 10**4)
    factors = [np.c_[t**0, t]] * 5
    fit = sq.kron_lstsq(factors, lambda *at: 3 + t[at[4]], eps=0.5, ridge=ridge, rng=0)
    np.testing.assert_allclose(fit.x.ravel(), np.r_[3, 1, np.zeros(30)], atol=1e-8)
