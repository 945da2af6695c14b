"""Any container, as an array in memory that the kernels can read."""

import enum
import math
from typing import Any

import numpy as np

from .. import _bridge
from .._errors import ArgumentError, ArgumentTypeError
from .._types import Array
from .checks import first_place
from .files import read_rows, require_whole_file
from .frames import from_arrow, from_pandas, from_polars, require_in_memory, sparse_from_pandas
from .kinds import is_a, is_arrow_scalar, is_sliceable, is_sparse, library_of
from .names import warn_if_members_differ
from .numbers import in_working_dtype
from .sparse import as_csr, as_dense
from .together import gathered

_FRAMES = {"pandas": from_pandas, "polars": from_polars, "pyarrow": from_arrow}
#: DLPack's numbers for the CPU, and for host memory that CUDA or ROCm has pinned.
_HOST_DEVICES = (1, 3, 11)
_PLAIN = {float, int, bool, complex, np.float64}
#: NumPy's own limit.
_MOST_AXES = 64


class Nulls(enum.Enum):
    REFUSE = enum.auto()
    #: For a solver, which refuses NaN itself unless its row has weight zero.
    AS_NAN = enum.auto()


def as_array(value: Any, name: str, nulls: Nulls = Nulls.REFUSE, start: int = 0) -> Array:
    """An aligned array of a working dtype. It is `value` itself, or a view, whenever possible.

    `start` numbers its first row.
    """
    if type(value) is np.ndarray and value.dtype.kind != "O":
        return in_working_dtype(value, name)
    value = gathered({name: value})[name]
    if hasattr(value, "rmatvec"):
        raise ArgumentTypeError(name, "is a linear operator, but its entries are needed here")
    raw = _unwrap(value, name, start)
    array = in_working_dtype(raw, name)
    # Elsewhere NaN is a number, which arithmetic passes on.
    if nulls is Nulls.REFUSE and (raw.dtype.kind == "O" or library_of(value) in _FRAMES):
        missing = np.isnan(array)
        if missing.any():
            raise ArgumentError(name, f"has a missing value (NaN) at {first_place(missing, start)}")
    return array


def as_matrix(value: Any, name: str, nulls: Nulls = Nulls.REFUSE, start: int = 0) -> Any:
    """`as_array`, except that a sparse value stays sparse, as a CSR array."""
    if type(value) is np.ndarray:
        return as_array(value, name, nulls, start)
    value = gathered({name: value})[name]
    if library_of(value) == "sparse" and value.ndim == 2:
        value = value.to_scipy_sparse() if value.fill_value == 0 else value
    elif library_of(value) == "pandas" and (held := sparse_from_pandas(value, name)) is not None:
        # `as_array` says where a value is missing.
        value = value if nulls is Nulls.REFUSE and np.isnan(held.data).any() else held
    if is_sparse(value) and value.ndim <= 2:
        return as_csr(value, name)
    return as_array(value, name, nulls, start)


def as_weights(weights: Any, start: int = 0) -> Array:
    array = as_array(weights, "weights", Nulls.AS_NAN, start)
    if array.dtype.kind == "c":
        raise ArgumentTypeError("weights", "must be real, not complex")
    return np.asarray(array, dtype=np.float64, order="C")


def _unwrap(value: Any, name: str, start: int) -> Array:
    if isinstance(value, np.ndarray):
        return _unmasked(value, name, start)
    if isinstance(value, list | tuple):
        if not set(map(type, value)) <= _PLAIN | {list, tuple, np.ndarray}:
            warn_if_members_differ(value, name)
        return _converted(np.asarray, _with_plain_entries(value, name, _MOST_AXES), name, start)

    require_in_memory(value, name)
    library = library_of(value)
    if library in _FRAMES:
        return _FRAMES[library](value, name)
    if is_a(value, "xarray", "DataArray", "Variable"):
        return _unwrap(value.data, name, start)
    if library == "sparse":
        return np.asarray(value.todense())
    if is_sparse(value):
        _bridge.ensure_available(8.0 * math.prod(value.shape))
        return as_dense(value, name)
    return _by_protocol(value, name, start)


def _by_protocol(value: Any, name: str, start: int) -> Array:
    if hasattr(value, "__array__"):
        require_whole_file(value, name)
    elif hasattr(value, "__dlpack__"):
        if value.__dlpack_device__()[0] not in _HOST_DEVICES:
            raise ArgumentTypeError(name, "is not in the CPU's memory; copy it there first")
        return _converted(np.from_dlpack, value, name, start)
    elif is_sliceable(value) and len(value.shape):
        return _unwrap(read_rows(value, name, 0, value.shape[0]), name, start)
    return _converted(np.asanyarray, value, name, start)


def _converted(convert: Any, value: Any, name: str, start: int) -> Array:
    try:
        array = convert(value)
    except (TypeError, ValueError, RuntimeError, BufferError) as error:
        raise ArgumentTypeError(name, f"cannot be read as an array: {error}") from error
    return _unmasked(array, name, start)


def _unmasked(array: Array, name: str, start: int) -> Array:
    mask = np.ma.getmask(array)
    if array.dtype.names is None and mask.any():
        raise ArgumentError(
            name,
            f"has masked entries, the first at {first_place(np.asarray(mask), start)}; "
            "fill them, or in a fit give their rows zero `weights`",
        )
    return np.asarray(array)


def _with_plain_entries(entries: Any, name: str, depth: int) -> Any:
    """NumPy would drop the masks and nulls of containers inside a list. They become None."""
    if depth == 0 or set(map(type, entries)) <= _PLAIN:
        return entries

    def plain(entry: Any) -> Any:
        if isinstance(entry, list | tuple):
            return _with_plain_entries(entry, name, depth - 1)
        if isinstance(entry, np.ma.MaskedArray):
            return entry.tolist()
        if isinstance(entry, np.ndarray):
            require_whole_file(entry, name)
            if entry.dtype.kind in "mM":
                raise ArgumentTypeError(name, f"must be numeric, but holds {entry.dtype}")
        elif library_of(entry) and (hasattr(type(entry), "__len__") or is_arrow_scalar(entry)):
            array = as_array(entry, name, Nulls.AS_NAN)
            return (
                np.ma.array(array, mask=np.isnan(array)).tolist()
                if np.isnan(array).any()
                else array
            )
        return entry

    return list(map(plain, entries))
