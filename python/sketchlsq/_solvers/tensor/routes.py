"""The exact, sketched and sampled routes, for either kind of design.

Sketching and sampling follow Diao, Jayaram, Song, Sun and Woodruff, *Optimal sketching for
Kronecker product regression and low rank approximation*.
"""

import math

import numpy as np

from ... import _bridge
from ..._bridge import Settings, Solved
from ..._input.targets import Targets
from ..._linalg.modes import project
from ..._linalg.norms import norms
from ..._operators.tensor import TensorOperator
from ..._report import logger
from ..._types import Array
from .dense import solve_dense
from .designs import Design, Fit

#: Rows of a tensor sketch are products of random numbers, so they vary more than a plain sketch's.
_TENSOR_SPREAD = 1.5


class _Projection:
    """`b` in the design's bases, from which any candidate's objective follows cheaply."""

    def __init__(self, design: Design, b: Array) -> None:
        core, self._outside = project(design.bases, b)
        self._design, self._core = design, core.reshape(math.prod(core.shape[:-1]), b.shape[-1])
        self.best = design.solve_core(self._core)
        self.optimum = self.residual_norms(self.best.z)
        self.rounding = 1e-13 * np.hypot(self._outside, norms(self._core))

    def residual_norms(self, z: Array) -> Array:
        inside = norms(self._core - self._design.times_core(z))
        penalty = math.sqrt(self._design.small.ridge) * norms(z)
        return np.asarray(np.hypot(np.hypot(self._outside, inside), penalty))

    def solved(self) -> Solved:
        z, rank, cond = self.best
        return Solved(self._design.solution(z), self.optimum, rank, cond, 1.0, None, True)


def exact(design: Design, b: Array) -> Solved:
    logger.info("direct, since one read of b gives the exact solution from the factors")
    return _Projection(design, b).solved()


def _reserve(rows: int, design: Design) -> None:
    """Fail before anything is drawn or allocated, if the small problem will not fit."""
    try:
        _bridge.ensure_available(24.0 * rows * (design.unknowns + 8) + 40.0 * design.unknowns**2)
    except MemoryError as error:
        raise MemoryError(
            f"the small problem would be {rows} x {design.unknowns}: {error}; "
            "use a larger eps or a smaller sketch_size, or method='direct' if b is in memory"
        ) from None


def _solve_small(design: Design, a: Array, b: Array, weights: Array | None = None) -> Fit:
    b = b.astype(np.promote_types(b.dtype, np.float64), copy=False)
    solved = solve_dense(a, b, design.small, design.epsilon, weights)
    return Fit(solved.x, solved.rank, solved.cond)


def sketched(
    design: Design, b: Array, sketch: TensorOperator | type[TensorOperator], settings: Settings
) -> Solved:
    """A sketch that misses `eps` is doubled if we sized it, and else gives way to `exact`."""
    dims, eps, size = b.shape[:-1], settings.eps, settings.sketch_size
    n, may_grow = math.prod(dims), size is None and isinstance(sketch, type)
    if isinstance(sketch, TensorOperator):
        size = sketch.shape[0]
    elif size is None:
        size = math.ceil(
            _TENSOR_SPREAD * _bridge.one_shot_size("srht", design.unknowns, eps or 1.0)
        )
    _bridge.require_enough_rows(settings._replace(method="sketch"), design.unknowns)
    limit = n // 2 if may_grow else n if isinstance(sketch, type) else math.inf
    if size < limit:
        _reserve(size, design)

    projection = _Projection(design, b)
    while size < limit and design.unknowns:
        # Sketch and solve.
        _reserve(size, design)
        operator = sketch(size, dims, rng=settings.seed) if isinstance(sketch, type) else sketch
        logger.info("sketch, as asked: %r", operator)
        flat = b.reshape(n, b.shape[-1])
        z, rank, _ = _solve_small(design, design.sketched(operator), operator @ flat)

        # Compare with the true optimum.
        residuals, optimum = projection.residual_norms(z), projection.optimum
        imperfect = residuals > optimum + projection.rounding
        with np.errstate(divide="ignore"):
            ratio = float(np.max(residuals[imperfect] / optimum[imperfect], initial=1.0)) + 1e-12
        _, full_rank, cond = projection.best
        if (rank or 0) >= min(full_rank or 0, design.unknowns) and (
            eps is None or ratio <= 1 + eps
        ):
            x, met = design.solution(z), None if eps is None else True
            return Solved(
                x, residuals, full_rank, cond, ratio, None, met, "sketch", size, 0, operator.seed
            )
        logger.info("that sketch lost rank or missed eps")
        size = 2 * size if may_grow else n + size
        limit = min(limit, n)
    logger.info("direct, since no smaller sketch serves")
    return projection.solved()


def sample_size(rank: int, eps: float) -> int:
    """Rows that meet `eps` for any b, for bases whose product has this rank.

    Sampling by leverage leaves an expected excess of rank/m in the squared residual, and Markov's
    inequality does the rest. The logarithmic term makes sure that every direction is seen.
    """
    return math.ceil(rank * (2 * math.log(rank + 1) + 6 + 8 / (eps * (2 + eps))))


def sampled(design: Design, targets: Targets, settings: Settings) -> Solved:
    ranks = [basis.shape[1] for basis in design.bases]
    size = settings.sketch_size or sample_size(math.prod(ranks), settings.eps or 1.0)
    _bridge.require_enough_rows(settings._replace(method="sketch"), design.unknowns)
    if 0 in ranks:
        nothing = targets.at([np.zeros(min(1, *targets.dims), dtype=np.intp)] * len(ranks))
        x = design.solution(np.zeros((design.unknowns, nothing.shape[1])))
        return Solved(x, None, 0, None, 1.0, None, True)
    if size >= math.prod(targets.dims):
        return exact(design, targets.whole())
    _reserve(size, design)
    logger.info(
        "sample, since only some entries of b are to be computed: %d rows by leverage", size
    )

    # A row's leverage score is the product of its factors', so each index is drawn on its own.
    # Raw bits, because NumPy promises a stable stream for those but not for its distributions.
    bits, indices, chances = np.random.PCG64(settings.seed), [], np.ones(size)
    for basis in design.bases:
        leverage = np.einsum("ij,ij->i", basis.conj(), basis).real
        edges = np.cumsum(leverage)
        uniform = (np.asarray(bits.random_raw(size)) >> np.uint64(11)) * 2.0**-53
        indices.append(np.searchsorted(edges, uniform * edges[-1], side="right"))
        chances *= leverage[indices[-1]] / edges[-1]

    # Solve on the distinct rows, weighted to be unbiased.
    distinct, first, counts = np.unique(indices, axis=1, return_index=True, return_counts=True)
    weights, picked = counts / (size * chances[first]), list(distinct)
    z, rank, _ = _solve_small(design, design.rows(picked), targets.at(picked), weights)
    _, full_rank, cond = design.solve_core(np.zeros((math.prod(ranks), 0)))
    if (rank or 0) < min(full_rank or 0, design.unknowns):
        logger.info("that sample lost rank")
        larger = max(2 * size, sample_size(math.prod(ranks), 1.0))
        return sampled(design, targets, settings._replace(sketch_size=larger))
    x = design.solution(z)
    return Solved(x, None, full_rank, cond, None, None, None, "sample", size, 0, settings.seed)
