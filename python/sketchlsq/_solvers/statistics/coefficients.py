"""The coefficients of a regression, its rank, and which coefficients the data identifies."""

from typing import NamedTuple

import numpy as np

from ..._input.problem import Design, Target
from ..._types import Array
from ..passes import OpenProblem, evenly_weighted
from .prediction.row_space import RowSpace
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
    #: None at full rank.
    row_space: RowSpace | None


def coefficients(design: Design, target: Target, rows: int, progress: bool) -> Coefficients:
    """`rows` is the number whose weight is not zero."""
    with OpenProblem(design, target, progress) as opened:
        found, row_space = opened.identified(), None
        solved, span, is_unknown = found.solved, Span(found.span), np.array(found.is_unidentified)
        if found.even_span is not None:
            with OpenProblem(*evenly_weighted(design), progress) as even:
                row_space = RowSpace.of(even, Span(found.even_span), solved, is_unknown)
        elif (solved.rank or 0) < len(solved.x):
            row_space = RowSpace.of(opened, span, solved, is_unknown)

    norms = np.array(found.residual_norms)
    is_off = found.distances[0] > 1e-3 * norms[0] / rows**0.5
    reported = (found.x if is_off else solved.x)[:, 0]
    return Coefficients(
        reported, found.x, norms, bool(solved.converged), span, is_unknown, row_space
    )
