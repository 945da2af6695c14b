import gc
import os
import signal
import weakref

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import sketchlsq as sq
from designs import conditioned, family
from distributed import Client, LocalCluster, wait
from truth import assert_close, backward_error, reference

CHUNKINGS = [(1000, -1), ((1, 0, 2999, 17, 2983), (5, 7)), (-1, -1)]


@pytest.mark.parametrize("chunks", CHUNKINGS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"eps": 0.1},
        {"method": "direct"},
        {"method": "precondition", "eps": 0.1},
        {"method": "sketch", "eps": 0.2},
    ],
)
def test_a_seed_gives_the_in_memory_answer(rng, chunks, options):
    a, b = family(rng, "heavy", 6000, 12)
    b, weights = np.column_stack([b, b[::-1]]), rng.integers(0, 3, 6000)
    expected = sq.lstsq(a, b, weights=weights, ridge=0.5, rng=1, **options)
    lazy = da.from_array(a, chunks), da.from_array(b, (777, 1))
    fit = sq.lstsq(*lazy, weights=da.from_array(weights, 2500), ridge=0.5, rng=1, **options)
    assert_close(fit.x, expected.x)
    assert_close(fit.residual_norm, expected.residual_norm)


@pytest.mark.parametrize("cond", [3, 1e10])
def test_backward_stable(rng, cond):
    a, b = conditioned(rng, 9000, 100, cond, 1e-4)
    assert backward_error(a, b, sq.lstsq(da.from_array(a, (2000, -1)), b, rng=0).x) < 2e-15


def test_frames_and_unknown_chunk_sizes(rng):
    frame = pd.DataFrame(rng.integers(0, 9, (3000, 4)), columns=list("wxyz")).astype({"w": "Int64"})
    lazy = dd.from_pandas(frame, npartitions=4)
    lazy, kept = lazy[lazy.x > 2], frame[frame.x > 2].to_numpy(float)
    expected = reference(kept[:, :3], kept[:, 3])[0]
    assert_close(sq.lstsq(lazy[list("wxy")], lazy.z).x, expected)
    a, b = lazy[list("wxy")].astype(float).to_dask_array(), lazy.z.to_dask_array()
    assert_close(sq.lstsq(a, b).x, expected)
    assert_close(sq.factorize(a).solve(b).x, expected)
    assert np.isnan(a.shape[0])
    with pytest.raises(ValueError, match="a: column 'city': must be numeric"):
        sq.lstsq(lazy.assign(city="Oslo"), lazy.z)


def test_errors_name_the_row_in_the_whole(rng):
    a, b = family(rng, "gaussian", 3000, 4)
    a[2500, 1] = np.inf
    with pytest.raises(ValueError, match="a: NaN or infinity at row 2500, column 1"):
        sq.lstsq(da.from_array(a, (700, -1)), b)


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


def test_blocks_stay_on_the_workers(client):
    def received(dask_worker):
        return sum(entry["total"] for entry in dask_worker.transfer_incoming_log)

    both = da.random.default_rng(0).standard_normal((400_000, 21), chunks=(25_000, -1))
    a, b = both[:, :20].persist(), both[:, 20].compute()
    wait(a)
    before = sum(client.run(received).values())
    fit = sq.lstsq(a, b, method="sketch", sketch_size=400, rng=0)
    # All of b may move, but not one block of a besides.
    assert sum(client.run(received).values()) - before < b.nbytes + a.nbytes / 32
    assert_close(fit.x, sq.lstsq(a.compute(), b, method="sketch", sketch_size=400, rng=0).x)


def test_leverage_and_robust_errors_on_a_cluster(client, rng):
    a, b, groups = rng.random((6000, 4)), rng.random(6000), rng.integers(9, size=6000)
    held = da.from_array(a, (500, -1)).persist()
    wait(held)
    assert_close(sq.leverage_scores(held), (np.linalg.qr(a)[0] ** 2).sum(axis=1))
    for options in ({"cov": "HC3"}, {"cov": "cluster", "groups": groups}):
        assert_close(sq.regress(held, b, **options).cov, sq.regress(a, b, **options).cov)
    for folds in (None, groups):
        paths = (sq.ridge_path(x, b, 1, folds=folds) for x in (held, a))
        assert_close(*(path.error for path in paths))


def test_a_solve_inside_a_task_on_every_worker(client, rng):
    a, b = family(rng, "gaussian", 8000, 10)

    def task(_):
        held = da.from_array(a, (1000, -1)).persist()
        held.sum().compute()
        return sq.lstsq(held, b).x

    for future in client.map(task, range(2)):
        assert_close(future.result(timeout=60), reference(a, b)[0])


def test_a_killed_worker_does_not_change_the_answer(client, rng, tmp_path):
    a, b = family(rng, "gaussian", 8000, 10)
    marker, parent = tmp_path / "killed", os.getpid()

    def fatal_once(block, block_id=None):
        if block_id == (5, 0) and os.getpid() != parent and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    lazy = da.from_array(a, (1000, -1)).map_blocks(fatal_once, dtype=float)
    fit = sq.lstsq(lazy, b, method="precondition", eps=0.01, rng=0)
    assert marker.exists()
    assert_close(fit.x, sq.lstsq(a, b, method="precondition", eps=0.01, rng=0).x)


def test_losing_the_worker_that_holds_persisted_blocks(client, rng):
    client.wait_for_workers(2)
    a, b = family(rng, "gaussian", 8000, 10)
    held = (da.from_array(a, (1000, -1)) * 1).persist()
    wait(held)
    holder = next(worker for workers in client.who_has(held).values() for worker in workers)

    def die_at_the_next_read():
        sq._core.read_block = lambda *_: os.kill(os.getpid(), signal.SIGKILL)

    client.run(die_at_the_next_read, workers=[holder])
    assert_close(sq.lstsq(held, b).x, sq.lstsq(a, b).x)
    assert holder not in client.nthreads()


ALIVE, COUNTS = weakref.WeakValueDictionary(), []


def partition(seed):
    """Records how many are in memory, with this one."""
    values = np.random.default_rng(seed).integers(1, 9, (50, 5)).astype(float)
    ALIVE[id(values)] = values
    COUNTS.append(len(ALIVE))
    return pd.DataFrame(values, columns=list("uvywg"), copy=False)


@pytest.mark.parametrize("options", [None, {}, {"cov": "HC1"}, {"cov": "cluster"}], ids=str)
def test_few_partitions_of_a_lazy_frame_are_alive_at_once(options):
    whole = pd.concat(map(partition, range(40)), ignore_index=True)
    lazy = dd.from_map(partition, range(40), meta=whole[:0])

    def solve(frame):
        given = {"weights": frame.w} | ({"groups": frame.g} if "cluster" in str(options) else {})
        if options is None:
            return sq.lstsq(frame[["u", "v"]], frame.y, **given).x
        fit = sq.regress(frame[["u", "v"]], frame.y, **given, **options)
        return np.r_[fit.coef, fit.stderr, fit.r_squared]

    gc.collect()
    COUNTS.clear()
    with dask.config.set(scheduler="synchronous"):
        assert_close(solve(lazy), solve(whole))
    assert len(COUNTS) >= 80 and max(COUNTS) <= 8
