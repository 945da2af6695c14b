"""Which coefficients the data cannot tell apart: those that some null vector z of A changes.

A column's part in a dependence can be tiny, as that of a duration beside a start and an end. So z
is refined against A in doubled precision, and an entry counts if ‖A·z‖ and rounding cannot explain
it.
"""

from collections.abc import Iterable

import numpy as np

from ..._bridge import Pass, Read, Request, Residual, Rows
from ..._linalg.norms import column_norms
from ..._types import Array
from ..passes import OpenProblem
from .span import Span

#: The null vectors that are examined. If there are more, these are random sums of them all.
_MOST = 4
#: A |zⱼ| ÷ ‖z‖ that is large, and one that a triangle alone cannot show.
_LARGE, _UNSEEN = 1e-5, 1e-11


class _NullGradient(Pass):
    """−AᵀA·z in doubled precision, and ‖A·z‖²."""

    def __init__(self, z: Array) -> None:
        self._read, self._count = Read(Request.Gradient(z, Residual.Compensated)), z.shape[1]

    def answer(self, rows: Rows, threads: int) -> Array:
        return self._read.answer(rows._replace(b=np.zeros((len(rows.b), self._count))), threads)

    def merge(self, cols: int, answers: Iterable[Array], threads: int) -> Array:
        return self._read.merge(cols, answers, threads)


def basic_solution(span: Span, opened: OpenProblem, x: Array) -> tuple[Array, Array, Array]:
    """The solution that is zero on the dependent columns, its residual norms, and ‖A·(that − `x`)‖.

    The one of least norm may give up a little of the fit, which a sandwich would take for signal.
    """
    d, norms = len(x), span.column_norms[:, None]
    x = x - span.null_vectors((x * norms)[span.dependent])[0] / norms
    distances = np.zeros(x.shape[1])
    for _ in range(2):
        sums = opened.run(Read(Request.Gradient(x, Residual.Compensated)))
        step = span.inverse.T @ ((sums[:d] + sums[d + 1 :]) / norms)
        x, distances = x + span.inverse @ step / norms, distances + column_norms(step)
    return x, np.sqrt(sums[d]), distances


def unidentified(span: Span, opened: OpenProblem | None) -> Array:
    """Marks those coefficients. Without `opened`, only the triangle is used."""
    d = len(span.column_norms)
    if span.rank == d:
        return np.zeros(d, bool)
    nullity, rng = d - span.rank, np.random.default_rng(0)
    weights = np.eye(nullity) if nullity <= _MOST else rng.uniform(1, 2, (nullity, _MOST))
    z, null_residuals = span.null_vectors(weights)
    sizes = column_norms(z)

    if opened is not None:
        sums = opened.run(_NullGradient(z / span.column_norms[:, None]))
        in_range = span.inverse.T @ ((sums[:d] + sums[d + 1 :]) / span.column_norms[:, None])
        z = z + span.inverse @ in_range
        null_residuals = np.sqrt(np.abs(sums[d] - (in_range**2).sum(axis=0)))

    # A change of norm e in A·z moves entry j by at most e times the norm of row j of R⁻¹.
    doubt = np.outer(column_norms(span.inverse.T), 4 * null_residuals + 2.0**-51 * sizes)
    doubt = np.maximum(doubt, _UNSEEN * sizes * (opened is None))
    marked = (np.abs(z) > doubt).any(axis=1)
    marked[span.dependent] = True

    # Among ill-conditioned columns that bound is wide. A large entry within it counts too, unless
    # the dependence holds as well without those columns.
    large = (np.abs(z) > _LARGE * sizes).any(axis=1)
    if (large & ~marked).any():
        left = span.null_residuals_within(marked, weights)
        marked |= large & (left > 2 * null_residuals + 1e-14 * sizes).any()
    return np.asarray(marked)
