import dataclasses
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sketchlsq as sq
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from truth import EXACT_METHODS, assert_close, reference

A = np.random.default_rng(0).integers(0, 9, (3000, 4)).astype(float)
B = np.random.default_rng(1).standard_normal(3000)


class Tensor:
    """Like a PyTorch tensor: it can be sliced, but its dtype is not NumPy's."""

    shape, dtype = A.shape, object()

    def __array__(self, dtype=None, copy=None):
        return A

    def __getitem__(self, rows):
        raise AssertionError


def unaligned(a):
    moved = np.frombuffer(bytearray(a.nbytes + 1), a.dtype, offset=1).reshape(a.shape)
    moved[...] = a
    assert not moved.flags.aligned
    return moved


FORMS = {
    "list": A.tolist,
    "int": lambda: A.astype(np.uint8),
    "float16": lambda: A.astype(np.float16),
    "longdouble": lambda: A.astype(np.longdouble),
    "object": lambda: A.astype(object),
    "big-endian": lambda: A.astype(">f8"),
    "read-only": lambda: np.broadcast_to(A, A.shape),
    "unaligned": lambda: unaligned(A),
    "negative strides": lambda: A[::-1, ::-1].copy()[::-1, ::-1],
    "matrix": lambda: A.view(np.matrix),
    "unmasked": lambda: np.ma.array(A, mask=False),
    "pandas": lambda: pd.DataFrame(A).astype({0: "Int64", 1: "int8", 2: "Float32"}),
    "polars": lambda: pl.DataFrame(A).cast({"column_0": pl.Int32, "column_1": pl.Decimal(9, 2)}),
    "tensor": Tensor,
    **{f: lambda f=f: sparse.csr_array(A).asformat(f) for f in ("csc", "coo", "bsr", "lil", "dok")},
    "csr_matrix": lambda: sparse.csr_matrix(A.astype(np.int16)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", EXACT_METHODS)
def test_forms_of_a(form, method):
    assert_close(sq.lstsq(FORMS[form](), B, method=method, rng=0).x, reference(A, B)[0])


@pytest.mark.parametrize("form", [list, pd.Series, pl.Series, unaligned, sparse.coo_array])
def test_forms_of_b_and_weights(form):
    weights = np.abs(B)
    assert_close(sq.lstsq(A, form(B), weights=form(weights)).x, reference(A, B, weights)[0])


def test_booleans_and_broadcasts():
    assert_close(sq.lstsq(A > 4, B > 0).x, reference(A > 4, B > 0)[0])
    frame = pd.DataFrame(A > 4).astype("boolean")
    assert_close(sq.lstsq(frame, B).x, reference(A > 4, B)[0])
    for repeated in (np.broadcast_to(A[0], A.shape), np.broadcast_to(A[:, :1], A.shape)):
        for method in EXACT_METHODS:
            assert_close(sq.lstsq(repeated, B, method=method, rng=0).x, reference(repeated, B)[0])


@pytest.mark.parametrize("index_dtype", [np.int32, np.int64])
@pytest.mark.parametrize("sketch", [None, "srht", "fjlt", "srct", "sparse"])
def test_unsorted_and_repeated_sparse_entries(rng, index_dtype, sketch):
    a = sparse.csr_array((5000, 30))
    a.indices = rng.integers(30, size=30000).astype(index_dtype)
    a.indptr, a.data = np.arange(0, 30001, 6, dtype=index_dtype), rng.standard_normal(30000)
    b, indices = rng.standard_normal(5000), a.indices.copy()
    assert_close(sq.lstsq(a, b, sketch=sketch, rng=0).x, reference(a.toarray(), b)[0])
    np.testing.assert_array_equal(a.indices, indices)


@pytest.mark.parametrize("layout", ["csr", "csc", "bsr"])
@pytest.mark.parametrize(
    ("array", "position", "value"),
    [("indices", 5, 10**6), ("indices", 0, -1), ("indptr", -1, 10**8), ("indptr", 1, -4)],
)
def test_corrupt_sparse_input_is_refused(layout, array, position, value):
    a = sparse.csr_array(A).asformat(layout)
    getattr(a, array)[position] = value
    for call in (lambda: sq.lstsq(a, B), lambda: sq.SparseSign(8, len(B)) @ a):
        with pytest.raises(ValueError, match="a: corrupt sparse matrix"):
            call()


def test_corrupt_coordinates_are_refused():
    a = sparse.coo_array(A)
    a.row[3] = len(A)
    with pytest.raises(ValueError, match="a: corrupt sparse matrix"):
        sq.lstsq(a, B)


@pytest.mark.parametrize("shape", [(5, 5), (3, 7), (3000, 1), (0, 3), (3000, 0), (0, 0), (1, 1)])
@pytest.mark.parametrize("rhs", [(), (0,), (2,)])
@pytest.mark.parametrize("zero", ["", "a", "b", "column"])
def test_shapes_match_numpy(rng, shape, rhs, zero):
    a, b = rng.standard_normal(shape), rng.standard_normal((shape[0], *rhs))
    a, b = a * (zero != "a"), b * (zero != "b")
    a[:, :1] *= zero != "column"
    x, residuals, rank = reference(a, b)
    fits = [sq.lstsq(a, b, method=method, rng=0) for method in EXACT_METHODS]
    for fit in [*fits, sq.lstsq_batch(a, b), sq.lstsq_stream([(a, b)], eps=None)]:
        assert_close(fit.x, x)
        assert fit.rank == rank
        np.testing.assert_allclose(fit.residual_norm, residuals, atol=1e-11)


def test_a_very_wide_problem_needs_no_square_of_its_width(rng):
    a, b = rng.standard_normal((5, 200_000)), rng.standard_normal(5)
    assert_close(sq.lstsq(a, b, ridge=2.0).x, a.T @ np.linalg.solve(a @ a.T + 2 * np.eye(5), b))
    a[4] = a[3]
    assert_close(sq.lstsq(a, b).x, reference(a, b)[0])


@pytest.mark.parametrize("method", [*EXACT_METHODS, "sketch"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize(
    "form", [np.asarray, np.asfortranarray, sparse.csr_array, lambda a: a + 0j]
)
def test_non_finite_entries_are_located(method, bad, form):
    a, b = A.copy(), B.copy()
    a[2345, 2] = b[1234] = bad
    with pytest.raises(ValueError, match="a: NaN or infinity at row 2345, column 2"):
        sq.lstsq(form(a), B, method=method, eps=0.5)
    with pytest.raises(ValueError, match="b: NaN or infinity at row 1234"):
        sq.lstsq(form(A), b, method=method, eps=0.5)
    with pytest.raises(ValueError, match="a: NaN or infinity at row 2345, column 2"):
        sq.factorize(form(a))
    with pytest.raises(ValueError, match="b: NaN or infinity at row 1234"):
        sq.factorize(form(A)).solve(b)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"a": A[:, 0]}, "a: must be a matrix"),
        ({"a": A[None]}, "a: .*lstsq_batch"),
        ({"a": None}, "a: must be a matrix"),
        ({"a": [[1, 2], [3]]}, "a: cannot be read"),
        ({"a": A.astype(str)}, "a: must be numeric, but holds text"),
        ({"a": pd.DataFrame({"x": B, "city": "1.5"})}, "a: column 'city': must be numeric"),
        ({"a": pd.DataFrame({"x": B, "on": pd.Timestamp(0)})}, "a: column 'on': must be numeric"),
        ({"a": pl.DataFrame({"x": B, "city": ["7"] * 3000})}, "a: column 'city': must be numeric"),
        ({"a": pd.DataFrame({"x": [1, None] * 1500}, dtype="Int64")}, "a: NaN .* row 1, column 0"),
        ({"a": pl.DataFrame({"x": [True, None] * 1500})}, "a: NaN .* row 1, column 0"),
        ({"a": np.ma.masked_equal(A, 3)}, "a: has masked entries.*weights"),
        ({"b": B[1:]}, "b: has 2999 rows, but a has 3000"),
        ({"b": B[:, None, None]}, "b: must have shape"),
        ({"weights": -np.ones(3000)}, "weights: must not be negative, but row 0"),
        ({"weights": -np.ones(3000), "method": "direct"}, "weights: must not be negative"),
        ({"weights": B * np.nan}, "weights: NaN or infinity at row 0"),
        ({"weights": B[:5]}, "weights: must have shape"),
        ({"weights": B * 1j}, "weights: must be real"),
        *[({"eps": eps}, r"eps: must be in \(0, 1\]") for eps in (0, -1, 1.5, np.nan)],
        ({"eps": "0.1"}, "eps: must be a real number"),
        *[({"ridge": ridge}, "ridge: must be finite") for ridge in (-1, np.inf, np.nan)],
        *[({"rcond": rcond}, "rcond: must be below 1") for rcond in (1, np.nan)],
        ({"method": "qr"}, "method: .*'auto', 'sketch', 'precondition', 'direct'"),
        ({"sketch": np.eye(3)}, "(?s)sketch: .*'srht', 'fjlt', 'srct', 'sparse'"),
        ({"method": "sketch"}, "eps: method 'sketch' needs"),
        ({"method": "direct", "sketch": "srht"}, "sketch: has no use"),
        ({"method": "direct", "sketch_size": 50}, "sketch_size: has no use"),
        ({"trials": 2}, "trials: applies only"),
        ({"trials": 0}, "trials: must be at least 1"),
        ({"sketch_size": 3}, "sketch_size: 3 rows are too few"),
        ({"method": "sketch", "sketch_size": 8, "eps": 0.01}, "sketch_size: .*too few for eps"),
        ({"sketch": sq.SRHT(50, 99)}, "sketch: has 99 columns"),
        ({"sketch": sq.SRHT(50, 3000), "sketch_size": 60}, "sketch_size: is 60"),
        ({"sketch": sq.SRHT(50, 3000), "method": "sketch", "trials": 2}, "trials: needs new"),
        ({"a": A * 1e-200, "b": B * 1e200}, "too large for float64"),
        ({"a": (A * 1e-30).astype("f4"), "b": (B * 1e30).astype("f4")}, "too large for float32"),
    ],
)
def test_errors(arguments, message):
    with pytest.raises(ValueError, match=message):
        sq.lstsq(**{"a": A, "b": B, **arguments})


