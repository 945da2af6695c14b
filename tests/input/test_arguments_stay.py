"""No public call changes its arguments. They are read-only here, so that any attempt raises."""

import warnings

import numpy as np
import pytest
import sketchlsq as sq
from scipy import sparse
from sketchlsq import sklearn as estimators
from truth import assert_close

N, D = 64, 4
RNG = np.random.default_rng(0)
DENSE = RNG.random((N, D))[:, [0, 1, 2, 0]]


def read_only(array):
    array = np.array(array)
    array.flags.writeable = False
    return array


def unsorted(dense, form):
    """Each line is stored backwards, and each entry as two halves."""
    lines = dense if form is sparse.csr_array else dense.T
    count, length = lines.shape
    data = np.tile(lines[:, ::-1] / 2, 2).ravel()
    indices = np.tile(np.arange(length, dtype=np.int32)[::-1], 2 * count)
    matrix = form((data, indices, 2 * length * np.arange(count + 1, dtype=np.int32)), dense.shape)
    for part in (matrix.data, matrix.indices, matrix.indptr):
        part.flags.writeable = False
    return matrix


B, W = read_only(RNG.random(N)), read_only(RNG.random(N) * (np.arange(N) != 5))
GRID, GROUPS, RIDGE = read_only(np.outer(B, W)), read_only(np.arange(N) % 4), read_only(range(D))
KRON = {"rng": 0, "sketch_size": 200}


def pushed(a):
    stream, other = sq.StreamSolver(RIDGE), sq.StreamSolver(RIDGE)
    other.push(a, B, W)
    stream.merge(other)
    return stream.solve().x


def predicted(a, cov):
    fit = sq.regress(a, B, weights=W, cov=cov, groups=GROUPS if cov == "cluster" else None)
    return np.c_[fit.predict(a), fit.prediction_interval(a)]


def sketched(kind, *shape):
    def products(a):
        s = kind(*shape, rng=0)
        return np.r_[s @ a, (a.T @ s.T).T, s.apply_rows(a, 0), s.T @ (s @ a)]

    return products


#: For each public name, calls that take the matrix. Those of `REAL` take no complex one.
CALLS = {
    "lstsq": [
        lambda a: sq.lstsq(a, B, weights=W, ridge=RIDGE).x,
        lambda a: sq.lstsq(a, B, method="direct").x,
        lambda a: sq.lstsq(a.T, B[:D]).x,
    ],
    "compress": [lambda a: np.linalg.norm(sq.compress(a, B, weights=W)[0], axis=0)],
    "factorize": [lambda a: sq.factorize(a, weights=W).solve(B).x],
    "leverage_scores": [lambda a: sq.leverage_scores(a, weights=W)],
    "lstsq_batch": [lambda a: sq.lstsq_batch(a, B, weights=W, ridge=RIDGE).x],
    "lstsq_grouped": [lambda a: sq.lstsq_grouped(a, B, GROUPS, weights=W)[1].x],
    "lstsq_rolling": [
        lambda a: sq.lstsq_rolling(a, B, read_only([0] * N), weights=W).x[-1],
        lambda a: sq.lstsq_rolling(a, B, 9, groups=GROUPS, weights=W).x[-1],
    ],
    "lstsq_stream": [lambda a: sq.lstsq_stream([(a, B)] * 2).x],
    "StreamSolver": [pushed],
    "kron_lstsq": [
        lambda a: sq.kron_lstsq([a, a], GRID).x,
        lambda a: sq.kron_lstsq([a, a], GRID, weights=GRID, ridge=1).x,
        lambda a: sq.kron_lstsq([a, a], GRID, penalty=[a, a], ridge=1).x,
        lambda a: sq.kron_lstsq([a, a], GRID, method="sketch", **KRON).x,
    ],
    "khatri_rao_lstsq": [lambda a: sq.khatri_rao_lstsq([a, a], GRID, weights=GRID).x],
    "HadamardRotation": [lambda a: sq.HadamardRotation(N, rng=0).apply(a, 0)],
    "fwht": [lambda a: sq.fwht(a, 0)],
    "ifwht": [lambda a: sq.ifwht(a, 0)],
    "partial_fwht": [lambda a: sq.partial_fwht(a, read_only([9, 2]), 0)],
}
CALLS |= {name: [sketched(getattr(sq, name), 8, N)] for name in ("SRHT", "FJLT", "SRCT")}
CALLS["SparseSign"] = [sketched(sq.SparseSign, 8, N)]
CALLS |= {
    name: [
        sketched(getattr(sq, name), 8, (8, 8)),
        lambda a, name=name: getattr(sq, name)(8, (N, N), rng=0).apply_kron(a, a),
        lambda a, name=name: getattr(sq, name)(8, (N, N), rng=0).apply_khatri_rao(a, a),
    ]
    for name in ("TensorSRHT", "TensorSRCT", "TensorSketch")
}
REAL = {
    "regress": [lambda a: sq.regress(a, B, weights=W, absorb=GROUPS).coef],
    "Regression": [lambda a, cov=cov: predicted(a, cov) for cov in ("HC3", "cluster")],
    "LstsqResult": [lambda a: sq.lstsq(a[:, :3], B, bounds=(RIDGE[:3], 9)).x],
    "SketchedLinearRegression": [
        lambda a: estimators.SketchedLinearRegression().fit(a, B, W).predict(a),
        lambda a: estimators.SketchedLinearRegression().partial_fit(a, B, W).predict(a),
    ],
    "ridge_path": [lambda a: sq.ridge_path(a, B, [1], weights=W, folds=GROUPS).error],
    "RidgePath": [lambda a: sq.ridge_path(a, B, RIDGE, weights=W).error],
    "SketchedRidgeCV": [lambda a: estimators.SketchedRidgeCV(RIDGE).fit(a, B, W).predict(a)],
    "RandomProjection": [lambda a: estimators.RandomProjection(3, random_state=0).fit_transform(a)],
    "RandomRotation": [lambda a: estimators.RandomRotation(0).fit_transform(a)],
    "PolynomialSketch": [lambda a: estimators.PolynomialSketch(random_state=0).fit_transform(a)],
}


def test_every_public_name_that_takes_an_array_is_here():
    public = {name for name in (*sq.__all__, *estimators.__all__) if "threads" not in name}
    assert public == (CALLS | REAL).keys()


@pytest.mark.parametrize("form", [read_only, sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize(
    ("name", "unit"), [(n, 1) for n in CALLS | REAL] + [(n, 1j) for n in CALLS]
)
def test_read_only_arguments_give_the_same_answer(name, unit, form):
    dense = unit * DENSE
    held = read_only(dense) if form is read_only else unsorted(dense, form)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "x is collinear|the best penalty")
        for call in (CALLS | REAL)[name]:
            assert_close(call(held), call(dense.copy()), 1e-7)
