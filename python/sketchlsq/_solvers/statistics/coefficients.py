"""The coefficients of a regression, its rank, and which coefficients the data identifies."""

from typing import NamedTuple

from ..._bridge import Settings
from ..._input.problem import Design, Target
from ..._types import Array
from ..passes import OpenProblem
from ..precision import evenly_weighted, reconsidered
from .identification import basic_solution, unidentified
from .span import Span


class Coefficients(NamedTuple):
    #: For the first right-hand side. Of least norm, unless that would be visibly off the optimum.
    reported: Array
    #: The solutions that the residuals come from, and their residual norms.
    x: Array
    residual_norms: Array
    converged: bool
    span: Span
    is_unidentified: Array


def coefficients(design: Design, target: Target, rows: int, progress: bool) -> Coefficients:
    """`rows` is the number whose weight is not zero."""
    with OpenProblem(design, target, progress) as opened:
        triangle, solved = opened.solved(Settings())
        solved, dependence = reconsidered(design, target, Settings(), solved, triangle)
        x, norms, d, rank = solved.x, solved.residual_norms, len(solved.x), solved.rank or 0

        # Weights change neither the rank nor the null space, but heavy rows would blur both.
        is_unknown = None
        if design.weights is not None and rank < d:
            with OpenProblem(*(unweighted := evenly_weighted(design)), progress) as even:
                even_triangle, plain = even.solved(Settings())
                plain, _ = reconsidered(*unweighted, Settings(), plain, even_triangle)
                rank = max(rank, plain.rank or 0)
                is_unknown = unidentified(Span(even_triangle, d, rank, dependence), even)
        span = Span(triangle, d, rank, dependence)
        is_unknown = unidentified(span, opened) if is_unknown is None else is_unknown

        reported = x[:, 0]
        if 0 < span.rank < min(d, rows) and 1e-150 < norms[0] < 1e150:
            x, norms, distances = basic_solution(span, opened, x)
            reported = x[:, 0] if distances[0] > 1e-3 * norms[0] / rows**0.5 else reported
    return Coefficients(reported, x, norms, bool(solved.converged), span, is_unknown)