@pytest.mark.parametrize("method", [*EXACT_METHODS, "sketch"])
def test_past_memory_is_a_memory_error(method):
    a, b = np.broadcast_to(1.0, (10**8, 10**6)), np.broadcast_to(1.0, 10**8)
    with pytest.raises(MemoryError, match="GiB of memory"):
        sq.lstsq(a, b, method=method, eps=0.5)


@pytest.mark.parametrize("method", [*EXACT_METHODS, "sketch"])
def test_arguments_are_left_unchanged(method):
    a, b, weights = np.asfortranarray(A), B.copy(), np.abs(B)
    sq.lstsq(a, b, weights=weights, ridge=1.0, method=method, eps=0.5)
    assert np.array_equal(a, A) and np.array_equal(b, B) and np.array_equal(weights, np.abs(B))


def test_result_is_frozen_short_and_pickles():
    fit = sq.lstsq(A, B)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.rank = 0
    assert "rank=4" in repr(fit) and len(repr(fit)) < 250
    assert "x=[1., 2.]," in repr(sq.lstsq(np.eye(3, 2), [1, 2, 3]))
    assert "x=[ 0.,  1., ..., 48., 49.]," in repr(sq.lstsq(np.eye(50), np.arange(50)))
    np.testing.assert_equal(vars(pickle.loads(pickle.dumps(fit))), vars(fit))


def test_a_column_of_vectors_is_a_matrix_for_the_statistics_too(rng):
    x, y = rng.standard_normal((30, 3)), rng.standard_normal(30)
    column, expected = pd.Series(list(x)), np.linalg.lstsq(np.c_[y**0, x], y)[0]
    np.testing.assert_allclose(sq.regress(column, y).coef, expected)
    np.testing.assert_allclose(sq.ridge_path(column, y, 0).coef[0], expected[1:])


def test_a_call_that_needs_entries_refuses_an_operator():
    with pytest.raises(TypeError, match="a: is a linear operator"):
        sq.lstsq_grouped(aslinearoperator(np.eye(2)), [1, 2], [0, 0])
