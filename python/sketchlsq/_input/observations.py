"""The arguments of `regress`."""

from typing import Any, NamedTuple

import numpy as np

from .. import _bridge
from .._errors import ArgumentError, ArgumentLinAlgError, ArgumentTypeError
from .._types import Array
from .arrays import Nulls, as_array, as_weights
from .groups import as_codes
from .kinds import is_dask
from .labels import column_names
from .problem import Design, Target, aligned, as_aligned_problem, as_target, with_precisions
from .together import gathered


class Observations(NamedTuple):
    design: Design
    #: As lazy as the design.
    y: Any
    codes: Any
    #: Those of x's columns, if it has any.
    names: list[str] | None
    #: The rows whose weight is not zero, in memory and in any order.
    seen_y: Array
    seen_weights: Array
    seen_codes: Array | None
    #: The number of groups among those rows, or 0 if there are no groups.
    clusters: int
    #: That of y's own dtype.
    y_epsilon: float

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
    given["groups"] = None if groups is None else as_codes(groups)
    a, y, weights, codes = aligned(given)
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
    codes = codes if codes is None or is_dask(codes) else np.asarray(codes)
    if codes is not None and len(codes) != n:
        raise ArgumentError("groups", f"has {len(codes)} labels, but x has {n} rows")

    held = gathered({"y": y, "weights": design.weights, "groups": codes})
    seen = _seen(*held.values())
    clusters = 0 if seen[2] is None else np.count_nonzero(np.bincount(seen[2].astype(np.intp)))
    epsilon = float(np.finfo(target.dtype).eps)
    return Observations(design, y, codes, _names(x, d, is_column), *seen, int(clusters), epsilon)


def _seen(y: Any, weights: Any, codes: Any) -> tuple[Array, Array, Array | None]:
    weights = np.ones(len(y)) if weights is None else as_weights(weights)
    _bridge.check_weights(weights, 0)
    is_seen = weights > 0
    if not is_seen.any():
        raise ArgumentError(*(("weights", "are all zero") if len(y) else ("x", "has no rows")))
    if codes is not None and (is_lost := np.isnan(codes) & is_seen).any():
        raise ArgumentError(
            "groups",
            f"has a missing label at row {is_lost.argmax()}; drop that row, or give it zero weight",
        )
    y = as_array(y, "y", Nulls.AS_NAN)
    return y[is_seen], weights[is_seen], None if codes is None else codes[is_seen]
