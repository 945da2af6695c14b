"""Arrow's extension types and readers, sparse frames, and objects that only act as operators."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sketchlsq as sq
import xarray as xr
from scipy import sparse
from sketchlsq._input.arrays import as_array
from sketchlsq.sklearn import SketchedLinearRegression
from sklearn.exceptions import NotFittedError
from truth import assert_close, reference

A, B = np.random.default_rng(0).random((40, 3)), np.arange(40.0)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 3, 1), (0, 3, 2, 1)])
def test_arrow_tensors_keep_their_shape_in_any_layout(rng, order):
    x = rng.random((5, 2, 3, 4))
    kind = pa.fixed_shape_tensor(pa.float64(), x.shape[1:], permutation=[i - 1 for i in order[1:]])
    held = pa.ExtensionArray.from_storage(kind, pa.FixedSizeListArray.from_arrays(x.ravel(), 24))
    assert_close(as_array(held[1:], "a"), x.transpose(order)[1:], 0)


def test_any_true_bool8_is_one():
    held = pa.ExtensionArray.from_storage(pa.bool8(), pa.array([0, 1, -7, 2], pa.int8()))
    assert as_array(held, "a").tolist() == [0, 1, 1, 1]


def test_other_extension_types_are_refused_by_name():
    months = pa.array(pd.period_range("2020-01", periods=40, freq="M").array)
    field = pa.field("k", pa.int64(), metadata={"ARROW:extension:name": "acme.colour"})
    unknown = pa.table([np.arange(40)], pa.schema([field]))
    for held, name in [(months, "pandas.period"), (unknown, "acme.colour")]:
        with pytest.raises(TypeError, match=f"^b: .*extension type '{name}'"):
            sq.lstsq(A, held)


@pytest.mark.parametrize("name", ["a", "b", "weights", "ridge"])
def test_an_arrow_reader_is_named(name):
    reader = pa.table({"u": B}).to_reader()
    with pytest.raises(TypeError, match=f"^{name}: an Arrow RecordBatchReader must be read first"):
        sq.lstsq(**{"a": A, "b": B, name: reader})


@pytest.mark.parametrize("hold", [pa.array, lambda v: pa.chunked_array([v[:1], v[1:]]), pl.Series])
def test_options_may_be_columns(hold):
    ridge, lower = [0.0, 1.0, 2.0], [9.0, 0.0, 0.0]
    expected = sq.lstsq(A, B, ridge=ridge, bounds=(lower, 20)).x
    assert_close(sq.lstsq(A, B, ridge=hold(ridge), bounds=(hold(lower), 20)).x, expected, 0)
    assert_close(sq.lstsq(A, B, bounds=hold([0, 9])).x, sq.lstsq(A, B, bounds=(0, 9)).x, 0)
    assert_close(sq.partial_fwht(B[:8], hold([3, 1])), sq.fwht(B[:8])[[3, 1]])
    assert sq.TensorSRHT(4, hold([3, 5])).shape == (4, 15)


@pytest.mark.parametrize(
    "hold",
    [
        list,
        pa.array,
        pl.Series,
        lambda v: pl.Series(v, dtype=pl.Int128),
        lambda v: pd.Series(v, dtype="UInt64"),
        lambda v: pd.Series(v, dtype="Int64").astype("category"),
        lambda v: pa.array(v).dictionary_encode(),
    ],
)
def test_integers_beside_a_null_warn_if_float64_blurs_them(hold):
    with pytest.warns(UserWarning, match="b: its values differ only in digits"):
        sq.lstsq(A, hold([None, *range(2**61, 2**61 + 39)]), weights=B)


@pytest.mark.parametrize("solve", [sq.lstsq, SketchedLinearRegression().fit])
def test_a_frame_of_sparse_columns_is_never_dense(rng, solve):
    frame = pd.DataFrame({"t": rng.random(8000), "k": rng.integers(700, size=8000)})
    frame = pd.get_dummies(frame, columns=["k"], sparse=True)
    tracemalloc.start()
    solve(frame, frame.t)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < frame.size


def test_a_seed_gives_a_sparse_frame_the_answer_of_a_dense_one(rng):
    a, options = rng.random((3000, 4)).round(), {"method": "sketch", "eps": 0.5, "rng": 3}
    frame, b = pd.DataFrame(a).astype(pd.SparseDtype(float, 0)), rng.random(3000)
    assert_close(sq.lstsq(frame, b, **options).x, sq.lstsq(a, b, **options).x)


def test_a_sparse_array_of_three_axes(rng):
    pytest.importorskip("scipy", minversion="1.15")
    stack = rng.random((4, 40, 3)).round()
    assert_close(sq.lstsq_batch(sparse.coo_array(stack), B).x, sq.lstsq_batch(stack, B).x, 0)


@pytest.mark.parametrize("declared", [None, "f4", "f8", int, complex])
@pytest.mark.parametrize("used", ["f4", "f8"])
@pytest.mark.parametrize("cols", [5, 300])
def test_an_operator_is_judged_by_its_products(rng, declared, used, cols):
    a, b = rng.standard_normal((900, cols)).astype(used), rng.standard_normal(900)

    def product(matrix):
        return lambda v: (
            0.1 * (matrix @ v.astype(used if v.dtype == float else complex)).astype(v.dtype)
        )

    operator = SimpleNamespace(shape=a.shape, matvec=product(a), rmatvec=product(a.T))
    if declared:
        operator.dtype = declared
    assert_close(sq.lstsq(operator, b).x, 10 * reference(a, b)[0], 1e-5)


def test_an_operator_with_no_adjoint_is_named():
    with pytest.raises(TypeError, match="a: is a LinearOperator with no adjoint"):
        sq.lstsq(SimpleNamespace(shape=A.shape, matvec=A.dot), B)


def test_an_estimator_whose_fit_failed_is_unfitted():
    model = SketchedLinearRegression().fit(pd.DataFrame(A, columns=list("uvw")), B)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(A[:, :2], B * np.nan)
    with pytest.raises(NotFittedError):
        model.predict(A)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sq.lstsq(pl.LazyFrame({"x": [1.0]}), [1]), r"a: .*collect\(\).*lstsq_stream"),
        (lambda: sq.regress([1], [1], absorb=pl.LazyFrame({"g": [1]})), r"absorb: .*collect\(\)"),
        (lambda: sq.lstsq([[1]], pl.col("y")), "b: a Polars Expr holds no data"),
        (lambda: sq.lstsq(xr.Dataset({"ndim": ("t", [1.0])}), [1]), "a: .*to_dataarray"),
        (lambda: np.ones((2, 3, 8)) @ sq.SRHT(4, 8).T, r"a: .* matrix, .*a.reshape\(-1, a.sh"),
        (lambda: sq.SRHT(4, 8) @ np.ones((8, 3, 2)), r"a: .* matrix, .*a.reshape\(len\(a\), -1"),
    ],
)
def test_a_refusal_gives_the_cause_and_the_call_that_works(call, message):
    with pytest.raises(ValueError, match=f"^{message}"):
        call()
