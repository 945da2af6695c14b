"""The exact, sketched and sampled routes, for either kind of design.

Sketching and sampling follow Diao, Jayaram, Song, Sun and Woodruff, *Optimal sketching for
Kronecker product regression and low rank approximation*.
"""

import math

import numpy as np

from ... import _bridge
from ..._bridge import Precision, Settings, Solved
from ..._input.targets import Targets
from ..._operators.tensor import TensorOperator
from ..._report import logger
from ..._types import Array
from .dense import solve_dense
from .designs import Design

#: Rows of a tensor sketch are products of random numbers, so they vary more than a plain sketch's.
_TENSOR_SPREAD = 1.5


def exact(design: Design, b: Array) -> Solved:
    logger.info("direct, since one read of b gives the exact solution from the factors")
    return design.exact(design.project(b))


def _reserve(rows: int, design: Design) -> None:
    """Fail before anything is drawn or allocated, if the small problem will not fit."""
    try:
        _bridge.ensure_available(24.0 * rows * (design.unknowns + 8) + 40.0 * design.unknowns**2)
    except MemoryError as error:
        raise MemoryError(
            f"the small problem would be {rows} x {design.unknowns}: {error}; "
            "use a larger eps or a smaller sketch_size, or method='direct' if b is in memory"
        ) from None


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

    projection = design.project(b)
    best, judge = design.exact(projection), projection.judge
    while size < limit and design.unknowns:
        # Sketch and solve.
        _reserve(size, design)
        operator = sketch(size, dims, rng=settings.seed) if isinstance(sketch, type) else sketch
        logger.info("sketch, as asked: %r", operator)
        rhs = operator @ b.reshape(n, b.shape[-1])
        small = solve_dense(design.sketched(operator), rhs, design.small, design.small_epsilon)
        x = design.solution(small.x)

        # Compare with the true optimum. If x cannot hold its own fit, no larger sketch will help.
        fit = design.measure(x, projection)
        if judge.is_spoilt(fit, design.measure(x, projection, Precision.Double).residuals):
            break
        ratio = (judge.bound(fit.residuals, best.residual_norms) or math.inf) + 1e-12
        keeps_rank = (small.rank or 0) >= min(best.rank or 0, design.unknowns)
        if keeps_rank and (eps is None or ratio <= 1 + eps):
            return Solved(
                fit.x,
                fit.residuals,
                best.rank,
                best.cond,
                residual_bound=best.residual_bound and ratio * best.residual_bound,
                converged=None if eps is None else True,
                method="sketch",
                route="sketch",
                sketch_size=size,
                seed=operator.seed,
            )
        logger.info("that sketch lost rank or missed eps")
        size = 2 * size if may_grow else n + size
        limit = min(limit, n)
    logger.info("direct, since no smaller sketch serves")
    return best


def sample_size(rank: int, eps: float) -> int:
    """Rows that meet `eps` for any b, for bases whose product has this rank.

    Sampling by leverage leaves an expected excess of rank/m in the squared residual, and Markov's
    inequality does the rest. The logarithmic term makes sure that every direction is seen.
    """
    return math.ceil(rank * (2 * math.log(rank + 1) + 6 + 8 / (eps * (2 + eps))))


def sampled(design: Design, targets: Targets, settings: Settings) -> Solved:
    bases = design.bases()
    ranks = [basis.shape[1] for basis in bases]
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
    for basis in bases:
        leverage = np.einsum("ij,ij->i", basis.conj(), basis).real
        edges = np.cumsum(leverage)
        uniform = (np.asarray(bits.random_raw(size)) >> np.uint64(11)) * 2.0**-53
        indices.append(np.searchsorted(edges, uniform * edges[-1], side="right"))
        chances *= leverage[indices[-1]] / edges[-1]

    # Solve on the distinct rows, weighted to be unbiased.
    distinct, first, counts = np.unique(indices, axis=1, return_index=True, return_counts=True)
    weights, picked = counts / (size * chances[first]), list(distinct)
    small = design.solve_sample(picked, targets.at(picked), weights)

    # Without a gap there is no `cond`, and a sample of the proper size need not agree on the rank.
    rank, cond = design.rank_and_cond()
    if (small.rank or 0) < min(rank, design.unknowns) and (
        cond is not None or size < sample_size(math.prod(ranks), 1.0)
    ):
        logger.info("that sample lost rank")
        larger = max(2 * size, sample_size(math.prod(ranks), 1.0))
        return sampled(design, targets, settings._replace(sketch_size=larger))
    return Solved(
        small.x,
        None,
        max(rank, small.rank or 0),
        cond,
        converged=None if small.converged else False,
        method="sample",
        route="sample",
        sketch_size=size,
        seed=settings.seed,
    )
