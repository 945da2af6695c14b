"""What all operators share: products, the transpose, and pickling."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .._bridge import Operator, Read, Request, Rows
from .._errors import ArgumentError, require_format
from .._input.arrays import as_array, as_matrix
from .._input.kinds import is_sparse
from .._input.scalars import as_int, as_seed
from .._input.sparse import as_csr, compressed
from .._input.threads import get_num_threads
from .._linalg.complex import by_parts
from .._types import Array, Rng

_FORMAT = 1


def _require_vector_or_matrix(shape: tuple[int, ...], name: str, reshaped: str) -> None:
    if len(shape) not in (1, 2):
        advice = f"; pass {name}.reshape({reshaped}), and reshape the result" if shape else ""
        raise ArgumentError(name, f"must be a vector or a matrix, but has shape {shape}{advice}")


def by_columns(linear: Callable[[Any], Array], value: Any, name: str, rows: int | None) -> Array:
    """Apply a real map of matrices to a vector or matrix that should have `rows` rows."""
    array = as_matrix(value, name)
    shape = value.shape if is_sparse(value) else array.shape
    _require_vector_or_matrix(shape, name, f"len({name}), -1")
    if rows is not None and shape[0] != rows:
        raise ArgumentError(name, f"has shape {shape}, but the operator needs {rows} rows")
    result = by_parts(linear, array[:, None] if array.ndim == 1 else array)
    return result[:, 0] if len(shape) == 1 else result


class RealOperator(LinearOperator):
    """Products with clear errors and no copies, for an operator and for its transpose."""

    def __init__(self, shape: tuple[int, int]) -> None:
        # SciPy's stubs leave out this constructor.
        base: Any = LinearOperator
        base.__init__(self, np.float64, shape)

    def _times(self, value: Any) -> Array:
        raise NotImplementedError

    def _real_transpose_times(self, part: Array) -> Array:
        raise NotImplementedError

    def toarray(self) -> Array:
        raise NotImplementedError

    def _matmat(self, x: Any) -> Array:
        return self._times(x)

    _matvec = _matmat

    def _transpose(self) -> "RealOperator":
        return self._adjoint()

    def _adjoint(self) -> "RealOperator":
        raise NotImplementedError

    def dot(self, x: Any) -> Any:
        if isinstance(x, LinearOperator) or np.isscalar(x):
            return super().dot(cast(Any, x))
        return self._times(x)

    def __rmatmul__(self, x: Any) -> Any:
        left = x if is_sparse(x) else as_array(x, "a")
        _require_vector_or_matrix(left.shape, "a", "-1, a.shape[-1]")
        if left.shape[-1] != self.shape[0]:
            raise ArgumentError(
                "a", f"has shape {left.shape}, but the operator needs {self.shape[0]} columns"
            )
        if is_sparse(left) and left.ndim == 2:
            left = as_csr(left, "a")
        return self._adjoint()._times(left.T).T


class Sketch(RealOperator):
    """A real random operator with E[SᵀS] = I, fixed by its kind, shape, options and seed."""

    _kind: ClassVar[str]
    #: The name and type of the kind's one option.
    _option: ClassVar[tuple[str, type] | None] = None

    def __init__(self, m: int, dims: list[int], option: float | None, rng: Rng) -> None:
        self._drawn = Operator(self._kind, as_int(m, "m", 1), dims, option, as_seed(rng))
        super().__init__((int(m), math.prod(dims)))

    @property
    def seed(self) -> int:
        """The int that, given as `rng`, draws this operator again."""
        return self._drawn.seed

    def apply_rows(self, block: ArrayLike, start: int) -> Array:
        """Return ``S[:, start:start + len(block)] @ block``.

        The results for the row blocks of a matrix sum to its sketch.
        """
        first = as_int(start, "start")
        return by_columns(lambda part: self._real_rows(part, first), block, "block", None)

    def toarray(self) -> Array:
        """Return the operator as an explicit matrix, or raise MemoryError if it is too large."""
        return self._drawn.to_array(get_num_threads())

    def _real_rows(self, block: Any, start: int) -> Array:
        if not is_sparse(block):
            return self._drawn.apply_rows(block, start, get_num_threads())
        rows = Rows(compressed(block), np.empty((block.shape[0], 0)), start=start)
        return Read(Request.Sketch(self._drawn)).answer(rows, get_num_threads())

    def _times(self, value: Any) -> Array:
        return by_columns(lambda part: self._real_rows(part, 0), value, "a", self.shape[1])

    def _real_transpose_times(self, part: Array) -> Array:
        return self._drawn.apply_transpose(part, get_num_threads())

    def _adjoint(self) -> "Transpose":
        return Transpose(self)

    def __repr__(self) -> str:
        _, m, dims, option, seed = self.__getstate__()
        named = f", {self._option[0]}={self._option[1](option)}" if self._option else ""
        return f"{self._kind}({m}, {tuple(dims) if len(dims) > 1 else dims[0]}{named}, rng={seed})"

    def __getstate__(self) -> tuple[Any, ...]:
        drawn = self._drawn
        return _FORMAT, drawn.rows, drawn.dims, drawn.option, drawn.seed

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        require_format(state[0], _FORMAT, "operator")
        Sketch.__init__(self, *state[1:])


class Transpose(RealOperator):
    def __init__(self, operator: RealOperator) -> None:
        super().__init__((operator.shape[1], operator.shape[0]))
        self._operator = operator

    def toarray(self) -> Array:
        return self._operator.toarray().T

    def _times(self, value: Any) -> Array:
        lift = self._operator._real_transpose_times
        return by_columns(lift, as_array(value, "y"), "y", self.shape[1])

    def _adjoint(self) -> RealOperator:
        return self._operator

    def __repr__(self) -> str:
        return f"{self._operator!r}.T"

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._operator, "T")
