import logging
import threading

import h5py
import numpy as np
import pytest
import sketchlsq as sq
import zarr
from designs import conditioned, family
from hosts import truncate
from sketchlsq._bridge import Read
from sketchlsq._sources import sliced
from truth import assert_close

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
def test_costly_reads_are_few_and_short(avx2_prices, rng, cond):
    a, b = conditioned(rng, 20000, 50, cond, 1e-3)
    reader = Reader(a)
    assert sq.lstsq(reader, b, rng=0).converged
    assert sum(rows.start == 0 for rows in reader.slices) <= 3
    assert max(rows.stop - rows.start for rows in reader.slices) < 1000


def test_the_next_block_is_read_during_work_on_this_one(rng, monkeypatch):
    ahead, answer, overlapped = threading.Event(), Read.answer, []

    def waits_for_the_next(request, rows, threads):
        overlapped.append(ahead.wait(10))
        return answer(request, rows, threads)

    monkeypatch.setattr(Read, "answer", waits_for_the_next)
    a, b = family(rng, "gaussian", 9000, 4)
    with sq.num_threads(2):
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
    a[8000, 4] = np.nan
    with pytest.raises(ValueError, match="a: NaN or infinity at row 8000, column 4"):
        sq.lstsq(Reader(a), b)


def test_no_convergence_and_no_room_for_direct_warns(rng, monkeypatch):
    """The crate's own tests cover the fallback; this is what a Python caller then sees."""
    a, b = family(rng, "gaussian", 3000, 5)
    solve = sq._core.solve

    def unconverged(*arguments):
        return solve(*arguments) | {"converged": False}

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


def test_a_tall_chunk_is_fetched_once_a_pass(rng):
    a, b = family(rng, "gaussian", 30_000, 6)
    readers = Reader(a), Reader(b)
    readers[0].chunks, readers[1].chunks = (11_000, 6), (30_000,)
    assert_close(sq.lstsq(*readers).x, np.linalg.lstsq(a, b)[0])
    passes = len(readers[1].slices)
    assert [rows.start for rows in readers[0].slices] == [0, 11_000, 22_000] * passes and passes < 4


def test_a_source_is_read_only_on_the_callers_thread(rng):
    a, b = family(rng, "gaussian", 9000, 6)
    threads = set()
    reader = Reader(a, lambda _, block: (threads.add(threading.current_thread()), block)[1])
    assert sq.lstsq(reader, b).converged
    assert threads == {threading.current_thread()}


def test_a_mapped_file_that_was_cut_short(rng, tmp_path):
    mapped = stored("memmap", rng.random((9000, 6)), tmp_path / "a")
    truncate(mapped.filename, 100_000)
    with pytest.raises(OSError, match=r"a: .* is truncated"):
        sq.lstsq(mapped, np.ones(9000))
