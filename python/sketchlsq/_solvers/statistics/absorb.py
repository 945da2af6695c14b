"""Fixed effects, removed before a regression.

The coefficients of x and the residuals are those of regressing M·y on M·x, where M projects onto
the complement of the effects' dummies (Frisch and Waugh, 1933; Lovell, 1963). The crate drops the
singletons and applies M. Singletons and degrees of freedom follow fixest.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ... import _bridge
from ..._bridge import SINGLE_ROUNDING, Rows
from ..._errors import ArgumentError
from ..._input.arrays import Nulls, as_array
from ..._input.checks import require_finite, require_labels
from ..._input.codes import coded
from ..._input.distinct import MISSING
from ..._input.groups import label_columns
from ..._input.observations import Absorbed, Observations, as_observations, cluster_columns
from ..._input.problem import Design, Storage
from ..._input.threads import get_num_threads
from ..._input.together import gathered_rows
from ..._linalg.norms import column_norms, nonzero
from ..._report import Reporter, warn
from ..._types import Array
from ..passes import rounded_columns
from ..solve import formed
from .seen import require_rows

#: The error of a projected column ÷ its norm about its mean, with a wide margin.
_PROJECTION_ERROR = 1e-12


class Projected(NamedTuple):
    data: Observations
    #: Marks the regressors that the effects explain by themselves.
    is_explained: Array


def without_effects(
    x: Any, y: Any, weights: Any, groups: Any, absorb: Any, progress: bool
) -> Projected:
    factors = label_columns(absorb, "absorb")
    if not factors:
        raise ArgumentError("absorb", "has no columns")
    clusters = cluster_columns(groups)
    given = {"x": x, "y": y, "weights": weights}
    given |= {f"absorb[{i}]": column for i, (_, column) in enumerate(factors)}
    given |= {f"groups[{i}]": column for i, column in enumerate(clusters)}
    x, y, weights, *labels = gathered_rows(given)
    data = as_observations(x, y, weights, None)
    if data.design.shape[1] == 0:
        raise ArgumentError("x", "has no columns, and there is no intercept with `absorb`")

    # 1. Check the rows of positive weight.
    design = formed(data.design) if data.design.storage is Storage.OPERATOR else data.design
    a, y, weights = as_array(design.a, "x", Nulls.AS_NAN), np.asarray(data.y), design.weights
    n, is_ignored = len(y), None
    if weights is not None:
        _bridge.check_weights(weights, 0)
        is_ignored = weights == 0
    seen = n if weights is None else int(np.count_nonzero(weights))
    require_rows(seen, data)
    require_finite(a, "x", is_ignored)
    require_finite(y, "y", is_ignored)
    levels = [_coded(column, "absorb", n, is_ignored) for column in labels[: len(factors)]]
    codes = [_coded(column, "groups", n, is_ignored)[0] for column in labels[len(factors) :]]

    # 2. Project them. Each column is known to its own rounding, and to the error of the projection.
    columns = [*np.hsplit(a, a.shape[1]), y[:, None]]
    with Reporter(progress, n) as reporter:
        left = _bridge.absorb(columns, levels, codes, weights, get_num_threads(), reporter)
    if left.failure:
        warn(
            "the solve for the absorbed effects did not converge, so the fit may be inaccurate. "
            + left.failure
        )
    whole, total, remaining = np.transpose(left.norms)
    noise = np.r_[_epsilons(a, left.rows, design), data.y_epsilon] * whole
    noise += _PROJECTION_ERROR * total
    a, y = left.columns[:, :-1], left.columns[:, -1]
    weights = None if weights is None else weights[left.rows]
    is_explained = _make_dependences_exact(a, weights, noise[:-1])

    # 3. What is left is an ordinary regression, with fewer degrees of freedom.
    absorbed = Absorbed(
        tuple((name, count) for (name, _), (count, _) in zip(factors, left.factors, strict=True)),
        seen - len(y),
        1 + sum(count - 1 for count, _ in left.factors),
        1 + sum(count - 1 for count, is_nested in left.factors if not is_nested),
        float(total[-1]) if total[-1] > noise[-1] else np.nan,
    )
    projected = data._replace(
        design=Design(a, weights, Storage.MEMORY, a.shape, a.dtype),
        y=y,
        codes=tuple(each.view(np.intp) for each in left.clusters),
        y_epsilon=2 * float(noise[-1] / nonzero(remaining)[-1]),
        absorbed=absorbed,
    )
    return Projected(projected, is_explained)


def _coded(labels: Any, name: str, n: int, is_ignored: Array | None) -> tuple[Array, int]:
    """The codes as the extension takes them, and the number of labels."""
    codes, distinct = coded(labels, name)
    if len(codes) != n:
        raise ArgumentError(name, f"has {len(codes)} labels, but x has {n} rows")
    is_missing = codes == MISSING
    require_labels(is_missing if is_ignored is None else is_missing & ~is_ignored, name)
    return np.ascontiguousarray(codes, np.intp).view(np.uintp), len(distinct)


def _epsilons(a: Array, rows: Array, given: Design) -> Array:
    """The most that rounding has moved each column of `a`, in these `rows`, over its norm."""
    d, is_rounded = a.shape[1], np.zeros(a.shape[1], bool)
    is_single = np.ones(d, bool) if given.dtype == np.float32 else given.is_single
    if is_single is not None:
        a = a[rows].astype(float, copy=False)
        design = Design(a, None, Storage.MEMORY, a.shape, a.dtype, is_single=is_single)
        is_rounded = rounded_columns(design)
    return np.where(is_rounded, SINGLE_ROUNDING, 2.0**-51)


def _make_dependences_exact(a: Array, weights: Array | None, noise: Array) -> Array:
    """Removes the errors, of norm up to `noise`, that make dependent columns of `a` seem not to be.

    Marks the columns that were nothing else.
    """
    threads, d, units = get_num_threads(), a.shape[1], nonzero(noise)
    triangle = _bridge.compress(Rows(a, np.empty((len(a), 0)), weights), threads, None)
    r, order, rank = _bridge.pivoted_at_levels(triangle / units, [1.0] * d, threads)
    is_explained = np.zeros(d, bool)
    if rank == d:
        return is_explained

    # A column takes part in a dependence only if the errors cannot explain its multiple.
    kept, dependent = np.split(np.array(order), [rank])
    inverse = linalg.solve_triangular(r[:rank, :rank], np.eye(rank)) if rank else np.eye(0)
    multiples = inverse @ r[:rank, rank:]
    multiples[
        np.abs(multiples) <= np.outer(column_norms(inverse.T), 1 + column_norms(multiples))
    ] = 0
    a[:, dependent] = a[:, kept] @ (multiples / units[kept, None] * units[dependent])
    is_explained[dependent] = ~multiples.any(axis=0)
    return is_explained
