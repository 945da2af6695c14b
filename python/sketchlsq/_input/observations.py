"""The arguments of `regress`."""

from typing import Any, NamedTuple

import numpy as np

from .. import _bridge
from .._errors import ArgumentError, ArgumentLinAlgError, ArgumentTypeError
from .._types import Array
from .arrays import Nulls, as_array, as_weights
from .checks import require_labels
from .groups import as_codes, label_columns
from .kinds import is_dask
from .labels import column_names
from .problem import Design, Target, aligned, as_aligned_problem, as_target, with_precisions
from .together import gathered


class Absorbed(NamedTuple):
    """Fixed effects that have been projected out of x and y."""

    #: The name of each factor, and its number of levels.
    factors: tuple[tuple[str, int], ...] = ()
    singletons: int = 0
    #: The degrees of freedom that they take, and the same without the factors nested in a cluster.
    parameters: int = 0
    unnested_parameters: int = 0
    #: The root of the total sum of squares, of y as it was given.
    total: float = np.nan


class Observations(NamedTuple):
    design: Design
    #: As lazy as the design.
    y: Any
    #: For each way of clustering: none, one or two.
    codes: tuple[Any, ...]
    #: Those of x's columns, if it has any.
    names: list[str] | None
    #: The rows whose weight is not zero, in memory and in any order.
    seen_y: Array
    seen_weights: Array
    seen_codes: tuple[Array, ...]
    #: The relative precision of y.
    y_epsilon: float
    absorbed: Absorbed = Absorbed()

    def cluster_counts(self) -> list[int]:
        """The groups among the rows that are seen, for each way of clustering."""
        return [
            int(np.count_nonzero(np.bincount(each.astype(np.intp)))) for each in self.seen_codes
        ]

    def target(self, *beside: Any) -> Target:
        """y, and these vectors or numbers as further columns."""
        columns = [
            self.y,
            *(each if np.ndim(each) else np.full_like(self.y, each) for each in beside),
        ]
        return as_target(np.stack(columns, axis=1) if beside else self.y[:, None], self.design)


def _names(x: Any, d: int, is_column: bool) -> list[str] | None:
    if is_column:
        names = [x.name or "x1"] if hasattr(x, "name") and hasattr(x, "to_frame") else None
    else:
        is_lazy_frame = is_dask(x) and hasattr(type(x), "columns")
        names = list(x.columns) if is_lazy_frame else column_names(x)
    # Numbers from 0 are what a frame without names has.
    if names is None or len(names) != d or names == list(range(d)):
        return None
    return list(map(str, names))


def as_observations(x: Any, y: Any, weights: Any, groups: Any) -> Observations:
    given = {"x": x, "y": y, "weights": weights}
    columns = [] if groups is None else label_columns(groups, "groups")
    if groups is not None and len(columns) not in (1, 2):
        raise ArgumentError("groups", f"must be one column of labels or two, not {len(columns)}")
    keys = ["groups"] if len(columns) == 1 else ["groups[0]", "groups[1]"]
    given |= {key: as_codes(column) for key, (_, column) in zip(keys, columns, strict=False)}
    a, y, weights, *codes = aligned(given)
    a = a if hasattr(a, "shape") else as_array(a, "x", Nulls.AS_NAN)
    is_column = len(a.shape) == 1
    if is_column:
        a = (a if is_dask(a) else as_array(a, "x", Nulls.AS_NAN))[:, None]
    design, target = as_aligned_problem(a, y, weights)
    design = with_precisions(design, x)
    n, d = design.shape

    for name, dtype in [("x", design.dtype), ("y", target.dtype)]:
        if dtype.kind == "c":
            raise ArgumentTypeError(name, "must be real, not complex")
    if target.shape[1:] not in ((), (1,)):
        raise ArgumentLinAlgError("y", f"must be one response, of shape ({n},), not {target.shape}")
    y = target.b if is_dask(target.b) else as_array(target.b, "y", Nulls.AS_NAN)
    y = (y if y.ndim == 1 else y[:, 0]).astype(np.float64, copy=False)
    codes = [each if is_dask(each) else np.asarray(each) for each in codes]
    for each in codes:
        if len(each) != n:
            raise ArgumentError("groups", f"has {len(each)} labels, but x has {n} rows")

    held = gathered({"y": y, "weights": design.weights, **dict(zip(keys, codes, strict=False))})
    seen, epsilon = _seen(*held.values()), float(np.finfo(target.dtype).eps)
    return Observations(design, y, tuple(codes), _names(x, d, is_column), *seen, epsilon)


def _seen(y: Any, weights: Any, *codes: Any) -> tuple[Array, Array, tuple[Array, ...]]:
    weights = np.ones(len(y)) if weights is None else as_weights(weights)
    _bridge.check_weights(weights, 0)
    is_seen = weights > 0
    if not is_seen.any():
        raise ArgumentError(*(("weights", "are all zero") if len(y) else ("x", "has no rows")))
    if codes:
        require_labels(np.isnan(codes).any(axis=0) & is_seen, "groups")
    y = as_array(y, "y", Nulls.AS_NAN)
    return y[is_seen], weights[is_seen], tuple(each[is_seen] for each in codes)
