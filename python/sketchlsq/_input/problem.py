"""`a`, `b` and `weights` of one problem. Each is examined once, here."""

import enum
from typing import Any, NamedTuple

import numpy as np

from .arrays import as_array, as_weights
from .checks import check_design, check_target
from .kinds import is_dask, is_sliceable, is_sparse, working_dtype
from .numbers import in_working_dtype
from .sparse import as_csr


class Storage(enum.Enum):
    #: A dense or CSR array of a working dtype.
    MEMORY = enum.auto()
    #: Anything that gives rows when sliced. They are converted as they are read.
    SLICED = enum.auto()
    #: A Dask array with known chunks. They are converted as they are computed.
    DASK = enum.auto()


class Design(NamedTuple):
    a: Any
    weights: Any
    storage: Storage
    shape: tuple[int, ...]
    #: The working dtype of `a`.
    dtype: np.dtype[Any]


class Target(NamedTuple):
    b: Any
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


def as_design(a: Any, weights: Any = None) -> Design:
    if type(a) is np.ndarray:
        a = in_working_dtype(a, "a")
        storage, shape, dtype = Storage.MEMORY, a.shape, a.dtype
    else:
        a, storage = _stored(a)
        shape, dtype = _describe(a, "a")
    if weights is not None:
        lazy = None if storage is Storage.MEMORY else _as_lazy(weights, "weights", storage)
        weights = as_weights(weights) if lazy is None else lazy
    check_design(shape, None if weights is None else tuple(weights.shape))
    return Design(a, weights, storage, shape, dtype)


def as_target(b: Any, design: Design) -> Target:
    lazy = None if design.storage is Storage.MEMORY else _as_lazy(b, "b", design.storage)
    if lazy is None:
        b = as_array(b, "b")
        target = Target(b, b.shape, b.dtype)
    else:
        target = Target(lazy, *_describe(lazy, "b"))
    check_target(target.shape, design.shape[0])
    return target


def _stored(a: Any) -> tuple[Any, Storage]:
    if is_sparse(a):
        check_design(a.shape)
        return as_csr(a, "a"), Storage.MEMORY
    if is_dask(a):
        return _as_lazy(a, "a", Storage.DASK), Storage.DASK
    return (a, Storage.SLICED) if is_sliceable(a) else (as_array(a, "a"), Storage.MEMORY)


def _as_lazy(value: Any, name: str, storage: Storage) -> Any:
    """`value`, if it can be read block by block beside an A in this storage. Otherwise None."""
    if storage is Storage.DASK and is_dask(value):
        from .dask import with_known_chunks

        return with_known_chunks(value, name)
    return value if is_sliceable(value) else None


def _describe(value: Any, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
    return tuple(map(int, value.shape)), working_dtype(np.dtype(value.dtype), name)
