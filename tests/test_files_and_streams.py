import logging
import os
import threading

import h5py
import numpy as np
import pytest
import sketchlsq as sq
import zarr
from scipy import sparse
from sketchlsq._sources import sliced
from sketchlsq._sources.base import Request
from truth import assert_close, conditioned, family, reference

OPTIONS = [
    {},
    {"eps": 0.1},
    {"method": "direct"},
    {"method": "precondition", "eps": 0.1},
    {"method": "sketch", "eps": 0.2, "sketch": "srct"},
    {"method": "sketch", "eps": 0.2, "sketch": "sparse", "trials": 2},
]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(sliced, "BLOCK_BYTES", 150_000)


class Reader:
    def __init__(self, data, fault=lambda rows, block: block):
        self.data, self.fault, self.slices = data, fault, []
        self.shape, self.dtype = data.shape, data.dtype

    def __getitem__(self, rows):
        self.slices.append(rows)
        return self.fault(rows, self.data[rows])


def stored(kind, data, path):
    if kind == "memmap":
        np.save(path.with_suffix(".npy"), data)
        return np.load(path.with_suffix(".npy"), mmap_mode="r")
    if kind == "hdf5":
        return h5py.File(path, "w").create_dataset("data", data=data, chunks=True)
    return zarr.array(data, chunks=(700, 5)[: data.ndim], store=str(path))


@pytest.mark.parametrize("kind", ["memmap", "hdf5", "zarr"])
@pytest.mark.parametrize("options", OPTIONS)
def test_a_seed_gives_the_in_memory_answer(rng, tmp_path, kind, options):
    a, b = family(rng, "gaussian", 6007, 12)
    a[:, 3] = 7 * a[:, 5]
    options = {"weights": rng.integers(0, 3, len(a)), "ridge": 0.0, "rng": 3, **options}
    fit = sq.lstsq(stored(kind, a, tmp_path / "a"), stored(kind, b, tmp_path / "b"), **options)
    assert fit.rank == 11
    assert_close(fit.x, sq.lstsq(a, b, **options).x)


@pytest.mark.parametrize("transform", [lambda a: a * 1e200, lambda a: a + 1j * a[::-1], np.int16])
def test_blocks_go_through_the_input_layer(rng, transform):
    a, b = transform(9 * rng.standard_normal((5000, 6))), rng.standard_normal(5000)
    expected = np.linalg.lstsq(a, b)[0]
    assert_close(sq.lstsq(Reader(a), b).x, expected)
    assert_close(sq.factorize(Reader(a)).solve(b).x, expected)


@pytest.mark.parametrize("cond", [10, 1e10])
def test_costly_reads_are_few_and_short(rng, cond):
    a, b = conditioned(rng, 20000, 50, cond, 1e-3)
    reader = Reader(a)
    assert sq.lstsq(reader, b, rng=0).converged
    assert sum(rows.start == 0 for rows in reader.slices) <= 3
    assert max(rows.stop - rows.start for rows in reader.slices) < 1000


def test_the_next_block_is_read_during_work_on_this_one(rng, monkeypatch):
    ahead, answer, overlapped = threading.Event(), Request.answer, []

    def waits_for_the_next(request, rows, threads):
        overlapped.append(ahead.wait(10))
        return answer(request, rows, threads)

    monkeypatch.setattr(Request, "answer", waits_for_the_next)
    a, b = family(rng, "gaussian", 9000, 4)
    sq.lstsq(Reader(a, lambda rows, block: (rows.start and ahead.set(), block)[1]), b)
    assert overlapped[0]


def test_faults_in_a_file_give_no_answer(rng, tmp_path):
    a, b = family(rng, "gaussian", 9000, 6)

    def failing(rows, block):
        if rows.start:
            raise ConnectionError("unplugged")
        return block

    with pytest.raises(ConnectionError, match=r"(?s)unplugged.*a: reading rows \d+ to \d+ failed"):
        sq.lstsq(Reader(a, failing), b)
    with pytest.raises(OSError, match=r"a: rows .* came back with shape"):
        sq.lstsq(Reader(a, lambda rows, block: block[:-1]), b)
    mapped = stored("memmap", a, tmp_path / "a")
    os.truncate(mapped.filename, 100_000)
    with pytest.raises(OSError, match=r"a: .* is truncated"):
        sq.lstsq(mapped, b)
    a[8000, 4] = np.nan
    with pytest.raises(ValueError, match="a: NaN or infinity at row 8000, column 4"):
        sq.lstsq(Reader(a), b)


def test_no_convergence_and_no_room_for_direct_warns(rng, monkeypatch):
    """The crate's own tests cover the fallback; this is what a Python caller then sees."""
    a, b = family(rng, "gaussian", 3000, 5)
    solve = sq._core.solve

    def unconverged(*arguments):
        fields = solve(*arguments)
        return (*fields[:6], False, *fields[7:])

    monkeypatch.setattr(sq._core, "solve", unconverged)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        assert sq.lstsq(a, b).converged is False


def test_progress_and_logging(rng, capsys, caplog):
    a, b = family(rng, "gaussian", 9000, 6)
    for design in (a, Reader(a)):
        with caplog.at_level(logging.INFO, "sketchlsq"):
            sq.lstsq(design, b, progress=True)
        assert "18.0k/18.0k" in capsys.readouterr().err
    assert "Gram matrix costs less than a sketch" in caplog.text
    sq.lstsq_stream([(a, b)], progress=True)
    assert "9.00k rows" in capsys.readouterr().err
    sq.lstsq(a, b)
    assert capsys.readouterr().err == ""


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
        ([GOOD, (GOOD[0], np.ones((4, 1)))], "block 1: b has shape"),
        ([GOOD, (GOOD[0], [1, 1, np.inf, 1])], "block 1: b: NaN or infinity at row 2"),
        ([GOOD, (GOOD[0] * 1j, GOOD[1])], "block 1: is complex"),
    ],
)
def test_a_bad_block_is_named(blocks, message):
    with pytest.raises(ValueError, match=message):
        sq.lstsq_stream(iter(blocks))
