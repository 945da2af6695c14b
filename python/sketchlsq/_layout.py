"""Between the caller's problem and the real one, with a matrix for b, that the solver sees."""

from typing import Any, NamedTuple

import numpy as np

from ._arrays import require_finite
from ._complex import embed_matrix, embed_rhs, join_halves
from ._report import warn
from ._result import LstsqResult
from ._settings import Settings
from ._sparse import compressed
from ._types import Array, Compressed, Solved


class Rows(NamedTuple):
    """Real rows of [A b] in memory, as the extension takes them."""

    a: Array | Compressed
    b: Array
    weights: Array | None = None
    intercept: bool = False
    start: int = 0


def check_shapes(a: tuple[int, ...], b: tuple[int, ...], weights: tuple[int, ...] | None) -> None:
    if len(a) != 2:
        hint = "; use lstsq_batch for a stack" if len(a) > 2 else "; a[:, None] makes a column"
        raise ValueError(f"a: must be a matrix, but has shape {a}{hint if a else ''}")
    if len(b) not in (1, 2):
        raise ValueError(f"b: must have shape (n,) or (n, k), not {b}")
    if b[0] != a[0]:
        raise ValueError(f"b: has {b[0]} rows, but a has {a[0]}")
    if weights is not None and weights != a[:1]:
        raise ValueError(f"weights: must have shape {a[:1]}, one for each row of a, not {weights}")


def finished(solved: Solved, x: Array, residual_norm: Any, dtype: np.dtype[Any]) -> LstsqResult:
    """The result for `x` in its final shape, with a warning if the solve did not converge."""
    if x.dtype != dtype:
        with np.errstate(over="ignore"):
            x = x.astype(dtype)
        if np.isinf(x).any():
            raise ValueError(f"the solution is too large for {dtype}: pass b in double precision")
    if solved.converged is False:
        warn(
            "the solve did not converge, and the direct route does not fit this problem; "
            "x may be inaccurate, or not of least norm"
        )
    return LstsqResult(x, residual_norm, *solved[2:])


class Layout(NamedTuple):
    """A complex A doubles both ways. For a real A, a complex b is twice as many columns."""

    a_dtype: np.dtype[Any]
    b_dtype: np.dtype[Any]
    is_vector: bool

    @property
    def growth(self) -> int:
        return 2 if self.a_dtype.kind == "c" else 1

    @property
    def splits_rhs(self) -> bool:
        return self.b_dtype.kind == "c" and self.a_dtype.kind != "c"

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.promote_types(self.a_dtype, self.b_dtype)

    def real_shape(self, a: tuple[int, ...], b: tuple[int, ...]) -> tuple[int, int, int]:
        k = 1 if self.is_vector else b[-1]
        return a[-2] * self.growth, a[-1] * self.growth, 2 * k if self.splits_rhs else k

    def real_rhs(self, b: Array) -> Array:
        b = b[..., None] if self.is_vector else b
        if self.a_dtype.kind == "c":
            return embed_rhs(b)
        return np.concatenate([b.real, b.imag], axis=-1) if self.b_dtype.kind == "c" else b

    def rows(self, a: Any, b: Array, weights: Array | None, start: int = 0) -> Rows:
        if self.a_dtype.kind == "c" or self.b_dtype.kind == "c":
            # The solver would name the place in the real problem, which is not the caller's.
            _check_complex(a, b, weights, start)
        if self.a_dtype.kind == "c":
            a, start = embed_matrix(a), 2 * start
            weights = None if weights is None else np.repeat(weights, 2)
        a = a if isinstance(a, np.ndarray) else compressed(a)
        return Rows(a, self.real_rhs(b), weights, False, start)

    def real_settings(self, settings: Settings) -> Settings:
        if self.a_dtype.kind != "c":
            return settings
        if settings.operator is not None:
            return settings._replace(method="direct", operator=None, sketch_size=None)
        return settings._replace(sketch_size=settings.sketch_size and 2 * settings.sketch_size)

    def restore(self, x: Array, residual_norms: Any) -> tuple[Array, Any]:
        """From a real solution in the last two axes, and its norms in the last."""
        if self.a_dtype.kind == "c":
            x = join_halves(x, -2)
        elif self.b_dtype.kind == "c":
            x = join_halves(x, -1)
            if residual_norms is not None:
                residual_norms = np.hypot(*np.split(np.asarray(residual_norms), 2, axis=-1))
        return x[..., 0] if self.is_vector else x, residual_norms

    def result(self, solved: Solved) -> LstsqResult:
        x, norms = self.restore(solved.x, solved.residual_norms)
        if norms is not None:
            norms = float(norms[0]) if self.is_vector else np.array(norms, dtype=float)
        if self.a_dtype.kind == "c":
            rank, size = solved.rank, solved.sketch_size
            solved = solved._replace(rank=rank and (rank + 1) // 2, sketch_size=size and size // 2)
        return finished(solved, x, norms, self.dtype)


def check_weights(weights: Array, start: int = 0) -> None:
    require_finite(weights, "weights", start=start)
    if weights.size and weights.min() < 0:
        first, *rest = map(int, np.unravel_index(weights.argmin(), weights.shape))
        place = (first, *rest) if rest else f"row {first + start}"
        raise ValueError(f"weights: must not be negative, but {place} has {weights.min()}")


def _check_complex(a: Any, b: Array, weights: Array | None, start: int) -> None:
    ignored = None if weights is None else weights == 0
    if weights is not None:
        check_weights(weights, start)
    if a.dtype.kind == "c" and isinstance(a, np.ndarray):
        require_finite(a, "a", ignored, start)
    elif a.dtype.kind == "c":
        for position in np.flatnonzero(~np.isfinite(a.data)):
            row = int(np.searchsorted(a.indptr, position, side="right")) - 1
            if ignored is None or not ignored[row]:
                column = a.indices[position]
                raise ValueError(f"a: NaN or infinity at row {row + start}, column {column}")
    require_finite(b, "b", ignored, start)
