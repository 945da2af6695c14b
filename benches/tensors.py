"""Tensor sketches and Kronecker regression."""

import numpy as np
import sketchlsq as sq
from measure import gaussian, header, race, rng, row, run
from numpy.linalg import norm, pinv
from sklearn.kernel_approximation import PolynomialCountSketch

KINDS = (sq.TensorSketch, sq.TensorSRHT, sq.TensorSRCT)


def tensors():
    header("Operator", "10,000 x ⊗ x vs `PolynomialCountSketch`", "x ⊗ y of length 2²⁰, peak MB")
    batch, (x, y) = gaussian(10_000, 256), gaussian(2, 2**20)
    peer = PolynomialCountSketch(degree=2, n_components=2048).fit(batch)
    for kind in KINDS:
        memory = run(lambda kind=kind: kind(4096, (2**20, 2**20), rng=0).apply_kron(x, y), 1)
        sketch = kind(2048, (256, 256), rng=0)
        calls = lambda: peer.transform(batch), lambda s=sketch: s.apply_khatri_rao(batch.T, batch.T)
        theirs, ours = race(*calls, rounds=2)
        row(kind.__name__, f"{theirs / ours:.1f}×", f"{memory.megabytes:.0f}")

    header("`kron_lstsq`", "Time", "Outcome")
    first, second, b = gaussian(8192, 64), gaussian(8192, 64), gaussian(8192, 8192)
    calls = lambda: pinv(first) @ b @ pinv(second).T, lambda: sq.kron_lstsq([first, second], b)
    theirs, ours = race(*calls, rounds=5)
    row("Exact, two 8192 × 64 factors", f"{ours:.2f} s", f"{theirs / ours:.2f}× `pinv`")
    sketched = run(lambda: sq.kron_lstsq([first, second], b, sketch_size=8 * 64**2, rng=0), 1)
    outcome = f"residual {sketched.result.residual_bound:.3f} × optimum"
    row("The same by TensorSRHT, m = 8∏dᵢ", f"{sketched.seconds:.1f} s", outcome)

    first, second, (u, v) = gaussian(10**6, 16), gaussian(10**6, 16), gaussian(2, 10**6)
    # u ⊗ v is orthogonal to the design, so it is the optimal residual.
    u -= first @ np.linalg.lstsq(first, u)[0]
    best = rng.standard_normal((16, 16))

    def entries(i, j):
        return ((first[i] @ best) * second[j]).sum(axis=1) + u[i] * v[j]

    sampled = run(lambda: sq.kron_lstsq([first, second], entries, eps=0.1, rng=0))
    left, right = (np.linalg.cholesky(f.T @ f) for f in (first, second))
    ratio = np.hypot(1, norm(left.T @ (sampled.result.x - best) @ right) / (norm(u) * norm(v)))
    outcome = f"residual {ratio:.3f} × optimum, from {sampled.result.sketch_size:,} entries"
    row("Sampled, two 10⁶ × 16 factors, `eps=0.1`", f"{sampled.seconds:.2f} s", outcome)
