"""Operators that sketch a Kronecker product from its factors."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ArgumentError, ArgumentTypeError
from .._input.arrays import as_array
from .._input.factors import warn_if_columns_differ
from .._input.scalars import as_int
from .._input.threads import get_num_threads
from .._linalg.complex import real_terms
from .._types import Array, Rng
from .base import Sketch


class TensorOperator(Sketch):
    """A sketch of ``prod(dims)`` columns, numbered as in `numpy.kron`."""

    def __init__(self, m: int, dims: Sequence[int], *, rng: Rng = None) -> None:
        if not isinstance(dims, Iterable):
            raise ArgumentTypeError("dims", f"must be a sequence of two or more ints, not {dims!r}")
        super().__init__(m, [as_int(length, "dims", 1) for length in dims], None, rng)

    def apply_kron(self, *factors: ArrayLike) -> Array:
        """Return ``S @ kron(a1, a2, ...)``: a vector if every factor is one, and else a matrix."""
        return self._apply_product(self._drawn.apply_kron, factors)

    def apply_khatri_rao(self, *factors: ArrayLike) -> Array:
        """Return the matrix whose column j is ``S @ kron(a1[:, j], a2[:, j], ...)``."""
        warn_if_columns_differ(factors)
        return self._apply_product(self._drawn.apply_khatri_rao, factors)

    def _apply_product(
        self, apply: Callable[[list[Array], int], Array], factors: Sequence[ArrayLike]
    ) -> Array:
        arrays = [as_array(factor, f"factors[{i}]") for i, factor in enumerate(factors)]
        for i, array in enumerate(arrays):
            if array.ndim not in (1, 2):
                raise ArgumentError(
                    f"factors[{i}]", f"must be a vector or matrix, not {array.shape}"
                )
        matrices = [array[:, None] if array.ndim == 1 else array for array in arrays]

        total = None
        for unit, parts in real_terms(matrices):
            real = apply(parts, get_num_threads())
            total = real if total is None else total + unit * real
        result = np.asarray(total, dtype=np.result_type(*arrays))
        return result[:, 0] if all(array.ndim == 1 for array in arrays) else result


class TensorSRHT(TensorOperator):
    """P·(H·D₁ ⊗ H·D₂ ⊗ …) / √m, which sketches x ⊗ y in O(Σ nᵢ log nᵢ + m).

    Parameters
    ----------
    m : int
        The number of rows, at most the product of the padded `dims`.
    dims : sequence of int
        Two or more lengths. Each is padded to a power of two, and the product is at most 2⁶².
    rng : None, int or numpy.random.Generator
        The seed, or where to draw it from.

    Examples
    --------
    >>> import numpy as np, sketchlsq as sq
    >>> s, x, y = sq.TensorSRHT(8, (5, 3), rng=0), np.arange(5), np.arange(3)
    >>> np.allclose(s.apply_kron(x, y), s @ np.kron(x, y))
    True
    """

    _kind = "TensorSRHT"


class TensorSRCT(TensorOperator):
    """P·(G₁·D₁ ⊗ G₂·D₂ ⊗ …) / √m, where each G is the circulant of a random ±1 vector.

    Parameters
    ----------
    m, dims, rng
        As for `TensorSRHT`, with no padding.

    Examples
    --------
    >>> import numpy as np, sketchlsq as sq
    >>> sq.TensorSRCT(8, (5, 3), rng=0).apply_kron(np.ones((5, 2)), np.ones((3, 2))).shape
    (8, 4)
    """

    _kind = "TensorSRCT"


class TensorSketch(TensorOperator):
    """Pagh's sketch: the CountSketch of each factor, convolved by FFT.

    Parameters
    ----------
    m, dims, rng
        As for `TensorSRHT`, with no padding and no limit on `m`.

    Examples
    --------
    >>> import numpy as np, sketchlsq as sq
    >>> x = np.ones((5, 100))
    >>> sq.TensorSketch(8, (5, 5), rng=0).apply_khatri_rao(x, x).shape
    (8, 100)
    """

    _kind = "TensorSketch"
