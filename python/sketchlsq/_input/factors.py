"""The factors of a product design, and the weights of its cells."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from .. import _bridge
from .._errors import ArgumentError, ArgumentTypeError
from .._types import Array
from .arrays import Nulls, as_array, as_matrix, as_weights
from .checks import require_finite
from .kinds import is_sparse
from .names import Axis, axis_of, warn_if_unpaired
from .sparse import canonical
from .together import gathered


def as_grid(factors: Any, b: Any, weights: Any = None) -> tuple[list[Any], Any, Any]:
    """The checked factors, with `b` and `weights` in memory and their labels compared."""
    if not isinstance(factors, Iterable):
        raise ArgumentTypeError("factors", f"must be a sequence of matrices, not {factors!r}")
    named = {f"factors[{i}]": factor for i, factor in enumerate(factors)}
    named = gathered(named | {"b": b, "weights": weights})
    cells = {name: named.pop(name) for name in ("b", "weights")}
    matrices = _as_factors(named)
    _compare_names(named, cells, math.prod(matrix.shape[0] for matrix in matrices))
    return matrices, cells["b"], cells["weights"]


def _compare_names(factors: dict[str, Any], cells: dict[str, Any], size: int) -> None:
    """`cells` has b and the weights. Each has an axis for each factor, or one of `size` for all."""
    axes: list[dict[str, Axis | None]] = [{name: axis_of(each)} for name, each in factors.items()]
    # The last is that of the right-hand sides.
    axes.append({})
    for name, value in cells.items():
        first, count = axis_of(value), len(factors)
        is_flat = first is not None and first.length == size and value.ndim <= 2
        for axis, place in enumerate((0, count) if is_flat else range(count + 1)):
            axes[place][name] = axis_of(value, axis)
    for place, along in enumerate(axes):
        if warn_if_unpaired(along, f"along axis {place}, "):
            return


def warn_if_columns_differ(factors: Iterable[Any]) -> None:
    """A Khatri–Rao product pairs the columns of its factors."""
    columns = {f"factors[{i}]": axis_of(factor, 1) for i, factor in enumerate(factors)}
    warn_if_unpaired(columns, unit="column")


def _as_factors(named: dict[str, Any]) -> list[Any]:
    """Sparse ones stay sparse."""
    matrices = [as_matrix(factor, name, Nulls.AS_NAN) for name, factor in named.items()]
    if len(matrices) < 2:
        raise ArgumentError("factors", f"needs two or more matrices, not {len(named)}; see lstsq")
    for (name, given), matrix in zip(named.items(), matrices, strict=True):
        shape = given.shape if is_sparse(given) else matrix.shape
        if len(shape) != 2:
            raise ArgumentError(name, f"must be a matrix, but has shape {shape}")
        require_finite(matrix, name)
    return list(map(canonical, matrices))


def as_penalties(penalty: Any, factors: list[Any], frames: Sequence[Any]) -> list[Any] | None:
    """A matrix or None for each of `factors`, as read from `frames`. None if no axis has one."""
    if penalty is None:
        return None
    if not isinstance(penalty, list | tuple) or len(penalty) != len(factors):
        raise ArgumentError(
            "penalty", f"must be a list of {len(factors)}: a matrix or None for each factor"
        )
    matrices = []
    for axis, (given, factor) in enumerate(zip(penalty, factors, strict=True)):
        name = f"penalty[{axis}]"
        matrix = None if given is None else as_matrix(given, name, Nulls.AS_NAN)
        if matrix is not None:
            shape = given.shape if is_sparse(given) else matrix.shape
            if shape[1:] != factor.shape[1:]:
                raise ArgumentError(
                    name,
                    f"must be a matrix with the {factor.shape[1]} columns of its factor, "
                    f"not of shape {shape}",
                )
            if matrix.dtype.kind == "c" and factor.dtype.kind != "c":
                raise ArgumentTypeError(name, f"is complex, so factors[{axis}] must be complex too")
            require_finite(matrix, name)
            columns = {f"factors[{axis}]": axis_of(frames[axis], 1), name: axis_of(given, 1)}
            warn_if_unpaired(columns, unit="column")
        matrices.append(canonical(matrix))
    return None if all(matrix is None for matrix in matrices) else matrices


def dense_factors(factors: Iterable[Any]) -> list[Array]:
    return [as_array(factor, "factors") for factor in factors]


def as_cell_weights(weights: Any, dims: tuple[int, ...], rhs: int | None) -> Array:
    """Of shape `dims`, with a last axis if each right-hand side has its own.

    `rhs` is the length of that axis in b, if it has one.
    """
    array, shapes = as_weights(weights), [dims, (math.prod(dims),)]
    if array.shape not in shapes + [(*shape, rhs) for shape in shapes if rhs]:
        also = f", with or without a last axis of length {rhs}" if rhs else ""
        raise ArgumentError(
            "weights", f"must have shape {dims} or ({math.prod(dims)},){also}, not {array.shape}"
        )
    _bridge.check_weights(array, 0)
    return array.reshape(dims if array.shape in shapes else (*dims, -1))
