"""Shows that an installed sketchlsq works. Run it from outside the checkout's `python` folder."""

import importlib.resources

import numpy as np
import sketchlsq as sq
from scipy import sparse

rng = np.random.default_rng(0)
a, x = rng.standard_normal((20_000, 9)), np.arange(9)
for method in ("auto", "precondition", "direct"):
    assert np.allclose(sq.lstsq(a, a @ x, method=method).x, x)
assert np.allclose(sq.lstsq(sparse.csr_array(a), a @ x, bounds=(0, 9)).x, x)
fit = sq.regress(a, a @ x + 5 + 1e-3 * rng.standard_normal(len(a)), cov="HC3")
assert (np.abs(fit.coef - [5, *x]) < 5 * fit.stderr).all() and fit.stderr.max() < 1e-4
assert np.allclose(
    sq.kron_lstsq([a[:99], a[:50]], np.outer(a[:99] @ x, a[:50] @ x)).x, np.outer(x, x)
)

# A seed draws the same operator on every platform.
sketched = sq.SRHT(4, 300, rng=2026) @ np.arange(1.0, 301)
assert np.allclose(sketched, [-770.0, -3843.0, 2083.0, 804.0])
assert all(importlib.resources.files(sq).joinpath(f).is_file() for f in ("py.typed", "_core.pyi"))
level = sq._bridge.simd_levels()[0]
print(f"sketchlsq {sq.__version__} solves at the {level} level, from {sq.__file__}")
