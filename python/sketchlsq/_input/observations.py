"""The arguments of `regress` and `ridge_path`."""

from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np

from .._errors import ArgumentError, ArgumentLinAlgError, ArgumentTypeError, renaming
from .arrays import Nulls, as_array
from .frame_columns import entry_names
from .groups import as_codes, label_columns
from .kinds import FLOAT32, is_dask
from .names import column_names, series_name
from .problem import Design, Target, aligned, as_aligned_problem, as_target, with_precisions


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
    #: As lazy as the design. It is a vector, unless several responses were allowed and given.
    y: Any
    #: For each way of clustering: none, one or two.
    codes: tuple[Any, ...]
    #: Those of x's columns, if it has any, and the same with one for each entry of a vector.
    names: list[str] | None
    entry_names: list[str] | None
    #: The relative precision of y.
    y_epsilon: float
    absorbed: Absorbed = Absorbed()

    def target(self, *beside: Any) -> Target:
        """y, and these vectors or numbers as further columns."""
        y = self.y[None] if self.y.ndim == 1 else self.y.T
        further = [each[None] if np.ndim(each) else np.full_like(y[:1], each) for each in beside]
        return as_target((np.concatenate([y, *further]) if beside else y).T, self.design)

    def as_model(self, intercept: bool) -> "Observations":
        """With or without an `intercept`, and with a rank that will not depend on y."""
        design = self.design._replace(intercept=intercept)
        if design.shape[1] + intercept == 0:
            raise ArgumentError("x", "has no columns, and there is no intercept")
        if design.dtype == FLOAT32:
            # Without marks, `lstsq` would test the borderline directions against y.
            design = design._replace(is_single=np.ones(design.shape[1], bool))
        return self._replace(design=design)


def in_terms_of_x_and_y(groups: str = "groups") -> AbstractContextManager[None]:
    """Errors name the arguments so, and the labels by this name."""
    return renaming({"a": "x", "b": "y", "groups": groups})


def _as_text(names: list[Any] | None, d: int) -> list[str] | None:
    # Numbers from 0 are what a frame without names has.
    if names is None or len(names) != d or names == list(range(d)):
        return None
    return list(map(str, names))


def _names(x: Any, d: int, is_column: bool) -> tuple[list[str] | None, list[str] | None]:
    if is_column:
        names = _as_text([name], d) if (name := series_name(x)) else None
        return names, names
    return _as_text(column_names(x), d), _as_text(entry_names(x, d), d)


def cluster_columns(groups: Any) -> list[Any]:
    """The labels for each way of clustering: none, one or two."""
    columns = [] if groups is None else label_columns(groups, "groups")
    if groups is not None and len(columns) not in (1, 2):
        raise ArgumentError("groups", f"must be one column of labels or two, not {len(columns)}")
    return [column for _, column in columns]


def as_observations(
    x: Any, y: Any, weights: Any, groups: Any, *, name: str = "groups", takes_several: bool = False
) -> Observations:
    """`name` is the caller's for `groups`. With `takes_several`, y may be a matrix."""
    given, columns = {"x": x, "y": y, "weights": weights}, cluster_columns(groups)
    keys = [name] if len(columns) == 1 else [f"{name}[0]", f"{name}[1]"]
    given |= {key: as_codes(column) for key, column in zip(keys, columns, strict=False)}
    a, y, weights, *codes = aligned(given)
    # A column of vectors has one axis until it is converted.
    if not hasattr(a, "shape") or (len(a.shape) == 1 and not is_dask(a)):
        a = as_array(a, "x", Nulls.AS_NAN)
    if is_column := len(a.shape) == 1:
        a = a[:, None]
    design, target = as_aligned_problem(a, y, weights)
    design = with_precisions(design, x)
    n, d = design.shape

    for argument, dtype in [("x", design.dtype), ("y", target.dtype)]:
        if dtype.kind == "c":
            raise ArgumentTypeError(argument, "must be real, not complex")
    if target.shape[1:] not in ((), (1,)) and not takes_several:
        raise ArgumentLinAlgError("y", f"must be one response, of shape ({n},), not {target.shape}")
    y = target.b if is_dask(target.b) else as_array(target.b, "y", Nulls.AS_NAN)
    y = (y if y.ndim == 1 or takes_several else y[:, 0]).astype(np.float64, copy=False)
    codes = [each if is_dask(each) else np.asarray(each) for each in codes]
    for each in codes:
        if len(each) != n:
            raise ArgumentError("groups", f"has {len(each)} labels, but x has {n} rows")

    epsilon = float(np.finfo(target.dtype).eps)
    return Observations(design, y, tuple(codes), *_names(x, d, is_column), epsilon)
