"""How far each headline call could scale, from the work and the span of its parallel loops.

On P cores a loop takes at least max(work ÷ P, span), and code outside loops takes what it took. The
limits leave out the bandwidth of memory. The extension must be built with the feature `work-span`.
"""

import time
from functools import partial

import absorbed
import numpy as np
import sketchlsq as sq
from hard_dense import conditioned, noisy
from measure import gaussian, header, rng, row, run, shape_name
from ratings import one_hot
from threadpoolctl import threadpool_limits

CORES = (8, 32)


def limits(call):
    """The work, the span, and the most speed-up on each of `CORES`. It is the median of five."""
    found = []
    for _ in range(5):
        start = time.perf_counter()
        work, span = np.reshape(sq._core.measure_loops(call), (-1, 2)).T
        total = time.perf_counter() - start
        serial = total - work.sum()
        most = [total / (serial + np.maximum(work / cores, span).sum()) for cores in CORES]
        found.append([total, serial + span.sum(), *most])
    return np.median(found, axis=0)


def calls():
    """The name of each, the call, and the bytes of its input."""
    for n, d in [(10**6, 61), (120_000, 500), (130_000, 1000)]:
        a, b = noisy(gaussian(n, d))
        yield f"`lstsq`, {shape_name(n, d)}", partial(sq.lstsq, a, b), a.nbytes
        yield "The same with `eps=0.1`", partial(sq.lstsq, a, b, eps=0.1), a.nbytes
    a, b = conditioned(1e10, n=120_000, d=500)
    yield "`lstsq`, 120,000 × 500, κ = 1e10", partial(sq.lstsq, a, b), a.nbytes
    for kind in (sq.SRHT, sq.SRCT):
        for order in "CF":
            call = partial(kind(4000, len(a), rng=0).dot, np.asarray(a, order=order))
            yield f"`{kind.__name__} @ A`, that size to 4,000 rows, {order}", call, a.nbytes
    x = rng.standard_normal(2**24)
    yield "`fwht`, one vector of 2²⁴", partial(sq.fwht, x), None
    a, b = noisy(gaussian(2 * 10**6, 5))
    call = partial(sq.lstsq_grouped, a, b, rng.integers(50_000, size=len(a)))
    yield "`lstsq_grouped`, 2·10⁶ × 5 in 50,000 groups", call, None
    for name in "Workers, random firms and years", "Trade over 30 years":
        factors = absorbed.DESIGNS[name](10**6)
        frame = absorbed.frame_of(factors)
        yield f"{name}: `regress(absorb=)`", partial(absorbed.by_regress, frame), None
        yield "`lstsq` on its dummies", partial(sq.lstsq, one_hot(*factors), frame.y.values), None


def cores():
    if not hasattr(sq._core, "measure_loops"):
        print('needs `pip install . --config-settings=build-args="--features work-span"`')
        return
    limit_names = (f"Limit on {cores} cores" for cores in CORES)
    header("Call", "Work", "Span", *limit_names, "Extra memory ÷ A, 32 threads")
    for name, call, size in calls():
        with threadpool_limits(1):
            work, span, *most = limits(call)
        with sq.num_threads(32):
            memory = f"{run(call, 2).megabytes * 1e6 / size:.0%}" if size else ""
        row(
            name,
            f"{1e3 * work:.0f} ms",
            f"{1e3 * span:.1f} ms",
            *(f"{m:.1f}" for m in most),
            memory,
        )
