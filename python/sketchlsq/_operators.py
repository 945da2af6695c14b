"""Sketching operators."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from . import _core
from ._arrays import as_array, is_sparse
from ._complex import by_parts
from ._result import require_format
from ._scalars import ArgumentTypeError, as_int, as_optional_float, as_seed
from ._sparse import as_csr, compressed
from ._threads import get_num_threads
from ._types import Array, Rng

_FORMAT = 1


def _by_columns(linear: Callable[[Any], Array], value: Any, name: str, rows: int | None) -> Array:
    """Apply a real map of matrices to a vector or matrix that should have `rows` rows."""
    array = as_csr(value, name) if is_sparse(value) else as_array(value, name)
    shape = value.shape if is_sparse(value) else array.shape
    if len(shape) not in (1, 2):
        raise ValueError(f"{name}: must be a vector or a matrix, but has shape {shape}")
    if rows is not None and shape[0] != rows:
        raise ValueError(f"{name}: has shape {shape}, but the operator needs {rows} rows")
    result = by_parts(linear, array[:, None] if array.ndim == 1 else array)
    return result[:, 0] if len(shape) == 1 else result


class _RealOperator(LinearOperator):
    """Products with clear errors and no copies, for an operator and for its transpose."""

    def __init__(self, shape: tuple[int, int]) -> None:
        # SciPy's stubs leave out this constructor.
        base: Any = LinearOperator
        base.__init__(self, np.float64, shape)

    def _times(self, value: Any) -> Array:
        raise NotImplementedError

    def _matmat(self, x: Any) -> Array:
        return self._times(x)

    _matvec = _matmat

    def _transpose(self) -> "_RealOperator":
        return self._adjoint()

    def _adjoint(self) -> "_RealOperator":
        raise NotImplementedError

    def dot(self, x: Any) -> Any:
        if isinstance(x, LinearOperator) or np.isscalar(x):
            return super().dot(cast(Any, x))
        return self._times(x)

    def __rmatmul__(self, x: Any) -> Any:
        left = x if is_sparse(x) else as_array(x, "a")
        if left.ndim not in (1, 2) or left.shape[-1] != self.shape[0]:
            raise ValueError(
                f"a: has shape {left.shape}, but the operator needs {self.shape[0]} columns"
            )
        if is_sparse(left) and left.ndim == 2:
            left = as_csr(left, "a")
        return self._adjoint()._times(left.T).T


class Sketch(_RealOperator):
    """A real random operator with E[SᵀS] = I, fixed by its kind, shape, options and seed."""

    _kind: ClassVar[str]
    #: The name and type of the kind's one option.
    _option: ClassVar[tuple[str, type] | None] = None

    def __init__(self, m: int, dims: list[int], option: float | None, rng: Rng) -> None:
        self._drawn = _core.Operator((self._kind, as_int(m, "m", 1), dims, option, as_seed(rng)))
        super().__init__((int(m), math.prod(dims)))

    @property
    def seed(self) -> int:
        """The int that, given as `rng`, draws this operator again."""
        return self._drawn.parameters()[4]

    def apply_rows(self, block: ArrayLike, start: int) -> Array:
        """Return ``S[:, start:start + len(block)] @ block``.

        The results for the row blocks of a matrix sum to its sketch.
        """
        first = as_int(start, "start")
        return _by_columns(lambda part: self._real_rows(part, first), block, "block", None)

    def toarray(self) -> Array:
        """Return the operator as an explicit matrix, or raise MemoryError if it is too large."""
        return self._drawn.to_array(get_num_threads())

    def _real_rows(self, block: Any, start: int) -> Array:
        if not is_sparse(block):
            return self._drawn.apply_rows(block, start, get_num_threads())
        rows = (compressed(block), np.empty((block.shape[0], 0)), None, False, start)
        return _core.read_block(rows, "sketch", False, self._drawn, None, get_num_threads())

    def _times(self, value: Any) -> Array:
        return _by_columns(lambda part: self._real_rows(part, 0), value, "a", self.shape[1])

    def _adjoint(self) -> "_Transpose":
        return _Transpose(self)

    def __repr__(self) -> str:
        _, m, dims, option, seed = self._drawn.parameters()
        named = f", {self._option[0]}={self._option[1](option)}" if self._option else ""
        return f"{self._kind}({m}, {tuple(dims) if len(dims) > 1 else dims[0]}{named}, rng={seed})"

    def __getstate__(self) -> tuple[Any, ...]:
        return (_FORMAT, *self._drawn.parameters()[1:])

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        require_format(state[0], _FORMAT, "operator")
        Sketch.__init__(self, *state[1:])


class _Transpose(_RealOperator):
    def __init__(self, sketch: Sketch) -> None:
        super().__init__((sketch.shape[1], sketch.shape[0]))
        self._sketch = sketch

    def toarray(self) -> Array:
        return self._sketch.toarray().T

    def _times(self, value: Any) -> Array:
        def lift(part: Array) -> Array:
            return self._sketch._drawn.apply_transpose(part, get_num_threads())

        return _by_columns(lift, as_array(value, "y"), "y", self.shape[1])

    def _adjoint(self) -> Sketch:
        return self._sketch

    def __repr__(self) -> str:
        return f"{self._sketch!r}.T"

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._sketch, "T")


class SRHT(Sketch):
    """The subsampled randomised Hadamard transform P·H·D / √m: the fastest for dense data.

    Parameters
    ----------
    m, n : int
        The shape. `n` is padded to a power of two N, though never in memory.
    replace : bool
        Whether rows are sampled with replacement. Without, `m` is at most N.
    rng : None, int or numpy.random.Generator
        The seed, or where to draw it from.

    Examples
    --------
    >>> import numpy as np, sketchlsq as sq
    >>> s = sq.SRHT(16, 1000, rng=0)
    >>> (s @ np.ones((1000, 3))).shape
    (16, 3)
    """

    _kind = "SRHT"
    _option = ("replace", bool)

    def __init__(self, m: int, n: int, *, replace: bool = False, rng: Rng = None) -> None:
        if replace not in (True, False):
            raise ArgumentTypeError(f"replace: must be True or False, not {replace!r}")
        super().__init__(m, [as_int(n, "n", 1)], float(replace), rng)


class FJLT(Sketch):
    """The fast Johnson–Lindenstrauss transform T·H·D / √N, with a sparse projection T.

    Parameters
    ----------
    m, n, rng
        As for `SRHT`.
    density : float in (0, 1], optional
        The chance that an entry of T is not zero. By default a row has eight on average.

    Examples
    --------
    >>> import sketchlsq as sq
    >>> sq.FJLT(16, 1000, rng=0)
    FJLT(16, 1000, density=0.0078125, rng=0)
    """

    _kind = "FJLT"
    _option = ("density", float)

    def __init__(self, m: int, n: int, *, density: float | None = None, rng: Rng = None) -> None:
        super().__init__(m, [as_int(n, "n", 1)], as_optional_float(density, "density"), rng)


class SRCT(Sketch):
    """The subsampled randomised circulant transform P·G·D / √m, applied by FFT for any `n`.

    The C stands for circulant, not cosine.

    Parameters
    ----------
    m, n, rng
        As for `SRHT`, with `m` at most `n`.

    Examples
    --------
    >>> import sketchlsq as sq
    >>> abs(sq.SRCT(4, 13, rng=0).toarray()[0, :3]).round(12)
    array([0.5, 0.5, 0.5])
    """

    _kind = "SRCT"

    def __init__(self, m: int, n: int, *, rng: Rng = None) -> None:
        super().__init__(m, [as_int(n, "n", 1)], None, rng)


class SparseSign(Sketch):
    """A sketch with `nnz` entries ±1/√nnz in each column: the one for sparse data.

    Parameters
    ----------
    m, n, rng
        As for `SRHT`.
    nnz : int
        From 1, which gives CountSketch, to `m`.

    Examples
    --------
    >>> import sketchlsq as sq
    >>> (sq.SparseSign(16, 3, rng=0).toarray() != 0).sum(axis=0)
    array([8, 8, 8])
    """

    _kind = "SparseSign"
    _option = ("nnz", int)

    def __init__(self, m: int, n: int, *, nnz: int = 8, rng: Rng = None) -> None:
        super().__init__(m, [as_int(n, "n", 1)], as_int(nnz, "nnz", 1), rng)
