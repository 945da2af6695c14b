"""Fixed effects, removed before a regression.

The coefficients of x and the residuals are those of regressing M·y on M·x, where M projects onto
the complement of the effects' dummies (Frisch and Waugh, 1933; Lovell, 1963). The sparse solver
applies M to all the columns together. Singletons and degrees of freedom follow fixest.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ... import _bridge
from ..._bridge import SINGLE_ROUNDING, Rows, Settings
from ..._errors import ArgumentError
from ..._input.arrays import Nulls, as_array
from ..._input.checks import require_finite, require_labels
from ..._input.codes import coded
from ..._input.distinct import MISSING, renumbered
from ..._input.groups import label_columns
from ..._input.observations import Absorbed, Observations, as_observations
from ..._input.problem import Design, Storage
from ..._input.sparse import compressed
from ..._input.threads import get_num_threads
from ..._input.together import gathered_rows
from ..._linalg.norms import column_norms, nonzero
from ..._report import warn
from ..._types import Array
from ..passes import rounded_columns
from ..solve import formed, solve_source
from .seen import require_rows, seen_in_block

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
    clusters = [] if groups is None else [column for _, column in label_columns(groups, "groups")]
    given = {"x": x, "y": y, "weights": weights}
    given |= {f"absorb[{i}]": column for i, (_, column) in enumerate(factors)}
    given |= {f"groups[{i}]": column for i, column in enumerate(clusters)}
    x, y, weights, *labels = gathered_rows(given)
    data = as_observations(x, y, weights, dict(enumerate(labels[len(factors) :])) or None)
    if data.design.shape[1] == 0:
        raise ArgumentError("x", "has no columns, and there is no intercept with `absorb`")

    # 1. The rows of positive weight that are not singletons.
    design = formed(data.design) if data.design.storage is Storage.OPERATOR else data.design
    a, y = as_array(design.a, "x", Nulls.AS_NAN), np.asarray(data.y)
    seen, seen_y, weights, codes = seen_in_block(0, y, design.weights, *data.codes)
    require_rows(len(seen_y), data)
    is_seen = np.zeros(len(y), bool)
    is_seen[seen] = True
    for values, name in [(a, "x"), (y, "y")]:
        require_finite(values, name, ~is_seen)
    levels = [_levels(column, is_seen) for column in labels[: len(factors)]]
    is_kept = ~_singletons(levels)
    if not is_kept.any():
        raise ArgumentError("absorb", "leaves no rows, since all are singletons")
    kept: Any = slice(None) if is_kept.all() else np.flatnonzero(is_kept)
    rows = kept if is_seen.all() else np.flatnonzero(is_seen)[kept]
    if not (is_kept.all() and is_seen.all()):
        levels = [renumbered(each[kept]) for each in levels]
        codes = [renumbered(each[kept]) for each in codes]
    weights = None if weights is None else weights[kept]

    # 2. Project them. Each column is known to its own rounding, and to the error of the projection.
    columns = np.empty((len(levels[0]), a.shape[1] + 1), order="F")
    columns[:, :-1], columns[:, -1] = a[rows], y[rows]
    epsilons = np.r_[_epsilons(columns[:, :-1], design), data.y_epsilon]
    noise = epsilons * _norms(columns, weights)
    columns -= np.average(
        columns, axis=0, weights=None if weights is None else weights / weights.max()
    )
    total = _norms(columns, weights)
    noise += _PROJECTION_ERROR * total
    _project(columns, levels, weights, progress)
    is_explained = _make_dependences_exact(columns[:, :-1], weights, noise[:-1])

    # 3. What is left is an ordinary regression, with fewer degrees of freedom.
    counts = [int(each.max()) + 1 for each in levels]
    is_nested = [any(_is_nested(each, clusters) for clusters in codes) for each in levels]
    absorbed = Absorbed(
        tuple((name, count) for (name, _), count in zip(factors, counts, strict=True)),
        int(np.count_nonzero(~is_kept)),
        1 + sum(counts) - len(counts),
        1 + sum(count - 1 for count, nested in zip(counts, is_nested, strict=True) if not nested),
        float(total[-1]) if total[-1] > noise[-1] else np.nan,
    )
    a, y = columns[:, :-1], columns[:, -1]
    y_epsilon = 2 * float(noise[-1] / nonzero(_norms(columns[:, -1:], weights))[0])
    design = Design(a, weights, Storage.MEMORY, a.shape, a.dtype)
    left = data._replace(
        design=design, y=y, codes=tuple(codes), y_epsilon=y_epsilon, absorbed=absorbed
    )
    return Projected(left, is_explained)


def _levels(labels: Any, is_seen: Array) -> Array:
    codes = coded(labels, "absorb").codes
    if len(codes) != len(is_seen):
        raise ArgumentError("absorb", f"has {len(codes)} labels, but x has {len(is_seen)} rows")
    require_labels((codes == MISSING) & is_seen, "absorb")
    return codes if is_seen.all() else codes[is_seen]


def _singletons(levels: list[Array]) -> Array:
    """Marks the rows that are alone in some level, once the others that are have gone."""
    is_gone, counts = np.zeros(len(levels[0]), bool), [np.bincount(each) for each in levels]
    if not any((count == 1).any() for count in counts):
        return is_gone

    # The sum of a level's row numbers names its last row, so a round costs only what it removes.
    sums = [np.zeros(len(count), np.int64) for count in counts]
    for each, total in zip(levels, sums, strict=True):
        np.add.at(total, each, np.arange(len(each)))
    alone = [total[count == 1] for total, count in zip(sums, counts, strict=True)]
    while len(rows := np.unique(np.concatenate(alone))):
        is_gone[rows], alone = True, []
        for each, total, count in zip(levels, sums, counts, strict=True):
            np.subtract.at(count, touched := each[rows], 1)
            np.subtract.at(total, touched, rows)
            alone.append(total[touched[count[touched] == 1]])
    return is_gone


def _is_nested(levels: Array, clusters: Array) -> bool:
    """Whether each level lies in one cluster. The first rows usually show that it does not."""
    one_of = np.empty(levels.max() + 1, clusters.dtype)
    for rows in (slice(len(levels) // 16), slice(None)):
        one_of[levels[rows]] = clusters[rows]
        if (one_of[levels[rows]] != clusters[rows]).any():
            return False
    return True


def _epsilons(a: Array, given: Design) -> Array:
    """The most that rounding has moved each column of `a`, rows of `given`, over its norm."""
    d, is_rounded = a.shape[1], np.zeros(a.shape[1], bool)
    is_single = np.ones(d, bool) if given.dtype == np.float32 else given.is_single
    if is_single is not None:
        design = Design(a, None, Storage.MEMORY, a.shape, a.dtype, is_single=is_single)
        is_rounded = rounded_columns(design)
    return np.where(is_rounded, SINGLE_ROUNDING, 2.0**-51)


def _norms(columns: Array, weights: Array | None) -> Array:
    return column_norms(columns if weights is None else np.sqrt(weights)[:, None] * columns)


def _project(columns: Array, levels: list[Array], weights: Array | None, progress: bool) -> None:
    """Replaces each of `columns` by its residual from the fit to the dummies."""
    n, q = len(columns), len(levels)
    firsts = np.cumsum([0, *(each.max() + 1 for each in levels)])
    index = np.int32 if n * q < 2**31 else np.int64
    indices = np.empty((n, q), index)
    for j, each in enumerate(levels):
        indices[:, j] = each + firsts[j]
    parts: Any = np.ones(n * q), indices.ravel(), np.arange(0, n * q + 1, q, dtype=index)
    dummies = sparse.csr_array(parts, shape=(n, int(firsts[-1])))

    solved = solve_source(Rows(compressed(dummies), columns, weights), Settings(), progress)
    if not solved.converged:
        warn("the solve for the absorbed effects did not converge, so the fit may be inaccurate")
    for column, effects in zip(columns.T, solved.x.T, strict=True):
        column -= dummies @ effects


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
