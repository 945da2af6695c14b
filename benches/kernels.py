"""The transform against fht-cpu, and the reads of A against one matrix–vector product."""

import warnings

import fht_cpu
import numpy as np
import sketchlsq as sq
from measure import gaussian, header, race, rng, row, shape_name
from sketchlsq._bridge import Read, Request, Residual, Rows


def _against_fht(shape, dtype, axis):
    x = rng.standard_normal(shape).astype(dtype)
    np.testing.assert_allclose(
        sq.fwht(x, axis), fht_cpu.fht(x, axis, inplace=False), atol=1e-5 * x.size**0.5
    )
    # Repeated in place, anything but zeros would overflow. The time does not depend on the values.
    x[...] = 0
    calls = lambda: fht_cpu.fht(x, axis), lambda: sq.fwht(x, axis, out=x)
    peer, ours = race(*calls, repeats=max(3, 2**23 // x.size))
    return f"{peer / ours:.1f}×"


def transforms():
    powers = range(10, 25, 2)
    header("`fwht` in place, log₂ n", *map(str, powers))
    for dtype in ("float32", "float64"):
        row(dtype, *(_against_fht(2**power, dtype, -1) for power in powers))
    shapes = [(2**14, 256), (2**18, 64), (2**12, 1000)]
    header("Down the columns, row-major", *(shape_name(*shape) for shape in shapes))
    with warnings.catch_warnings(action="ignore"):
        for dtype in ("float32", "float64"):
            row(dtype, *(_against_fht(shape, dtype, 0) for shape in shapes))


def _against_product(n, d, order):
    a, x = gaussian(n, d, order), gaussian(d, 1)
    request, rows = Read(Request.Gradient(x, Residual.Homogeneous)), Rows(a, np.empty((n, 0)))
    fused = lambda: request.answer(rows, sq.get_num_threads())  # noqa: E731
    product, ours = race(lambda: a @ x[:, 0], fused)
    return f"{ours / product:.2f}"


def passes():
    header("1 GiB, time ÷ `A @ x`", "Aᵀ(Av), C", "Aᵀ(Av), F")
    for n, d in [(2**21, 64), (2**19, 256), (500_009, 250), (2**17, 1024), (130_003, 1000)]:
        row(shape_name(n, d), *(_against_product(n, d, order) for order in "CF"))
