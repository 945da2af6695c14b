import functools
import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sketchlsq as sq
import streams
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import khatri_rao
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from truth import assert_close

PLAIN = [
    (sq.SRHT, streams.srht, {}),
    (sq.SRHT, streams.srht, {"replace": True}),
    (sq.FJLT, streams.fjlt, {}),
    (sq.FJLT, streams.fjlt, {"density": 0.3}),
    (sq.SRCT, streams.srct, {}),
    (sq.SparseSign, streams.sparse_sign, {}),
    (sq.SparseSign, streams.sparse_sign, {"nnz": 1}),
]
TENSOR = [
    (sq.TensorSRHT, streams.tensor_srht),
    (sq.TensorSRCT, streams.tensor_srct),
    (sq.TensorSketch, streams.tensor_sketch),
]
KINDS = [sq.SRHT, sq.FJLT, sq.SRCT, sq.SparseSign, *(kind for kind, _ in TENSOR)]


def draw(kind, m, dims, seed):
    return kind(m, dims if kind.__name__.startswith("Tensor") else int(np.prod(dims)), rng=seed)


@pytest.mark.parametrize(("kind", "definition", "options"), PLAIN)
@pytest.mark.parametrize(("m", "n"), [(8, 8), (20, 211), (70, 600), (9, 13)])
def test_equals_its_definition(simd_level, rng, kind, definition, options, m, n):
    s, matrix = kind(m, n, rng=2**63 + 5, **options), definition(m, n, 2**63 + 5, **options)
    a, y = rng.standard_normal((n, 19)), rng.standard_normal((m, 3))
    assert_close(s.toarray(), matrix, 1e-13)
    for operand in (a, np.asfortranarray(a), a[::-1, ::2], a[:, 0], sparse.csc_array(a)):
        assert_close(s @ operand, matrix @ operand, 1e-13)
    assert_close(s.T @ y, matrix.T @ y, 1e-13)
    assert_close(a.T @ s.T, a.T @ matrix.T, 1e-13)
    assert_close(y.T @ s, y.T @ matrix, 1e-13)


def test_sparse_sign_with_many_entries():
    assert_close(sq.SparseSign(100, 9, nnz=90, rng=1).toarray(), streams.sparse_sign(100, 9, 1, 90))


@pytest.mark.parametrize(("kind", "definition"), TENSOR)
@pytest.mark.parametrize("dims", [(13, 8), (5, 3, 7), (1, 40)])
def test_tensor_equals_its_definition(rng, kind, definition, dims):
    s, matrix = kind(21, dims, rng=3), definition(21, dims, 3)
    assert_close(s.toarray(), matrix, 1e-13)
    factors = [rng.standard_normal((n, 2 + i)) for i, n in enumerate(dims)]
    product = functools.reduce(np.kron, factors)
    assert_close(s.apply_kron(*factors), matrix @ product, 1e-13)
    assert_close(s @ product, matrix @ product, 1e-13)
    assert_close(s.apply_kron(*(f[:, 0] for f in factors)), matrix @ product[:, 0], 1e-13)
    batch = [rng.standard_normal((n, 37)) + 1j * rng.standard_normal((n, 37)) for n in dims]
    assert_close(s.apply_khatri_rao(*batch), matrix @ functools.reduce(khatri_rao, batch), 1e-13)


@pytest.mark.parametrize("kind", KINDS)
def test_is_unbiased(kind):
    draws = [draw(kind, 8, (3, 4), seed).toarray() for seed in range(3000)]
    grams = np.array([s.T @ s for s in draws])
    standard_error = grams.std(axis=0) / np.sqrt(len(grams))
    assert (np.abs(grams.mean(axis=0) - np.eye(12)) <= 4.5 * standard_error + 1e-12).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("order", "CF")
@pytest.mark.thinned
def test_large_adjoint_threads_and_blocks(rng, kind, order):
    s = draw(kind, 3000, (331, 421), 4)
    a, y = rng.standard_normal((s.shape[1], 35)).copy(order), rng.standard_normal((3000, 2))
    whole = s @ a
    assert_close(y.T @ whole, (s.T @ y).T @ a, 1e-12)
    for threads in (1, 5):
        with sq.num_threads(threads):
            np.testing.assert_array_equal(s @ a, whole)
    edges = [0, 1, 1, 4097, 70000, len(a)]
    parts = [s.apply_rows(a[i:j], i) for i, j in itertools.pairwise(edges)]
    assert_close(sum(parts), whole, 1e-13)


