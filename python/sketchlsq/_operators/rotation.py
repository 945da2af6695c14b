"""A random orthogonal matrix of any order."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _bridge
from .._errors import ArgumentError, require_format
from .._input.arrays import as_array
from .._input.scalars import as_int, as_seed
from .._input.threads import get_num_threads
from .._linalg.complex import by_parts
from .._types import Array, Rng
from .base import RealOperator, Transpose, by_columns
from .hadamard import check_out, checked_axis

_FORMAT = 1


class HadamardRotation(RealOperator):
    """A random orthogonal n × n matrix Q, which takes O(n log n) to apply or undo, for any n.

    Once n is in the dozens, it spreads any fixed vector as evenly as a uniformly random rotation
    does, which suits it for use before quantisation. ``q @ a`` rotates the columns of `a`, and
    ``q.T`` is the inverse.

    Parameters
    ----------
    n : int
        The length of a vector, below 2³².
    rng : None, int or numpy.random.Generator
        The seed, or where to draw it from.

    Examples
    --------
    >>> import numpy as np, sketchlsq as sq
    >>> q = sq.HadamardRotation(3, rng=0)
    >>> y = q.apply([3, 0, 4])
    >>> float(np.linalg.norm(y).round(12)), q.invert(y).round(12) + 0
    (5.0, array([3., 0., 4.]))
    """

    def __init__(self, n: int, *, rng: Rng = None) -> None:
        self._drawn = _bridge.Rotation(n := as_int(n, "n", 1), as_seed(rng))
        super().__init__((n, n))

    @property
    def seed(self) -> int:
        """The int that, given as `rng`, draws this operator again."""
        return self._drawn.seed

    def apply(self, x: ArrayLike, axis: int = -1, *, out: Array | None = None) -> Array:
        """Multiply each vector along `axis` by Q.

        Parameters
        ----------
        x : array_like
            Real or complex, of length n along `axis`. Single precision is kept.
        axis : int
        out : ndarray, optional
            Receives the result. ``out=x`` rotates in place, and needs no more memory if `x` is real
            and contiguous, with its vectors one after another.

        Returns
        -------
        ndarray
            Of the shape of `x`.
        """
        return self._rotated(x, "x", axis, out, is_inverse=False)

    def invert(self, y: ArrayLike, axis: int = -1, *, out: Array | None = None) -> Array:
        """Undo `apply`, which describes the parameters."""
        return self._rotated(y, "y", axis, out, is_inverse=True)

    def toarray(self) -> Array:
        """Return the operator as an explicit matrix, or raise MemoryError if it is too large."""
        _bridge.ensure_available(8.0 * math.prod(self.shape))
        identity = np.eye(self.shape[0])
        return self.invert(identity, out=identity)

    def _rotated(
        self, value: ArrayLike, name: str, axis: int, out: Array | None, is_inverse: bool
    ) -> Array:
        source, n = as_array(value, name), self.shape[0]
        axis = checked_axis(source, axis, name)
        if source.shape[axis] != n:
            raise ArgumentError(name, f"has length {source.shape[axis]} along axis {axis}, not {n}")
        vectors, target = source.swapaxes(axis, -1), None
        if out is not None:
            check_out(out, source, name)
            target = np.asarray(out).swapaxes(axis, -1)

        def rotate(real: Array | None, result: Array) -> Array:
            rows = None if real is None else real.reshape(-1, n)
            self._drawn.rotate(rows, result, is_inverse, get_num_threads())
            return result

        def into_new(real: Array) -> Array:
            _bridge.ensure_available(real.nbytes)
            return rotate(real, np.empty(real.shape, real.dtype))

        if out is None or target is None:
            return by_parts(into_new, vectors).swapaxes(axis, -1)
        is_plain = target.flags.carray and target.dtype == source.dtype and target.dtype.kind == "f"
        if is_plain and vectors.flags.c_contiguous and vectors.ctypes.data == target.ctypes.data:
            rotate(None, target)
        elif is_plain and not np.may_share_memory(target, vectors):
            rotate(vectors, target)
        else:
            target[...] = by_parts(into_new, vectors)
        return out

    def _times(self, value: Any) -> Array:
        return by_columns(
            lambda part: self.apply(part, 0), as_array(value, "a"), "a", self.shape[1]
        )

    def _real_transpose_times(self, part: Array) -> Array:
        return self.invert(part, 0)

    def _adjoint(self) -> Transpose:
        return Transpose(self)

    def __repr__(self) -> str:
        return f"HadamardRotation({self.shape[0]}, rng={self.seed})"

    def __getstate__(self) -> tuple[Any, ...]:
        return _FORMAT, self.shape[0], self.seed

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        require_format(state[0], _FORMAT, "operator")
        HadamardRotation.__init__(self, state[1], rng=state[2])
