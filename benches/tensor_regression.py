"""Tensor regression at real sizes, against what its users would write."""

import functools
from unittest import mock

import cp_als
import numpy as np
import sketchlsq as sq
from designs import splines
from measure import gaussian, header, race, rng, row, run
from numpy.linalg import norm, pinv
from scipy import linalg, sparse
from scipy.sparse.linalg import splu
from sketchlsq._solvers.tensor.exact import routes


def sparse_normal_equations(basis, b, seen, ridge, penalty=None):
    design = functools.reduce(lambda a, b: sparse.kron(a, b, "csr"), [basis] * b.ndim)[seen.ravel()]
    gram = design.T @ design + ridge * sparse.eye_array(design.shape[1])
    if penalty is not None:
        gram += functools.reduce(sparse.kronsum, [penalty.T @ penalty] * b.ndim)
    # The matrix is positive definite, so SuperLU may keep to the diagonal.
    factor = splu(gram.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    return factor.solve(design.T @ b[seen])


def surface(n, count, axes=2, ridge=1e-6, mask="a round hole", is_penalised=False):
    basis, grid = splines(n, count), np.indices((n,) * axes) / n - 0.5
    b = np.sin(9 * grid[0]) * np.cos(7 * grid[-1]) + rng.standard_normal(grid[0].shape) / 10
    seen = norm(grid, axis=0) > 0.25 if mask == "a round hole" else rng.random(b.shape) < 0.4

    second = sparse.csr_array(np.diff(np.eye(count), 2, axis=0)) if is_penalised else None

    def ours():
        penalty = [second] * axes if is_penalised else None
        return sq.kron_lstsq([basis] * axes, b, weights=seen, ridge=ridge, penalty=penalty)

    # With neither a ridge nor a penalty the peer's matrix is singular.
    least = ridge if is_penalised else ridge or 1e-6
    peer = functools.partial(sparse_normal_equations, basis, b, seen, least, second)
    theirs, time = race(peer, ours, repeats=1, rounds=2)
    fit, power = ours(), "²³"[axes - 2]
    outcome = (
        f"x within {norm(fit.x.ravel() - peer()) / norm(fit.x):.0e}"
        if ridge or is_penalised
        else f"rank {fit.rank}"
    )
    term = "second differences" if is_penalised else f"ridge {ridge:g}"
    name = f"B-splines, {n}{power} grid, {count}{power} knots, {mask}, {term}"
    row(
        name,
        "sparse normal equations",
        f"{time:.3f} s",
        f"{theirs / time:.1f}×",
        f"converged={fit.converged}, {outcome}",
    )


def sampled_kronecker():
    first, second, best = gaussian(4096, 48), gaussian(4096, 48), gaussian(48, 48)
    left = first @ best

    def entries(i, j):
        return np.einsum("ik,ik->i", left[i], second[j]) + 30 * np.sin(0.7 * i * j)

    def everything():
        return left @ second.T + 30 * np.sin(0.7 * np.outer(np.arange(4096), np.arange(4096)))

    def ours():
        return sq.kron_lstsq([first, second], entries, eps=0.1, rng=0)

    theirs, time = race(lambda: pinv(first) @ everything() @ pinv(second).T, ours)
    b, sampled = everything(), run(ours, 1)
    optimum = norm(b - first @ (pinv(first) @ b @ pinv(second).T) @ second.T)
    ratio = norm(b - first @ sampled.result.x @ second.T) / optimum
    outcome = f"residual {ratio:.3f} × optimum, {sampled.megabytes:.0f} MB"
    row(
        "Sampled Kronecker, two 4096 × 48, `eps=0.1`",
        "all of `b`, and `pinv`",
        f"{time:.3f} s",
        f"{theirs / time:.1f}×",
        outcome,
    )


def whole_kronecker():
    first, second, b = gaussian(8192, 64), gaussian(8192, 64), gaussian(8192, 8192)
    calls = lambda: pinv(first) @ b @ pinv(second).T, lambda: sq.kron_lstsq([first, second], b)
    theirs, time = race(*calls)
    row("Exact Kronecker, two 8192 × 64", "`pinv`", f"{time:.3f} s", f"{theirs / time:.2f}×", "")
    options = {"sketch": "srht", "sketch_size": 8 * 64**2, "rng": 0}
    found = run(functools.partial(sq.kron_lstsq, [first, second], b, **options), 2)
    row(
        'The same, `sketch="srht"`, m = 8∏dᵢ',
        "`pinv`",
        f"{found.seconds:.2f} s",
        f"{theirs / found.seconds:.2f}×",
        f"residual {found.result.residual_bound:.3f} × optimum, {found.megabytes:.0f} MB",
    )


def crate_or_blas():
    """The two copies of the exact route, on each side of the sizes at which Python changes over."""
    header("Exact Kronecker factors", "The crate", "Speed-up over NumPy's BLAS")
    for shapes in (
        [(30, 4), (20, 3)],
        [(2048, 64)] * 2,
        [(8192, 64)] * 2,
        [(200_000, 16), (50, 5)],
    ):
        factors, b = [gaussian(*shape) for shape in shapes], gaussian(*(n for n, _ in shapes))

        def solve(limit, factors=factors, b=b):
            with mock.patch.multiple(routes, _CRATE_ENTRIES=limit, _CRATE_WORK=limit):
                return sq.kron_lstsq(factors, b)

        crate, blas = race(lambda: solve(np.inf), lambda: solve(0))
        row(
            " and ".join(f"{n:,} × {d}" for n, d in shapes),
            f"{crate:.2g} s",
            f"{blas / crate:.2f}×",
        )


def exact_khatri_rao(n, axes, rank):
    factors, b = [gaussian(n, rank) for _ in range(axes)], rng.standard_normal((n,) * axes + (64,))

    def solved(products):
        gram = functools.reduce(np.multiply, [f.T @ f for f in factors])
        return np.linalg.solve(gram, products)

    def by_product():
        return solved(functools.reduce(linalg.khatri_rao, factors).T @ b.reshape(-1, 64))

    def by_modes():
        products = (factors[0].T @ b.reshape(n, -1)).reshape(rank, *b.shape[1:])
        for factor in factors[1:]:
            products = np.einsum("ri...,ir->r...", products, factor)
        return solved(products)

    calls = by_product, by_modes, lambda: sq.khatri_rao_lstsq(factors, b)
    *theirs, time = race(*calls, repeats=20 if axes == 2 else 3)
    error = norm(calls[2]().x - by_product()) / norm(by_product())
    name = f"Exact Khatri–Rao, {n}{'²³'[axes - 2]} at rank {rank}, 64 right-hand sides"
    row(
        name,
        "MTTKRP, normal equations",
        f"{time:.4f} s",
        f"{min(theirs) / time:.2f}×",
        f"x within {error:.0e}",
    )


def sampled_khatri_rao(axes, rank):
    factors, best = [gaussian(2000, rank) for _ in range(axes)], rng.standard_normal(rank)
    # This outer product is orthogonal to the design, so it is the optimal residual.
    noise = list(gaussian(axes, 2000))
    noise[0] = 5 * (noise[0] - factors[0] @ np.linalg.lstsq(factors[0], noise[0])[0])

    def entries(*index):
        rows = np.prod([f[i] for f, i in zip(factors, index, strict=True)], axis=0)
        return rows @ best + np.prod([u[i] for u, i in zip(noise, index, strict=True)], axis=0)

    found = run(lambda: sq.khatri_rao_lstsq(factors, entries, eps=0.1, method="leverage", rng=0))
    error, gram = found.result.x - best, np.prod([f.T @ f for f in factors], axis=0)
    ratio = np.sqrt(1 + error @ gram @ error / np.prod(norm(noise, axis=1) ** 2))
    outcome = f"residual {ratio:.3f} × optimum, from {found.result.sketch_size:,} entries"
    row(
        f"Khatri–Rao by leverage, {axes} factors 2000 × {rank}, `eps=0.1`",
        "",
        f"{found.seconds:.3f} s",
        "",
        outcome,
    )


def trillion_rows():
    first, second, (u, v) = gaussian(10**6, 16), gaussian(10**6, 16), gaussian(2, 10**6)
    u -= first @ np.linalg.lstsq(first, u)[0]
    best = gaussian(16, 16)

    def entries(i, j):
        return ((first[i] @ best) * second[j]).sum(axis=1) + u[i] * v[j]

    found = run(lambda: sq.kron_lstsq([first, second], entries, eps=0.1, rng=0))
    left, right = (np.linalg.cholesky(f.T @ f) for f in (first, second))
    ratio = np.hypot(1, norm(left.T @ (found.result.x - best) @ right) / (norm(u) * norm(v)))
    outcome = f"residual {ratio:.3f} × optimum, from {found.result.sketch_size:,} entries"
    row("Sampled Kronecker, two 10⁶ × 16, `eps=0.1`", "", f"{found.seconds:.2f} s", "", outcome)


def tensor_regression():
    header("Problem", "Peer", "Time", "Speed-up", "Outcome")

    surface(1024, 100)
    surface(1024, 100, ridge=0)
    surface(1024, 100, mask="60% missing")
    surface(1024, 100, ridge=0, is_penalised=True)

    surface(64, 16, axes=3, ridge=0, is_penalised=True)
    sampled_kronecker()
    trillion_rows()
    whole_kronecker()
    exact_khatri_rao(200, 2, 20)
    exact_khatri_rao(100, 3, 30)

    sampled_khatri_rao(4, 25)
    print()
    cp_als.main()