@given(
    st.sampled_from(KINDS), st.integers(3, 30), st.integers(3, 30), st.integers(0, 20), st.data()
)
def test_any_block_matches_the_matrix(kind, n1, n2, width, data):
    s = draw(kind, 8, (n1, n2), n1)
    start = data.draw(st.integers(0, n1 * n2))
    height = data.draw(st.integers(0, n1 * n2 - start))
    block = np.random.default_rng(0).standard_normal((height, width))
    expected = s.toarray()[:, start : start + height] @ block
    np.testing.assert_allclose(s.apply_rows(block, start), expected, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dtype", ["f4", "c8", "c16", "i4", "?"])
def test_dtypes(rng, kind, dtype):
    s = draw(kind, 16, (6, 10), 0)
    a = rng.integers(0, 3, (60, 4)).astype(dtype)
    a = a * (1 - 2j) if a.dtype.kind == "c" else a
    assert (s @ a).dtype == (s.T @ a[:16]).dtype == (a.dtype if a.dtype.kind in "fc" else float)
    assert_close(s @ a, s.toarray() @ a, 1e-6)
    assert_close(s @ sparse.csr_array(a), s.toarray() @ a, 1e-6)


@pytest.mark.parametrize("kind", KINDS[:4])
def test_columns_do_not_leak_into_each_other(rng, kind):
    s, a = kind(50, 1009, rng=0), rng.standard_normal((1009, 10))
    expected = s @ a[:, 1]
    a[:, 0] *= 1e200
    a[5, 2] = np.nan
    assert_close((s @ a)[:, 1], expected, 1e-13)


@pytest.mark.parametrize("kind", KINDS)
def test_is_a_linear_operator_that_pickles_small(kind):
    s = draw(kind, 16, (30, 40), np.random.default_rng(1))
    assert isinstance(s, LinearOperator)
    assert len(pickle.dumps(s)) < 200
    for copy in (pickle.loads(pickle.dumps(s)), eval(repr(s), vars(sq)), s.T.T):
        np.testing.assert_array_equal(copy.toarray(), s.toarray())
    assert_close(pickle.loads(pickle.dumps(s.T)).toarray(), s.toarray().T)
    composed = 2 * s @ aslinearoperator(np.ones((1200, 1)))
    assert_close(composed.matvec([1.0]), 2 * s.toarray().sum(axis=1))
    assert_close(s.rmatvec(np.ones(16)), s.toarray().sum(axis=0))
    assert draw(kind, 16, (30, 40), None).seed != draw(kind, 16, (30, 40), None).seed


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sq.SRHT(0, 4), "m: must be at least 1"),
        (lambda: sq.SRHT(2.5, 4), "m: must be an integer"),
        (lambda: sq.SRHT(9, 5), "m: 9 distinct rows"),
        (lambda: sq.SRCT(6, 5), "m: 6 distinct rows"),
        (lambda: sq.FJLT(2, 4, density=1.5), "density: must be in"),
        (lambda: sq.SparseSign(4, 9), "nnz: must be from 1 to m = 4"),
        (lambda: sq.SRHT(2, 4, rng=-1), "rng: a seed must be"),
        (lambda: sq.SRHT(2, 4, rng="x"), "rng: must be None"),
        (lambda: sq.SRHT(2, 4) @ np.ones(5), r"a: has shape \(5,\).*4 rows"),
        (lambda: sq.SRHT(2, 4).T @ np.ones(5), r"y: has shape \(5,\).*2 rows"),
        (lambda: np.ones((3, 5)) @ sq.SRHT(2, 4).T, "a: .*4 columns"),
        (lambda: sq.SRHT(2, 4).apply_rows(np.ones(3), 2), "block: rows 2 to 5 run past"),
        (lambda: sq.TensorSRHT(2, (4,)), "dims: needs two or more"),
        (lambda: sq.TensorSRHT(2, (2**32, 2**32)), "dims: .*too large"),
        (lambda: sq.TensorSketch(2, (2**20,) * 4), "dims: .*too large"),
        (lambda: sq.TensorSRCT(2, (3, 4)).apply_kron(np.ones(4), np.ones(3)), "factors: have"),
        (lambda: sq.TensorSRCT(2, (3, 3)).apply_khatri_rao(np.eye(3), np.ones(3)), "equal numbers"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda: sq.SRHT(1000, 2**40).toarray(),
        lambda: sq.SparseSign(8, 2**61).T @ np.ones(8),
        lambda: sq.SRCT(8, 2**50 + 1),
        lambda: sq.FJLT(2**20, 2**40, density=0.5),
        lambda: sq.TensorSketch(8, (2**45, 2)),
        lambda: sq.TensorSRHT(8, (4,) * 5).apply_kron(*[np.ones((4, 2**14))] * 5),
    ],
)
def test_too_large_is_a_memory_error(call):
    with pytest.raises(MemoryError, match="GiB of memory"):
        call()


@pytest.mark.parametrize("kind", [sq.SRHT, sq.FJLT])
@pytest.mark.parametrize(("m", "n"), [(50, 1500), (600, 5000), (9000, 40_000), (70_000, 70_000)])
def test_row_major_sections_match_single_columns(simd_level, rng, kind, m, n):
    s, a = kind(m, n, rng=1), rng.standard_normal((n, 41))
    assert_close(s @ a, s @ np.asfortranarray(a), 1e-13)


def test_kept_entries_change_neither_products_nor_pickles(rng):
    a, fresh = rng.standard_normal((50_000, 5)), lambda: sq.SparseSign(40, 50_000, rng=3)
    s, block = fresh(), fresh().apply_rows(a[7:], 7)
    with ThreadPoolExecutor(4) as pool:
        products = list(pool.map(lambda _: s @ a, range(8)))
    for product in products:
        np.testing.assert_array_equal(product, products[0])
    assert_close(products[0], block + fresh().apply_rows(a[:7], 0), 1e-13)
    np.testing.assert_array_equal(s.apply_rows(a[7:], 7), block)
    assert pickle.dumps(s) == pickle.dumps(fresh())


@pytest.mark.parametrize("kind", KINDS)
def test_a_long_transpose_is_the_adjoint_on_any_threads(rng, kind):
    s = draw(kind, 100, (3, 100_003), 0)
    x, y = rng.standard_normal((s.shape[1], 2)), rng.standard_normal((100, 2))
    lifted = s.T @ y
    assert_close(lifted.T @ x, y.T @ (s @ x), 1e-11)
    with sq.num_threads(1):
        np.testing.assert_array_equal(s.T @ y, lifted)


def test_a_circulant_of_long_rows_in_either_order(rng):
    a, s = rng.standard_normal((17_001, 19)), sq.SRCT(5, 20_000, rng=0)
    expected = s.toarray()[:, 777:17_778] @ a
    for order in "CF":
        assert_close(s.apply_rows(np.asarray(a, order=order), 777), expected)
