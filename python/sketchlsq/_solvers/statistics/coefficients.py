"""The coefficients of a regression, its rank, and which coefficients the data identifies."""

from typing import NamedTuple

from ..._input.problem import Design, Target
from ..._types import Array
from ..passes import OpenProblem, evenly_weighted
from .identification import basic_solution, unidentified
from .prediction.row_space import RowSpace
from .span import Span, independent_first


class Coefficients(NamedTuple):
    #: For the first right-hand side. Of least norm, unless that would be visibly off the optimum.
    reported: Array
    #: The solutions that the residuals come from, and their residual norms.
    x: Array
    residual_norms: Array
    converged: bool
    span: Span
    is_unidentified: Array
    #: None at full rank.
    row_space: RowSpace | None


def coefficients(design: Design, target: Target, rows: int, progress: bool) -> Coefficients:
    """`rows` is the number whose weight is not zero."""
    with OpenProblem(design, target, progress) as opened:
        triangle, solved = opened.solved()
        x, norms, d, rank = solved.x, solved.residual_norms, len(solved.x), solved.rank or 0

        # Weights change neither the rank nor the null space, but heavy rows would blur both.
        row_space: RowSpace | None
        if design.weights is not None and rank < d:
            with OpenProblem(*evenly_weighted(design), progress) as even:
                order = independent_first(even_triangle := even.triangle(), solved)
                even_span = Span(even_triangle, d, rank, order)
                is_unknown = unidentified(even_span, even)
                row_space = RowSpace.of(even, even_span, solved, is_unknown)
            span = Span(triangle, d, rank, order)
        else:
            span = Span(triangle, d, rank, independent_first(triangle, solved))
            is_unknown = unidentified(span, opened)
            row_space = RowSpace.of(opened, span, solved, is_unknown) if rank < d else None

        reported = x[:, 0]
        if span.is_resolved and 0 < span.rank < min(d, rows) and 1e-150 < norms[0] < 1e150:
            x, norms, distances = basic_solution(span, opened, x)
            reported = x[:, 0] if distances[0] > 1e-3 * norms[0] / rows**0.5 else reported
    return Coefficients(reported, x, norms, bool(solved.converged), span, is_unknown, row_space)
