"""The sketching kernels, each against the line of NumPy or SciPy that could replace it."""

from functools import partial

import fht_cpu
import numpy as np
import sketchlsq as sq
from measure import gaussian, header, race, rng, row, shape_name
from scipy import sparse
from sketches import KINDS
from tensors import KINDS as TENSOR_KINDS


def _compare(name, peer_name, peer, ours, repeats=4):
    theirs, seconds = race(peer, ours, repeats=repeats)
    row(name, peer_name, f"{1e3 * seconds:.1f} ms", f"{theirs / seconds:.2f}×")


def _partial_transforms():
    x = rng.standard_normal(2**22)
    for count in (4000, 10**6):
        wanted = rng.choice(len(x), count, replace=False)
        _compare(
            f"`partial_fwht`, 2²², {count:,} outputs",
            "`fwht(x)[indices]`",
            lambda wanted=wanted: sq.fwht(x)[wanted],
            partial(sq.partial_fwht, x, wanted),
        )


def _vectors(m=4000):
    sketch, x, y = (
        sq.SparseSign(m, 10**6, rng=0),
        rng.standard_normal(10**6),
        rng.standard_normal(m),
    )
    # Any matrix with this pattern costs the same. Compressed columns are SciPy's faster format.
    rows = np.sort(rng.integers(m, size=(10**6, 8), dtype=np.int32)).ravel()
    starts = np.arange(0, len(rows) + 1, 8, dtype=np.int32)
    built = sparse.csc_array((rng.choice([-1.0, 1.0], len(rows)), rows, starts), (m, 10**6))
    peer, transpose = "SciPy's, built once", built.T
    _compare("`SparseSign @ x`, n = 10⁶", peer, lambda: built @ x, lambda: sketch @ x)
    _compare("`SparseSign.T @ y`", peer, lambda: transpose @ y, lambda: sketch.T @ y)

    srht, long = sq.SRHT(m, 2**22, rng=0), rng.standard_normal(2**22)
    _compare("`SRHT.T @ y`, n = 2²²", "`SRHT @ x`", lambda: srht @ long, lambda: srht.T @ y)


def _matrices():
    for order in "CF":
        a, x = gaussian(100_000, 500, order), rng.standard_normal(500)
        name = f"`SRHT @ A`, 100,000 × 500, {order}, m = 4000"
        ours = partial(sq.SRHT(4000, len(a), rng=0).dot, a)
        _compare(name, "`A @ x`", partial(np.dot, a, x), ours)


def _rows_of_features():
    x = gaussian(40_000, 768).astype(np.float32)
    dense = gaussian(768, 128).astype(np.float32)
    for name, kind in KINDS.items():
        sketch = kind(128, 768, rng=0)
        calls = lambda: x @ dense, lambda sketch=sketch: x @ sketch.T
        _compare(f"`X @ S.T`, 40,000 × 768 float32, to 128, {name}", "A dense product", *calls)


def _transforms_of_rows():
    for length in (128, 4096):
        # Repeated in place, anything but zeros would overflow.
        x = np.zeros((2**22 // length, length))
        x[...] = 0
        calls = partial(fht_cpu.fht, x, -1), partial(sq.fwht, x, out=x)
        _compare(f"`fwht` along rows, {shape_name(*x.shape)}", "`fht-cpu`", *calls, repeats=10)


def _single_precision():
    def gain(apply, x):
        double, single = race(partial(apply, x), partial(apply, x.astype(np.float32)), rounds=2)
        return f"{double / single:.1f}×"

    header("float32 ÷ float64, speed", "2¹⁶ × 256, C", "F", "A vector of 2²²", "10,000 x ⊗ x")
    inputs = gaussian(2**16, 256), gaussian(2**16, 256, "F"), rng.standard_normal(2**22)
    for name, kind in KINDS.items():
        row(name, *(gain(kind(2048, len(x), rng=0).dot, x) for x in inputs), "")
    for kind in TENSOR_KINDS:
        sketches = (kind(2048, (round(len(x) ** 0.5),) * 2, rng=0) for x in inputs)
        gains = [gain(sketch.dot, x) for sketch, x in zip(sketches, inputs, strict=True)]
        of_pairs = kind(2048, (256, 256), rng=0).apply_khatri_rao
        row(kind.__name__, *gains, gain(lambda x, f=of_pairs: f(x, x), gaussian(256, 10_000, "F")))


PARTS = [_partial_transforms, _vectors, _matrices, _rows_of_features, _transforms_of_rows]


def operators():
    header("Kernel", "Peer", "Time", "Speed ÷ the peer's")
    for part in PARTS:
        part()
    _single_precision()
