"""float32 is multiplied in float32, and stays as accurate as that format allows."""

import functools

import numpy as np
import pytest
import sketchlsq as sq
from hypothesis import given
from hypothesis import strategies as st
from truth import assert_close

PLAIN = [sq.SRHT, sq.FJLT, sq.SRCT, sq.SparseSign, functools.partial(sq.SparseSign, nnz=1)]
TENSOR = [sq.TensorSRHT, sq.TensorSRCT, sq.TensorSketch]
#: Roundings of 2⁻²⁴ add as a random walk, so t of them in turn leave about 2⁻²⁴·√(t/6) of a typical
#: entry. This allows for the tails of that, in a transform or beside the largest of many entries.
TOLERANCE = 2e-6


def draw(kind, m, dims):
    return kind(m, dims if kind in TENSOR else dims[0] * dims[1], rng=1)


@given(
    st.sampled_from(PLAIN + TENSOR),
    st.tuples(st.integers(3, 40), st.integers(3, 70)),
    st.sampled_from([1, 3, 8, 17, 70]),
    st.sampled_from("CF"),
    st.integers(0, 10**6),
)
def test_products_match_the_matrix(kind, dims, cols, order, seed):
    s = draw(kind, 9, dims)
    a = np.random.default_rng(seed).standard_normal((s.shape[1], cols), np.float32).copy(order)
    assert (s @ a).dtype == np.float32
    # A hashing sketch adds up to n terms in turn. This is six deviations of their error.
    terms = s.shape[1] if isinstance(s, sq.SparseSign | sq.TensorSketch) else 0
    assert_close(s @ a, s.toarray() @ a, max(TOLERANCE, 6 * 2.0**-24 * (terms / 6) ** 0.5))
    assert_close(s.T @ a[:9], s.toarray().T @ a[:9], TOLERANCE)


@pytest.mark.parametrize("kind", PLAIN + TENSOR)
@pytest.mark.parametrize("order", "CF")
@pytest.mark.thinned
def test_several_blocks_at_every_level(simd_level, rng, kind, order):
    s = draw(kind, 300, (100, 128))
    a = rng.standard_normal((s.shape[1], 41), np.float32).copy(order)
    assert_close(s @ a, s.toarray() @ a, TOLERANCE)


@pytest.mark.parametrize("kind", TENSOR)
@pytest.mark.parametrize("dims", [(30, 17), (4, 9, 130), (20_000, 2)])
def test_factors_match_their_product(rng, kind, dims):
    s, factors = kind(22, dims, rng=0), [rng.standard_normal((n, 19), np.float32) for n in dims]
    columns = [
        functools.reduce(np.kron, (f[:, j].astype(float) for f in factors)) for j in range(19)
    ]
    assert_close(s.apply_khatri_rao(*factors), s.toarray() @ np.transpose(columns), TOLERANCE)
    assert_close(s.apply_kron(*(f[:, 0] for f in factors)), s.toarray() @ columns[0], TOLERANCE)


@pytest.mark.parametrize("kind", PLAIN + TENSOR)
def test_the_error_does_not_grow_with_the_length_of_the_sums(rng, kind):
    s, x = draw(kind, 8, (2**14, 2**7)), rng.standard_normal(2**21, np.float32)
    assert_close(s @ x, s @ x.astype(float), 1.5 * TOLERANCE)


@pytest.mark.parametrize("kind", PLAIN + TENSOR)
def test_sums_that_overflow_on_the_way_to_a_finite_result(rng, kind):
    s = draw(kind, 4096, (64, 64))
    x = np.float32(2e37) * rng.standard_normal(4096, np.float32)
    assert_close((s @ x).astype(float), s @ x.astype(float), TOLERANCE)
