"""Groups, windows and stacks, against the unchecked normal equations that such jobs usually use."""

from functools import partial

import numpy as np
import polars as pl
import polars_ds
import sketchlsq as sq
from measure import gaussian, header, race, rng, row, run


def _compare(name, peer_name, peer, ours, held):
    """`held` is the input."""
    theirs, seconds = race(peer, ours, repeats=2)
    memory = run(ours, 1).megabytes * 1e6 / sum(array.nbytes for array in held)
    row(name, peer_name, f"{1e3 * seconds:.0f} ms", f"**{theirs / seconds:.1f}×**", f"{memory:.2f}")


def _by_bincount(a, b, groups):
    columns, count = np.ascontiguousarray(a.T), groups.max() + 1
    d = len(columns)
    gram, right = np.empty((count, d, d)), np.empty((count, d, 1))
    for i in range(d):
        right[:, i, 0] = np.bincount(groups, columns[i] * b, count)
        for j in range(i + 1):
            gram[:, i, j] = gram[:, j, i] = np.bincount(groups, columns[i] * columns[j], count)
    return np.linalg.solve(gram, right)


def _stacked(a, b):
    adjoint = a.conj().mT
    return np.linalg.solve(adjoint @ a, adjoint @ b[..., None])


def groups():
    a, b, labels = (
        gaussian(2 * 10**6, 5),
        rng.standard_normal(2 * 10**6),
        rng.integers(50_000, size=2 * 10**6),
    )
    name, peer = (
        "`lstsq_grouped`, 2·10⁶ × 5, 50,000 unsorted groups",
        "Normal equations by `np.bincount`",
    )
    _compare(
        name,
        peer,
        partial(_by_bincount, a, b, labels),
        partial(sq.lstsq_grouped, a, b, labels),
        (a, b, labels),
    )
    labels = np.where(rng.random(len(b)) < 0.5, 0, labels)
    _compare(
        "The same, with half the rows in one",
        peer,
        partial(_by_bincount, a, b, labels),
        partial(sq.lstsq_grouped, a, b, labels),
        (a, b, labels),
    )


def windows():
    a, b = gaussian(500_000, 5), rng.standard_normal(500_000)
    frame = pl.DataFrame(a, schema=list("uvwxy")).with_columns(b=b)
    for window in (20, 250, 100_000):
        fits = polars_ds.rolling_lin_reg(*"uvwxy", target="b", window_size=window)
        name, ours = (
            f"`lstsq_rolling`, 500,000 × 5, window {window:,}",
            partial(sq.lstsq_rolling, a, b, window),
        )
        _compare(name, "polars-ds", partial(frame.select, fits), ours, (a, b))


def windows_in_groups():
    n, labels = 5000 * 500, np.tile(np.arange(5000), 500)
    a, b = gaussian(n, 5), rng.standard_normal(n)
    frame = pl.DataFrame(a, schema=list("uvwxy")).with_columns(b=b, label=labels)
    for window in (20, 60, 250):
        fits = polars_ds.rolling_lin_reg(*"uvwxy", target="b", window_size=window).over("label")
        _compare(
            f"The same in 5,000 interleaved groups of 500 rows, window {window}",
            "polars-ds with `over`",
            partial(frame.select, fits),
            partial(sq.lstsq_rolling, a, b, window, groups=labels),
            (a, b, labels),
        )


def stacks():
    dated = rng.standard_normal((20_000, 250, 10))
    dated[..., 0], dated[..., 1] = 1, rng.integers(2000, 2021, dated.shape[:2])
    designs = {
        "10⁶ of 10 × 2": rng.standard_normal((10**6, 10, 2)),
        "20,000 of 100 × 8": rng.standard_normal((20_000, 100, 8)),
        "20,000 of 250 × 10, with a constant and a year": dated,
        "Complex, 20,000 of 50 × 6": rng.standard_normal((20_000, 50, 12)).view(complex),
        "100 of 10,000 × 100": rng.standard_normal((100, 10_000, 100)),
    }
    for name, a in designs.items():
        b = a.sum(axis=-1) + rng.standard_normal(a.shape[:2])
        _compare(
            f"`lstsq_batch`, {name}",
            "Stacked normal equations",
            partial(_stacked, a, b),
            partial(sq.lstsq_batch, a, b),
            (a, b),
        )


def one_matrix():
    a, b = gaussian(200, 10), gaussian(100_000, 200)
    name, by_rows = "200 × 10 with 100,000 right-hand sides", np.ascontiguousarray(b.T)
    _compare(
        f"`lstsq_batch`, {name}",
        "`b @ pinv(a).T`",
        lambda: b @ np.linalg.pinv(a).T,
        partial(sq.lstsq_batch, a, b),
        (a, b),
    )
    _compare(
        "The same by `lstsq`",
        "`pinv(a) @ b`",
        lambda: np.linalg.pinv(a) @ by_rows,
        partial(sq.lstsq, a, by_rows),
        (a, b),
    )


def batches():
    header("Job", "Peer", "Time", "Speed ÷ the peer's", "Peak memory, with the result, ÷ input")
    for part in (groups, windows, windows_in_groups, stacks, one_matrix):
        part()


def standard_errors():
    header("Job", "Time with `stderr=True` ÷ without")
    a, b = gaussian(2 * 10**6, 5), rng.standard_normal(2 * 10**6)
    labels, first = rng.integers(50_000, size=len(b)), (a[:500_000], b[:500_000])
    calls = {"50,000 groups": partial(sq.lstsq_grouped, a, b, labels)}
    calls |= {f"Window {size}": partial(sq.lstsq_rolling, *first, size) for size in (20, 250)}
    for shape in [(10**6, 10, 2), (20_000, 100, 8), (2000, 200, 50), (30, 10_000, 100)]:
        stack = rng.standard_normal(shape), rng.standard_normal(shape[:2])
        calls["{:,} of {:,} × {}".format(*shape)] = partial(sq.lstsq_batch, *stack)
    shared = gaussian(200, 10), gaussian(100_000, 200)
    calls["100,000 that share 200 × 10"] = partial(sq.lstsq_batch, *shared)
    few, ones = a[:50_000], np.ones(50_000)
    calls["Deficient windows"] = partial(sq.lstsq_rolling, few * [1, 1, 1, 1, 0], b[:50_000], 20)
    calls["Windows that fit exactly"] = partial(sq.lstsq_rolling, np.c_[few, ones], ones, 20)
    for name, call in calls.items():
        plain, with_errors = race(call, partial(call, stderr=True))
        row(name, f"{with_errors / plain:.2f}")
