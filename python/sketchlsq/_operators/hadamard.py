"""Walsh–Hadamard transforms."""

import math
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _bridge
from .._errors import ArgumentError, ArgumentTypeError
from .._input.arrays import as_array
from .._input.frames import require_in_memory
from .._input.kinds import unboxed
from .._input.scalars import as_choice, as_int
from .._input.threads import get_num_threads
from .._linalg.complex import by_parts
from .._types import Array

Norm: TypeAlias = Literal["backward", "ortho", "forward"] | None

#: The forward transform is scaled by the square root of its length to minus this power.
_POWERS: dict[Norm, int] = {"backward": 0, None: 0, "ortho": 1, "forward": 2}
#: Bytes from which a copy is worth sharing among threads.
_LARGE_COPY = 4 << 20


def _power(norm: Norm) -> int:
    try:
        return _POWERS[norm]
    except (KeyError, TypeError):
        as_choice(norm, "norm", ("backward", "ortho", "forward"))
        raise


def checked_axis(x: Array, axis: int, name: str) -> int:
    if type(axis) is not int:
        axis = as_int(axis, "axis", least=-(2**31))
    if not -x.ndim <= axis < x.ndim:
        raise np.exceptions.AxisError(axis, x.ndim, name)
    return axis


def _checked_axis(x: Array, axis: int) -> int:
    length = x.shape[axis := checked_axis(x, axis, "x")]
    if length & (length - 1) or not length:
        raise ArgumentError(
            "x", f"the length along axis {axis} must be a power of two, not {length}"
        )
    return axis % x.ndim


def _copied(x: Array) -> Array:
    _bridge.ensure_available(x.nbytes)
    if x.nbytes < _LARGE_COPY or not x.flags.forc:
        return x.copy(order="F" if x.flags.fnc else "C")
    copy = np.empty_like(x)
    source, target = (each.ravel("K").view(np.uint8) for each in (x, copy))
    _bridge.copy_bytes(source, target, get_num_threads())
    return copy


def _transform(x: ArrayLike, axis: int, power: int, out: Array | None) -> Array:
    if out is x and axis in (-1, 0) and _bridge.try_fwht_vector(x, power, get_num_threads()):
        return x
    source = as_array(x, "x")
    axis = _checked_axis(source, axis)
    if out is None:
        work = _copied(source)
    else:
        check_out(out, source, "x")
        flags = out.flags
        if not (flags.forc and flags.aligned and out.dtype == source.dtype):
            out[...] = _transform(source, axis, power, None)
            return out
        if out is not source:
            out[...] = source
        work = out
    shape, entries, stride = work.shape, work, 1
    if len(shape) > 1:
        stride = math.prod(shape[axis + 1 :] if work.flags.c_contiguous else shape[:axis])
    if work.dtype.kind == "c":
        entries, stride = np.asarray(work).ravel(order="K").view(work.real.dtype), 2 * stride
    _bridge.fwht(entries, shape[axis], stride, power, get_num_threads())
    return work


def check_out(out: Any, source: Array, name: str) -> None:
    if not isinstance(out, np.ndarray):
        raise ArgumentTypeError("out", f"must be a NumPy array, not {type(out).__name__}")
    if out.shape != source.shape:
        raise ArgumentError("out", f"has shape {out.shape}, but {name} has {source.shape}")
    if out.dtype.newbyteorder("=") != source.dtype:
        raise ArgumentTypeError("out", f"has dtype {out.dtype}, but the result is {source.dtype}")
    if not out.flags.writeable:
        raise ArgumentError("out", "is read-only")


def fwht(
    x: ArrayLike, axis: int = -1, *, norm: Norm = "backward", out: Array | None = None
) -> Array:
    """Compute the fast Walsh–Hadamard transform, in the order of `scipy.linalg.hadamard`.

    Parameters
    ----------
    x : array_like
        Its length along `axis` is a power of two. Single precision is kept.
    axis : int
        The axis to transform.
    norm : {"backward", "ortho", "forward"}
        Which direction carries the factor 1/n, as in `scipy.fft`.
    out : ndarray, optional
        Receives the result. ``out=x`` transforms in place.

    Returns
    -------
    ndarray
        Of the shape of `x`.

    Examples
    --------
    >>> import sketchlsq as sq
    >>> sq.fwht([1, 2, 3, 4])
    array([10., -2., -4.,  0.])
    """
    return _transform(x, axis, _power(norm), out)


def ifwht(
    x: ArrayLike, axis: int = -1, *, norm: Norm = "backward", out: Array | None = None
) -> Array:
    """Undo `fwht`, which describes the parameters.

    Examples
    --------
    >>> import sketchlsq as sq
    >>> sq.ifwht([10, -2, -4, 0])
    array([1., 2., 3., 4.])
    """
    return _transform(x, axis, 2 - _power(norm), out)


def _as_indices(indices: Any) -> Array:
    require_in_memory(indices, "indices")
    return np.asarray(unboxed(indices))


def partial_fwht(
    x: ArrayLike, indices: ArrayLike, axis: int = -1, *, norm: Norm = "backward"
) -> Array:
    """Compute ``np.take(fwht(x, axis), indices, axis)`` in O(n log len(indices)).

    Parameters
    ----------
    x, axis, norm
        As for `fwht`.
    indices : array_like of int
        The outputs wanted, in any order. They may repeat, and negative ones count from the end.

    Examples
    --------
    >>> import sketchlsq as sq
    >>> sq.partial_fwht([1, 2, 3, 4], [2, 0])
    array([-4., 10.])
    """
    source, power, wanted = as_array(x, "x"), _power(norm), _as_indices(indices)
    axis = _checked_axis(source, axis)
    length = source.shape[axis]
    if wanted.size and wanted.dtype.kind not in "iu":
        raise ArgumentTypeError("indices", f"must be integers, not {wanted.dtype}")
    least, most = (int(wanted.min()), int(wanted.max())) if wanted.size else (0, 0)
    for index in (least, most):
        if not -length <= index < length:
            raise ArgumentError("indices", f"{index} is out of range for length {length}")
    signed = np.require(wanted.ravel(), np.intp, ["C", "A"])
    rows = (signed & (length - 1) if least < 0 else signed).view(np.uintp)
    moved = np.moveaxis(source, axis, 0)
    result = by_parts(
        lambda part: _bridge.partial_fwht(part, rows, power, get_num_threads()),
        moved.reshape(length, -1),
    ).reshape(wanted.shape + moved.shape[1:])
    return np.moveaxis(result, range(wanted.ndim), range(axis, axis + wanted.ndim))
