"""`HadamardRotation`, against its matrix as docs/formats.md defines it."""

import pickle

import numpy as np
import pytest
import sketchlsq as sq
import streams
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from truth import assert_close


@pytest.mark.parametrize("n", [1, 2, 3, 7, 64, 65, 127, 300, 768])
def test_it_is_the_orthogonal_matrix_of_its_seed(n, rng):
    q, matrix, a = sq.HadamardRotation(n, rng=n), streams.rotation(n, n), rng.random((n, 5))
    assert_close(matrix.T @ matrix, np.eye(n))
    assert_close(q.toarray(), matrix)
    assert_close(q.T.toarray(), matrix.T)
    for form in np.asarray, sparse.csr_array:
        assert_close(q @ form(a), matrix @ a)
        assert_close(q.T @ form(a), matrix.T @ a)
        assert_close(form(a.T) @ q, a.T @ matrix)
    assert_close(q.rmatvec(q.matvec(a[:, 0])), a[:, 0])


@given(
    st.lists(st.integers(1, 9), min_size=1, max_size=3),
    st.integers(-3, 2),
    st.sampled_from(["f4", "f8", "c8", "c16"]),
    st.sampled_from(["C", "F", "strided"]),
    st.sampled_from([None, "same", "C", "F", "reversed"]),
)
def test_any_axis_layout_and_out_give_the_same(shape, axis, dtype, order, into):
    rng, axis = np.random.default_rng(0), axis if -len(shape) <= axis < len(shape) else -1
    x = rng.standard_normal((*shape, 2)).view(complex)[..., 0]
    x = (x if dtype[0] == "c" else x.real).astype(dtype, order="F" if order == "F" else "C")
    x = x.repeat(2, -1)[..., ::2] if order == "strided" else x
    q, before, tolerance = (
        sq.HadamardRotation(shape[axis], rng=1),
        x.copy(),
        99 * np.finfo(dtype).eps,
    )
    outs = {"same": x, "reversed": x[::-1], **{each: np.empty_like(x, order=each) for each in "CF"}}

    y = q.apply(x, axis, out=outs.get(into))
    assert y.dtype == dtype and (into is None or y is outs[into])
    assert into in ("same", "reversed") or (x == before).all()
    expected = np.tensordot(streams.rotation(shape[axis], 1), before, (1, axis))
    assert_close(y, np.moveaxis(expected, 0, axis), tolerance)
    assert_close(q.invert(y, axis, out=y), before, tolerance)


@pytest.mark.parametrize("shape", [(700, 1000), (2, 2**17 + 5), (0, 9)])
def test_many_or_long_vectors_do_not_depend_on_threads(shape, rng):
    x, q = rng.standard_normal(shape, np.float32), sq.HadamardRotation(shape[1], rng=0)
    with sq.num_threads(1):
        y = q.apply(x)
    with sq.num_threads(3):
        assert (q.apply(np.asfortranarray(x)) == y).all()
    np.testing.assert_allclose(np.linalg.norm(y, axis=1), np.linalg.norm(x, axis=1), rtol=1e-5)
    np.testing.assert_allclose(q.invert(y), x, atol=1e-5)


@pytest.mark.parametrize("n", [100, 255, 256, 257, 384, 511, 513, 768])
@pytest.mark.thinned
def test_sparse_and_constant_vectors_come_out_even(n):
    eye = np.eye(n, dtype=np.float32)
    pairs = [(eye[1:] + sign * eye[:-1]) / 2**0.5 for sign in (1, -1)]
    x = np.vstack([eye, *pairs, np.full((1, n), n**-0.5, np.float32)])
    peaks = [abs(sq.HadamardRotation(n, rng=seed).apply(x)).max() for seed in range(100)]
    assert np.sort(peaks)[-2] < 6.5 / n**0.5


def test_its_seed_and_format_1_keep_their_meaning():
    golden, x = [-204.4453125, -59.6088867188, -93.341796875], np.arange(1.0, 301)
    stored = b"\x80\x02csketchlsq\nHadamardRotation\nq\x00)\x81q\x01K\x01M,\x01M\xea\x07\x87q\x02b."
    for q in sq.HadamardRotation(300, rng=2026), pickle.loads(stored):
        np.testing.assert_allclose(q.apply(x)[[0, 100, 299]], golden, atol=1e-9)
        assert_close(pickle.loads(pickle.dumps(q.T)) @ (q @ x), x)
    assert repr(q) == "HadamardRotation(300, rng=2026)"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda q: sq.HadamardRotation(0), "n: "),
        (lambda q: sq.HadamardRotation(2**32), "n: must be from 1"),
        (lambda q: q.apply(np.ones((3, 4))), "x: has length 4 along axis -1, not 3"),
        (lambda q: q.invert(np.ones(3), 1), "y: axis 1 is out of bounds"),
        (lambda q: q.apply(np.ones(3), out=np.ones(4)), "out: has shape"),
        (lambda q: q.apply(np.ones(3), out=np.broadcast_to(1.0, 3)), "out: is read-only"),
        (lambda q: q @ np.ones(4), "a: has shape"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(sq.HadamardRotation(3))
