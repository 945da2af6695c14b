"""Sketch-and-solve and row sampling, for either kind of design.

Both minimise ‖S(A·x − b)‖, where S is a tensor sketch or picks rows by leverage (Diao, Jayaram,
Song, Sun and Woodruff, *Optimal sketching for Kronecker product regression and low rank
approximation*, 2019). A sketch needs all of b, so its answer is checked against the exact optimum.
A sample reads only some entries of b, and cannot be checked.
"""

import math

import numpy as np

from .... import _bridge
from ...._bridge import Evidence, Precision, Settings, Solved
from ...._input.targets import MOST_EVALUATED, Targets
from ...._linalg.norms import nonzero
from ...._operators.tensor import TensorOperator
from ...._report import logger
from ...._types import Array
from ...verdict import certify_by_evidence
from ..dense import require_room
from ..design import Design
from ..exact.routes import by_projection
from .samplers import Draws, by_each_factor, by_khatri_rao_leverage, leverage_bytes, sample_size
from .small_problem import bytes_for, solve_sample, solve_sketch

#: Rows of a tensor sketch are products of random numbers, so they vary more than a plain sketch's.
_TENSOR_SPREAD = 1.5
#: Bytes of a sample beyond which "auto" looks for a smaller one.
_FAR_TOO_LARGE = 2.0**34


def _reserve(rows: int, design: Design) -> None:
    require_room(rows, design.unknowns, bytes_for(design, rows))


def _require_room_for_leverage(design: Design) -> None:
    try:
        _bridge.ensure_available(leverage_bytes(design.triangles))
    except MemoryError as error:
        raise MemoryError(
            f"sampling by leverage takes memory of order d³, and {design.width} columns are too "
            f"many for that: {error}"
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
    best, tolerances = design.exact(projection), projection.tolerances
    while size < limit and design.unknowns:
        # Sketch and solve.
        _reserve(size, design)
        operator = sketch(size, dims, rng=settings.seed) if isinstance(sketch, type) else sketch
        logger.info("sketch, as asked: %r", operator)
        rhs = operator @ b.reshape(n, b.shape[-1])
        small = solve_sketch(design, operator, rhs)
        x = design.solution(small.x)

        # Compare with the true optimum. If rounding x raises its residual, no larger sketch helps.
        fit = design.measure(x, projection)
        if not tolerances.attains(fit, design.measure(x, projection, Precision.Double).residuals):
            break
        ratio = tolerances.ratio(fit, best.residual_norms) + 1e-12
        keeps_rank = (small.rank or 0) >= min(best.rank or 0, design.unknowns)
        if keeps_rank and (eps is None or ratio <= 1 + eps):
            solved = Solved(
                fit.x,
                fit.residuals,
                best.rank,
                best.cond,
                method="sketch",
                route="sketch",
                sketch_size=size,
                iterations=small.iterations,
                seed=operator.seed,
            )
            evidence = Evidence.ResidualRatio(ratio * (best.residual_bound or math.inf))
            return certify_by_evidence(solved, evidence, eps)
        logger.info("that sketch lost rank or missed eps")
        size = 2 * size if may_grow else n + size
        limit = min(limit, n)
    logger.info("direct, since no smaller sketch serves")
    return best


def _ranks(design: Design) -> list[int]:
    return [basis.shape[1] for basis in design.bases()]


def is_sample_too_large(design: Design, eps: float) -> bool:
    """Whether method "sample" is out of reach. Wherever it can run, a seed must still get it."""
    size = sample_size(math.prod(_ranks(design)), eps)
    if size >= design.height:
        return design.height > MOST_EVALUATED
    needed = bytes_for(design, size)
    return needed > _FAR_TOO_LARGE or not _bridge.is_available(needed)


def sampled(design: Design, targets: Targets, settings: Settings, method: str) -> Solved:
    """`method` is "sample", or for a Khatri–Rao design "leverage"."""
    span = math.prod(_ranks(design))
    if method == "leverage":
        # A column of the product is zero if that of any factor is.
        span = min(span, int(np.all([r.any(axis=0) for r in design.triangles], axis=0).sum()))
    size = settings.sketch_size or sample_size(span, settings.eps or 1.0)
    _bridge.require_enough_rows(settings._replace(method="sketch"), design.unknowns)
    if span == 0:
        nothing = targets.at([np.zeros(min(1, *targets.dims), dtype=np.intp)] * len(targets.dims))
        x = design.solution(np.zeros((design.unknowns, nothing.shape[1])))
        # The design is zero, so every x is exact.
        return certify_by_evidence(Solved(x, None, 0), Evidence.Measured(0.0))
    if size >= design.height:
        return by_projection(design, targets.whole())

    _reserve(size, design)
    logger.info("%s, since only some entries of b are to be computed: %d rows", method, size)
    if method == "leverage":
        _require_room_for_leverage(design)
        draws = by_khatri_rao_leverage(design.q, design.triangles, size, settings.seed)
    else:
        draws = by_each_factor(design.bases(), size, settings.seed)
    picked, weights = _distinct(draws)
    is_frozen = _bridge.is_frozen(settings._replace(method="sketch"))
    small = solve_sample(design, picked, targets.at(picked), weights, is_frozen)

    # Without a gap there is no `cond`, and a sample of the proper size need not agree on the rank.
    (rank, cond), proper = design.rank_and_cond(), sample_size(span, 1.0)
    if (small.rank or 0) < min(rank, design.unknowns) and (cond is not None or size < proper):
        logger.info("that sample lost rank")
        larger = settings._replace(sketch_size=max(2 * size, proper))
        return sampled(design, targets, larger, method)
    solved = Solved(
        small.x,
        None,
        max(rank, small.rank or 0),
        cond,
        method=method,
        route=method,
        sketch_size=size,
        iterations=small.iterations,
        seed=settings.seed,
    )
    # The rest of b is unseen, so there is no finite bound.
    evidence = Evidence.ResidualRatio(math.inf) if small.converged else Evidence.Unknown()
    return certify_by_evidence(solved, evidence)


def _distinct(draws: Draws) -> tuple[list[Array], Array]:
    """The distinct rows in order, with the weights that make the sample unbiased."""
    # NumPy sorts short integers by radix, which is many times faster.
    keys = [index.astype(np.min_scalar_type(index.max())) for index in draws.indices]
    order = np.lexsort(keys[::-1])
    is_new = np.any([np.diff(key[order]) for key in keys], axis=0)
    starts = np.flatnonzero(np.r_[True, is_new])
    counts, first = np.diff(starts, append=len(order)), order[starts]
    weights = counts / (len(order) * nonzero(draws.chances[first]))
    return [index[first] for index in draws.indices], weights
