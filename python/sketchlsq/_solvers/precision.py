"""Gives each column of A its own precision, in the decision on the rank.

The crate knows one precision for all of A. For a frame that mixes float32 with other columns that
is float64, in which a dependence among the float32 columns seems real. Its σᵢ/σ₁ is about 1e-8, so
the condition number shows it. The dependence is then made exact in the triangle of [A b], and that
small problem is solved again.
"""

import numpy as np

from .. import _bridge
from .._bridge import TRIANGLE_EPSILON, Rows, Settings, Solved
from .._input.kinds import FLOAT32, is_dask, is_sparse
from .._input.problem import NO_TARGET, Design, Storage, Target, as_target
from .._linalg.norms import column_norms
from .._linalg.rounded_columns import (
    SINGLE_ROUNDING,
    Dependence,
    are_whole_numbers,
    find_dependence,
)
from .._report import logger
from .._sources.memory import MemorySource
from .._sources.opening import open_source
from .._threads import get_num_threads
from .._types import Array

#: Rows whose entries are examined at once.
_BLOCK = 4096


def may_hide_a_dependence(solved: Solved, settings: Settings) -> bool:
    """A penalty or `rcond` settles the small directions by itself."""
    is_settled = settings.ridge > 0 or settings.ridges is not None or settings.rcond is not None
    return not is_settled and (solved.cond or 0) * SINGLE_ROUNDING > 0.01


def rounded_columns(design: Design) -> Array:
    """Marks the float32 columns, except those in memory that hold only whole numbers."""
    assert design.is_single is not None
    is_exact = np.full(design.shape[1], design.storage is Storage.MEMORY)
    if design.storage is Storage.MEMORY and is_sparse(design.a):
        is_exact[design.a.indices[~are_whole_numbers(design.a.data[None])]] = False
    elif design.storage is Storage.MEMORY:
        for start in range(0, design.shape[0], _BLOCK):
            (columns,) = np.nonzero(is_exact & design.is_single)
            is_exact[columns] = are_whole_numbers(design.a[start : start + _BLOCK, columns])
    return np.pad(design.is_single & ~is_exact, (0, int(design.intercept)))


def evenly_weighted(design: Design) -> tuple[Design, Target]:
    """With 1 for each weight that is not zero, and no right-hand sides."""
    is_seen = (design.weights if is_dask(design.weights) else np.asarray(design.weights)) > 0
    return design._replace(weights=1.0 * is_seen), as_target(NO_TARGET, design)


def _triangle(design: Design, target: Target) -> Array:
    return _bridge.compress(open_source(design, target)[0], get_num_threads(), None)


def reconsidered(
    design: Design,
    target: Target,
    settings: Settings,
    solved: Solved,
    triangle: Array | None = None,
) -> tuple[Solved, Dependence | None]:
    """`solved`, or a solution at the rank that the columns' own precisions give.

    A design that is all float32 may have marks too. Its rank can then rise as well as fall.
    """
    d, is_all_single = len(solved.x), design.dtype == FLOAT32
    is_in_doubt = may_hide_a_dependence(solved, settings) or (is_all_single and solved.rank != d)
    if design.is_single is None or design.shape[0] < d or not is_in_doubt:
        return solved, None

    # A heavy row makes columns look alike, but its rounding errors stay in that row.
    triangle = even = _triangle(design, target) if triangle is None else triangle
    if design.weights is not None:
        even = _triangle(*evenly_weighted(design))
    found = find_dependence(even[:, :d], rounded_columns(design))

    rank = len(found.kept)
    if rank == solved.rank or (rank > (solved.rank or 0) and not is_all_single):
        return solved, None
    again = solved_again(triangle, found, settings, design.shape[0], design.intercept)
    # Stiff weights can hide rank from a triangle. The first solve has allowed for that.
    again = again if again.rank == rank else solved
    again.rank = rank
    return again, found


def solved_again(
    triangle: Array, found: Dependence, settings: Settings, rows: int, intercept: bool = False
) -> Solved:
    """The `triangle` of [A b] stands for this many `rows`."""
    logger.info(f"with each column at its own precision, the rank is {len(found.kept)}")
    d = len(found.kept) + len(found.dependent)
    plain = Settings(precision=settings.precision, bounds=settings.bounds)
    solved = solve_triangle(found.made_exact(triangle), d, plain, rows, intercept)
    solved.residual_norms = column_norms(triangle[:, d:] - triangle[:, :d] @ solved.x)
    return solved


def solve_triangle(
    triangle: Array, d: int, settings: Settings, rows: int, intercept: bool = False
) -> Solved:
    source = MemorySource(Rows(triangle[:, :d], triangle[:, d:]), TRIANGLE_EPSILON, rows)
    source.profile = source.profile._replace(intercept=intercept)
    return _bridge.solve(source, settings._replace(method="direct"), get_num_threads(), None)


def reconsidered_stream(
    solved: Solved, is_single: Array | None, settings: Settings, rows: int, intercept: bool = False
) -> Solved:
    """The rows are gone, so the triangle comes from the solve's own factor."""
    if is_single is None or solved.r_factor is None or not may_hide_a_dependence(solved, settings):
        return solved
    if settings.bounds is not None or rows < len(solved.x):
        return solved
    r = solved.r_factor.to_array()
    found = find_dependence(r, np.pad(is_single, (0, int(intercept))))
    if len(found.kept) >= (solved.rank or 0):
        return solved
    is_sketched = solved.residual_norms is None
    last = np.r_[
        np.zeros(len(r)), np.zeros(solved.x.shape[1]) if is_sketched else solved.residual_norms
    ]
    again = solved_again(
        np.vstack([np.c_[r, r @ solved.x], last]), found, settings, rows, intercept
    )
    solved.x, solved.rank, solved.cond = again.x, again.rank, again.cond
    solved.residual_norms = None if is_sketched else again.residual_norms
    return solved
