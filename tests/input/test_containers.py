"""Every container, as every array argument of every entry point."""

import numpy as np
import pytest
import sketchlsq as sq
from containers import NULLABLE, NUMERIC
from scipy.linalg import hadamard
from sketchlsq.sklearn import SketchedLinearRegression
from truth import assert_close, reference

A, B, W = np.split(np.random.default_rng(0).integers(1, 9, (64, 5)).astype(float), [3, 4], axis=1)
A, B, W, ONE = A.copy(), B.ravel(), W.ravel(), np.ones((1, 1))
X, WEIGHTED, S = reference(A, B)[0], reference(A, B, W)[0], sq.SRHT(8, 64, rng=0)
TENSOR = sq.TensorSRHT(8, (64, 1), rng=0)


def estimated(X=A, y=B, sample_weight=W):
    return SketchedLinearRegression(fit_intercept=False).fit(X, y, sample_weight)


def pushed(a=A, b=B, weights=W):
    stream = sq.StreamSolver()
    stream.push(a, b, weights)
    return stream.solve().x


def grouped(a=A, b=B, weights=W):
    return sq.lstsq_grouped(a, b, np.zeros(len(B)), weights=weights)[1].x[0]


def rolled(a=A, b=B, weights=W):
    return sq.lstsq_rolling(a, b, None, weights=weights).x[-1]


def partly_fitted(X=A, y=B, sample_weight=W):
    return SketchedLinearRegression(fit_intercept=False).partial_fit(X, y, sample_weight).coef_


#: For each argument: its name, its value, a call that takes it, and what that should give.
CALLS = {
    "lstsq a": ("a", A, lambda v: sq.lstsq(v, B, weights=W).x, WEIGHTED),
    "lstsq b": ("b", B, lambda v: sq.lstsq(A, v).x, X),
    "lstsq weights": ("weights", W, lambda v: sq.lstsq(A, B, weights=v).x, WEIGHTED),
    "b beside a file": ("b", B, lambda v: sq.lstsq(NUMERIC["slices"](A), v).x, X),
    "b beside dask": ("b", B, lambda v: sq.lstsq(NUMERIC["dask"](A), v).x, X),
    "factorize a": ("a", A, lambda v: sq.factorize(v).solve(B).x, X),
    "factorize b": ("b", B, lambda v: sq.factorize(A).solve(v).x, X),
    "factorize weights": ("weights", W, lambda v: sq.factorize(A, weights=v).solve(B).x, WEIGHTED),
    "stream a": ("blocks: block 0: a", A, lambda v: sq.lstsq_stream([(v, B)]).x, X),
    "stream b": ("blocks: block 0: b", B, lambda v: sq.lstsq_stream([(A, v)]).x, X),
    "push a": ("a", A, pushed, WEIGHTED),
    "push b": ("b", B, lambda v: pushed(b=v), WEIGHTED),
    "push weights": ("weights", W, lambda v: pushed(weights=v), WEIGHTED),
    "partial_fit X": ("X", A, partly_fitted, WEIGHTED),
    "partial_fit y": ("y", B, lambda v: partly_fitted(y=v), WEIGHTED),
    "kron factor": (r"factors\[0\]", A, lambda v: sq.kron_lstsq([v, ONE], B).x, X),
    "kron b": ("b", B, lambda v: sq.kron_lstsq([A, ONE], v).x, X),
    "kron weights": ("weights", W, lambda v: sq.kron_lstsq([A, ONE], B, weights=v).x, WEIGHTED),
    "khatri_rao b": ("b", B, lambda v: sq.khatri_rao_lstsq([A, A[:1] ** 0], v).x, X),
    "estimator X": ("X", A, lambda v: estimated(X=v).coef_, WEIGHTED),
    "estimator y": ("y", B, lambda v: estimated(y=v).coef_, WEIGHTED),
    "estimator weights": ("sample_weight", W, lambda v: estimated(sample_weight=v).coef_, WEIGHTED),
    "predict": ("X", A, lambda v: estimated().predict(v), A @ WEIGHTED),
}
#: These pass NaN on, or give it a slot of its own.
PASSING_NAN = {
    "batch a": ("a", A, lambda v: sq.lstsq_batch(v, B).x, X),
    "batch b": ("b", B, lambda v: sq.lstsq_batch(A, v).x, X),
    "batch weights": ("weights", W, lambda v: sq.lstsq_batch(A, B, weights=v).x, WEIGHTED),
    "batch of groups a": ("a", A, grouped, WEIGHTED),
    "batch of groups b": ("b", B, lambda v: grouped(b=v), WEIGHTED),
    "batch of groups weights": ("weights", W, lambda v: grouped(weights=v), WEIGHTED),
    "batch of windows a": ("a", A, rolled, WEIGHTED),
    "batch of windows b": ("b", B, lambda v: rolled(b=v), WEIGHTED),
    "batch of windows weights": ("weights", W, lambda v: rolled(weights=v), WEIGHTED),
    "S @": ("a", A, lambda v: S @ v, S.toarray() @ A),
    "apply_rows": ("block", B, lambda v: S.apply_rows(v, 0), S.toarray() @ B),
    "apply_kron": (r"factors\[0\]", A, lambda v: TENSOR.apply_kron(v, ONE), TENSOR.toarray() @ A),
    "fwht": ("x", B, sq.fwht, hadamard(64) @ B),
}
CONTAINERS = NULLABLE | NUMERIC
pytestmark = pytest.mark.filterwarnings("ignore:X has feature names")


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("call", CALLS | PASSING_NAN)
def test_it_is_read(container, call):
    _, value, run, expected = (CALLS | PASSING_NAN)[call]
    assert_close(run(CONTAINERS[container](value)), expected)


@pytest.mark.parametrize(
    ("container", "call"),
    [
        (container, call)
        for container in CONTAINERS
        for call in CALLS | (PASSING_NAN if container in NULLABLE else {})
        if "batch" not in call
    ],
)
@pytest.mark.thinned
def test_a_missing_value_is_named_and_placed(container, call):
    name, value, run, _ = (CALLS | PASSING_NAN)[call]
    value = value.copy()
    value[(41, 2)[: value.ndim]] = np.nan
    place = "row 41, column 2" if value.ndim == 2 else r"(row |\()41"
    with pytest.raises(ValueError, match=f"^{name}: .* at {place}"):
        run(CONTAINERS[container](value))


@pytest.mark.parametrize("container", [name for name in CONTAINERS if "masked" not in name])
def test_a_missing_value_in_a_batch_has_its_own_slot(container):
    b = np.array([B, B, B])
    b[1, 41] = np.nan
    with pytest.warns(RuntimeWarning, match=r"1 of 3 problems, the first at \(1,\)"):
        fits = sq.lstsq_batch([A] * 3, CONTAINERS[container](b))
    assert_close(fits.x[::2], [X, X])
