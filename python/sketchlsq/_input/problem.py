"""`a`, `b` and `weights` of one problem."""

import enum
import math
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from .arrays import Nulls, as_array, as_matrix, as_weights
from .checks import check_design, check_target
from .files import require_whole_file
from .kinds import FLOAT64, is_dask, is_sliceable, is_sparse, library_of, working_dtype
from .names import axis_of, warn_if_unpaired
from .numbers import in_working_dtype
from .operators import Products, is_operator
from .single_columns import single_columns
from .together import gathered_rows, with_masks_as_nan

#: Stands for `b` in a problem with no right-hand sides.
NO_TARGET = object()
#: An operator is formed if that takes no more products than iterating would, and little memory.
_FEW_PRODUCTS = 256
_FORMED = 2**25


class Storage(enum.Enum):
    #: A dense or CSR array of a working dtype.
    MEMORY = enum.auto()
    #: Anything that gives rows when sliced. They are converted as they are read.
    SLICED = enum.auto()
    #: A Dask array with known chunks. They are converted as they are computed.
    DASK = enum.auto()
    #: `Products`.
    OPERATOR = enum.auto()


class Design(NamedTuple):
    a: Any
    weights: Any
    storage: Storage
    shape: tuple[int, ...]
    #: The working dtype of `a`.
    dtype: np.dtype[Any]
    #: Whether a real `a` is followed by a column of ones, which no penalty or norm counts.
    intercept: bool = False
    #: Marks the columns of a frame that were in single precision, if others were not.
    is_single: Array | None = None


class Target(NamedTuple):
    b: Any
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


def is_ready(a: Any, b: Any) -> bool:
    """Whether they are a float64 matrix and vector, in memory, that need no conversion."""
    if not (type(a) is type(b) is np.ndarray and a.dtype is b.dtype is FLOAT64):
        return False
    fits = a.ndim == 2 and b.shape == a.shape[:1]
    return fits and in_working_dtype(a, "a") is a and in_working_dtype(b, "b") is b


def as_problem(
    a: Any, b: Any, weights: Any = None, is_frozen: bool = False
) -> tuple[Design, Target]:
    """If `is_frozen`, a frame of sparse columns is made dense, which decides a seed's sketch."""
    if type(a) is type(b) is np.ndarray and (weights is None or type(weights) is np.ndarray):
        return as_aligned_problem(a, b, weights)
    held, b, weights = aligned({"a": a, "b": b, "weights": weights})
    if is_frozen and library_of(held) == "pandas":
        held = as_array(held, "a", Nulls.AS_NAN)
    design, target = as_aligned_problem(held, b, weights)
    return with_precisions(design, a), target


def with_precisions(design: Design, given: Any) -> Design:
    """`given` is the container that `design` was read from."""
    return design._replace(is_single=single_columns(given, design.shape[1], design.dtype))


def as_aligned_problem(a: Any, b: Any, weights: Any) -> tuple[Design, Target]:
    design = _as_design(a, weights)
    return design, as_target(b, design)


def aligned(values: dict[str, Any]) -> list[Any]:
    """Arguments with a row for each of the first one's: in memory, or in one graph with that."""
    if not is_dask(next(iter(values.values()))):
        return gathered_rows(values)
    from .dask import suspect_pairs, with_known_chunks

    lazy = with_known_chunks({name: value for name, value in values.items() if is_dask(value)})
    held = {name: axis_of(value) for name, value in values.items()}
    for rows in chain([held], suspect_pairs(lazy, held)):
        if warn_if_unpaired(rows):
            break
    values = with_masks_as_nan(values)
    return [lazy[name].array if name in lazy else value for name, value in values.items()]


def _as_design(a: Any, weights: Any) -> Design:
    storage = Storage.MEMORY
    if is_operator(a):
        a, storage = Products(a), Storage.OPERATOR
        if min(a.shape) <= _FEW_PRODUCTS and math.prod(a.shape) <= _FORMED:
            a, storage = a.toarray(), Storage.MEMORY
    elif type(a) is not np.ndarray:
        if is_sparse(a):
            check_design(a.shape)
        storage = Storage.DASK if is_dask(a) else Storage.SLICED if is_sliceable(a) else storage
    if storage is Storage.MEMORY:
        a = as_matrix(a, "a", Nulls.AS_NAN)
        shape, dtype = a.shape, a.dtype
    else:
        shape, dtype = _describe(a, "a")

    if weights is not None and not _stays_lazy(weights, storage):
        weights = as_weights(weights)
    check_design(shape, None if weights is None else tuple(weights.shape))
    return Design(a, weights, storage, shape, dtype)


def as_target(b: Any, design: Design) -> Target:
    """`b` must be in memory, or already in one graph with `design`."""
    if b is NO_TARGET:
        b = np.empty((design.shape[0], 0))
    if _stays_lazy(b, design.storage):
        target = Target(b, *_describe(b, "b"))
    else:
        b = as_array(b, "b", Nulls.AS_NAN)
        target = Target(b, b.shape, b.dtype)
    check_target(target.shape, design.shape[0])
    return target


def _stays_lazy(value: Any, storage: Storage) -> bool:
    """Whether it can be read block by block, beside an A in this storage."""
    return storage in (Storage.SLICED, Storage.DASK) and (is_dask(value) or is_sliceable(value))


def _describe(value: Any, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
    require_whole_file(value, name)
    dtype = np.dtype(value.dtype)
    return tuple(map(int, value.shape)), FLOAT64 if dtype.kind == "O" else working_dtype(
        dtype, name
    )
