import numpy as np
import pytest
import sketchlsq as sq
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import hadamard
from truth import assert_close


def explicit(x, axis=-1):
    """H_n as the Kronecker product of two explicit Hadamard matrices."""
    x = np.moveaxis(np.asarray(x, np.result_type(x, np.float64)), axis, -1)
    n = x.shape[-1]
    low = 1 << (n.bit_length() // 2)
    square = x.reshape(*x.shape[:-1], n // low, low)
    result = hadamard(n // low, float) @ square @ hadamard(low, float)
    return np.moveaxis(result.reshape(x.shape), -1, axis)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_length_is_exact_on_integers(simd_level, rng, dtype):
    for power in range(21):
        x = rng.integers(-3, 4, 2**power).astype(dtype)
        result = sq.fwht(x)
        assert result.dtype == dtype
        np.testing.assert_array_equal(result, explicit(x))


@pytest.mark.parametrize("shape", [(4096, 3), (1024, 100), (2, 70001), (2**15, 8), (64, 5, 64)])
@pytest.mark.parametrize("order", "CF")
def test_down_columns(simd_level, rng, shape, order):
    x = rng.standard_normal(shape).copy(order)
    expected = explicit(x, 0)
    assert sq.fwht(x, 0, out=x) is x
    assert_close(x, expected, 1e-14)


@given(
    st.lists(st.sampled_from([1, 2, 4, 16, 64]), min_size=1, max_size=3),
    st.integers(-3, 2),
    st.sampled_from(["f4", "f8", "c8", "c16", ">f8", "i2"]),
    st.sampled_from(["backward", "ortho", "forward"]),
    st.sampled_from([1, -1, 2]),
    st.booleans(),
)
def test_any_axis_layout_and_norm(shape, axis, dtype, norm, step, in_place):
    rng, axis = np.random.default_rng(0), axis % len(shape) - len(shape)
    base = rng.integers(-9, 9, [abs(step) * n for n in shape]).astype(dtype)
    base *= 1 + 2j if base.dtype.kind == "c" else 1
    x = base[(slice(None, None, step),) * len(shape)]
    before = x.copy()
    scale = x.shape[axis] ** -{"backward": 0, "ortho": 0.5, "forward": 1}[norm]
    out = x if in_place and dtype != "i2" else None
    result = sq.fwht(x, axis, norm=norm, out=out)
    assert_close(result, explicit(before, axis) * scale, 1e-6)
    assert result is x if out is x else np.array_equal(x, before)
    assert_close(sq.ifwht(result, axis, norm=norm), before, 1e-5)


def test_out_may_overlap_x():
    base = np.arange(12.0)
    expected = explicit(base[:8])
    assert_close(sq.fwht(base[:8], out=base[4:]), expected)


@pytest.mark.parametrize("shape", [(2**17,), (2**14, 21), (512, 3, 4), (1, 2)])
@pytest.mark.parametrize("count", [0, 5, 3000])
def test_partial(simd_level, rng, shape, count):
    x, indices = rng.standard_normal(shape), rng.integers(-shape[0], shape[0], count)
    expected = explicit(x, 0)[indices] / np.sqrt(shape[0])
    assert_close(sq.partial_fwht(x, indices, 0, norm="ortho"), expected, 1e-13)
    single = sq.partial_fwht(x.T.astype(np.float32, order="C"), indices, norm="ortho")
    assert single.dtype == np.float32
    assert_close(single.T, expected, 1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sq.fwht(np.ones(12)), "x: .*power of two, not 12"),
        (lambda: sq.fwht([]), "x: .*power of two, not 0"),
        (lambda: sq.fwht(np.ones(4), 1), "x: axis 1 is out of bounds"),
        (lambda: sq.fwht(np.ones(4), norm="unit"), "norm: .*'ortho'"),
        (lambda: sq.fwht(np.ones(4), out=np.ones(8)), "out: has shape"),
        (lambda: sq.fwht(np.ones(4), out=np.ones(4, "f4")), "out: has dtype"),
        (lambda: sq.fwht(np.ones(4), out=np.broadcast_to(1.0, 4)), "out: is read-only"),
        (lambda: sq.partial_fwht(np.ones(4), [4]), "indices: 4 is out of range"),
        (lambda: sq.partial_fwht(np.ones(4), [0.5]), "indices: must be integers"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
