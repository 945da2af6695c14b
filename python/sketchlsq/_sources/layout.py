"""Between the caller's problem and the real one, with a matrix for b, that the solver sees."""

from typing import Any, NamedTuple

import numpy as np

from .._bridge import Precision, Rows, Settings, Solved, check_weights
from .._input.checks import require_finite
from .._input.problem import Design, Target
from .._input.sparse import compressed
from .._linalg.complex import embed_matrix, embed_rhs, join_halves
from .._types import Array


class Layout(NamedTuple):
    """A complex A doubles both ways. For a real A, a complex b is twice as many columns."""

    a_dtype: np.dtype[Any]
    b_dtype: np.dtype[Any]
    is_vector: bool
    intercept: bool = False

    @classmethod
    def of(cls, design: Design, target: Target) -> "Layout":
        return cls(design.dtype, target.dtype, len(target.shape) == 1, design.intercept)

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
        return (
            a[-2] * self.growth,
            a[-1] * self.growth + self.intercept,
            2 * k if self.splits_rhs else k,
        )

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
        return Rows(a, self.real_rhs(b), weights, self.intercept, start)

    def real_marks(self, marks: Array | None) -> Array | None:
        """From a mark for each of the caller's columns. An intercept has none."""
        if marks is None:
            return None
        return np.pad(np.tile(marks, self.growth), (0, int(self.intercept)))

    def real_settings(self, settings: Settings, is_single: Array | None = None) -> Settings:
        if is_single is not None:
            settings = settings._replace(single_columns=self.real_marks(is_single))
        if self.a_dtype.char in "fF" and self.b_dtype.char in "fF":
            settings = settings._replace(precision=Precision.Single)
        if self.a_dtype.kind != "c":
            return settings
        if settings.ridges is not None:
            settings = settings._replace(ridges=np.tile(settings.ridges, 2))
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

    def restored(self, solved: Solved) -> Solved:
        """Puts a real solve in the caller's terms."""
        solved.x, norms = self.restore(solved.x, solved.residual_norms)
        if norms is not None:
            solved.residual_norms = float(norms[0]) if self.is_vector else np.array(norms, float)
        if self.a_dtype.kind == "c":
            solved.rank = solved.rank and (solved.rank + 1) // 2
            solved.sketch_size = solved.sketch_size and solved.sketch_size // 2
        return solved


def _check_complex(a: Any, b: Array, weights: Array | None, start: int) -> None:
    ignored = None if weights is None else weights == 0
    if weights is not None:
        check_weights(weights, start)
    if a.dtype.kind == "c":
        require_finite(a, "a", ignored, start)
    require_finite(b, "b", ignored, start)
