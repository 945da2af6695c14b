"""Files and Dask."""

import os
import tempfile
import threading
from functools import partial
from pathlib import Path

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import sketchlsq as sq
from measure import gaussian, header, release_freed_memory, rng, row, run, shape_name, status
from threadpoolctl import threadpool_limits


def _with_anonymous_peak(call):
    """The kernel keeps no peak that leaves out mapped files, so this one is sampled."""
    release_freed_memory()
    before, seen, done = status("RssAnon"), [], threading.Event()

    def watch():
        while not done.wait(0.005):
            seen.append(status("RssAnon"))

    watcher = threading.Thread(target=watch)
    watcher.start()
    call()
    done.set()
    watcher.join()
    return f"{run(call, 2).seconds:.2f} s", f"{max(seen) - before:.0f}"


def files():
    header("Memory map", "`eps=0.1`", "Anonymous MB", "Full precision", "Anonymous MB")
    for n, d in [(2**20 // 10, 512), (2**20, 512)]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "a"
            with path.open("wb") as file:
                for start in range(0, n, 2**14):
                    gaussian(min(2**14, n - start), d).tofile(file)
                file.flush()
                os.fsync(file.fileno())
            a, b = np.memmap(path, float, "r", shape=(n, d)), rng.standard_normal(n)
            rough, full = (
                _with_anonymous_peak(lambda e=e, a=a, b=b: sq.lstsq(a, b, eps=e, rng=0))
                for e in (0.1, None)
            )
            row(f"{shape_name(n, d)}, {a.nbytes / 2**30:.1f} GiB", *rough, *full)


def parquet():
    """Peak memory. Each partition is a Parquet file of 100,000 rows and 22 columns."""
    header("Files", "Data", "Dask's `sum`", "`lstsq`", "`regress`", "Clustered")
    names, rows = [f"x{j}" for j in range(20)], 100_000
    for count in (10, 100):
        with tempfile.TemporaryDirectory() as folder:
            for number in range(count):
                part = pd.DataFrame(gaussian(rows, 21), columns=[*names, "y"])
                part["g"] = rng.integers(1000, size=rows)
                part.to_parquet(f"{folder}/{number}.parquet")
            frame = dd.read_parquet(folder)
            x, y = frame[names], frame.y
            calls = [
                frame.sum().compute,
                partial(sq.lstsq, x, y),
                partial(sq.regress, x, y),
                partial(sq.regress, x, y, cov="cluster", groups=frame.g),
            ]
            # The first read starts Arrow's threads and pools.
            peaks, _ = [], calls[0]()
            for call in calls:
                pa.default_memory_pool().release_unused()
                peaks.append(f"{run(call, 1).megabytes:.0f} MB")
            row(count, f"{8e-6 * 22 * rows * count:,.0f} MB", *peaks)


def with_dask():
    header(
        "Threaded scheduler", "`dask.array.linalg.lstsq`", "Speed-up", "Relative difference in x"
    )
    n, d = 2**18, 512
    for blocks in (8, 32):
        a = da.from_array(gaussian(n, d), (n // blocks, d), name=False).persist()
        b = da.from_array(rng.standard_normal(n), n // blocks, name=False).persist()
        # Dask advises one BLAS thread for each of its own.
        with threadpool_limits(1):
            peer = run(lambda a=a, b=b: da.linalg.lstsq(a, b)[0].compute(), 2)
            ours = run(lambda a=a, b=b: sq.lstsq(a, b).x)
        gap = np.linalg.norm(ours.result - peer.result) / np.linalg.norm(peer.result)
        ratio = f"{peer.seconds / ours.seconds:.1f}×"
        row(f"{shape_name(n, d)} in {blocks} blocks", f"{peer.seconds:.1f} s", ratio, f"{gap:.0e}")
