import numpy as np
import pytest
import sketchlsq as sq
from designs import family
from scipy import sparse
from truth import assert_close, reference


def chunks(a, b, height):
    """Blocks that share one buffer, as a reader's often do."""
    buffer = np.empty((height, a.shape[1]), a.dtype)
    for start in range(0, len(a), height):
        rows = len(a[start : start + height])
        buffer[:rows] = a[start : start + height]
        yield buffer[:rows], b[start : start + height]


@pytest.mark.parametrize("name", ["gaussian", "identity", "spikes"])
def test_a_stream_meets_eps_for_any_chunking(rng, name):
    a, b = family(rng, name, 60_000, 16)
    optimum = reference(a, b)[1]
    for seed in range(8):
        fit = sq.lstsq_stream(chunks(a, b, 7000), rng=seed)
        assert np.linalg.norm(a @ fit.x - b) <= 1.1 * optimum
    assert (fit.method, fit.residual_norm, fit.converged) == ("sketch", None, None)
    assert np.array_equal(sq.lstsq_stream(chunks(a, b, 333), rng=7).x, fit.x)
    in_memory = sq.lstsq(a, b, method="sketch", sketch="sparse", sketch_size=fit.sketch_size, rng=7)
    assert_close(fit.x, in_memory.x)


@pytest.mark.parametrize(("n", "eps"), [(150_000, None), (150_000, 1e-6), (100, 0.1), (3, 0.1)])
@pytest.mark.parametrize("unit", [1, 1j])
def test_exact_streams(rng, n, eps, unit):
    a, b = rng.standard_normal((n, 5)) * unit, rng.standard_normal((n, 2))
    x, residuals, _ = reference(a, b, ridge=0.5)
    fit = sq.lstsq_stream(chunks(a, b, 9999), eps=eps, ridge=0.5)
    assert fit.method == "direct"
    assert_close(fit.x, x)
    assert_close(fit.residual_norm, residuals)


def test_sparse_blocks_in_a_stream(rng):
    a, b = family(rng, "gaussian", 500, 4)
    blocks = [(sparse.csr_array(a[:200]), b[:200]), (a[200:], b[200:])]
    assert_close(sq.lstsq_stream(blocks, eps=None).x, reference(a, b)[0])


GOOD = (np.ones((4, 2)), np.ones(4))


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ([], "blocks: is empty"),
        ([GOOD, np.ones((2, 2))], r"block 1 is not an \(a, b\) pair"),
        ([GOOD, GOOD, (np.ones((4, 3)), np.ones(4))], "block 2: a has 3 columns"),
        ([GOOD, (GOOD[0], np.ones(5))], "block 1: b: has 5 rows"),
        ([GOOD, (GOOD[0], np.ones((4, 1)))], "block 1: b has trailing shape"),
        ([GOOD, (GOOD[0], [1, 1, np.inf, 1])], "block 1: b: NaN or infinity at row 2"),
        ([GOOD, (GOOD[0] * 1j, GOOD[1])], "block 1: is complex"),
    ],
)
def test_a_bad_block_is_named(blocks, message):
    with pytest.raises(ValueError, match=message):
        sq.lstsq_stream(iter(blocks))


def test_a_stream_is_exact_unless_it_is_given_eps_or_a_seed(rng):
    a, b = family(rng, "gaussian", 60_000, 16)
    fit = sq.lstsq_stream(chunks(a, b, 7000))
    assert fit.converged
    assert_close(fit.x, reference(a, b)[0])
    seeded = sq.lstsq_stream(chunks(a, b, 7000), rng=0)
    assert seeded.method == "sketch"
    assert np.array_equal(seeded.x, sq.lstsq_stream(chunks(a, b, 7000), eps=0.1, rng=0).x)
