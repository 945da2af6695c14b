"""`lstsq` on the matrices that the tensor routes form: a small product, its core, or a sample."""

import numpy as np

from ..._bridge import Reader, Settings, Solved, ensure_available
from ..._input.problem import Design, Storage, Target
from ..._linalg.double import in_double
from ..._linalg.products import ProductRows
from ..._sources.layout import Layout
from ..._sources.memory import MemorySource
from ..._sources.sliced import SlicedSource
from ..._types import Array
from ..solve import solve_source

#: Entries of a product up to which it is formed once, and not again for each pass.
_FORMED = 2**22


class AboveZeros:
    """A product with a last row of zeros, beside which b can hold a residual that no x changes."""

    def __init__(self, rows: ProductRows) -> None:
        self._rows, self.dtype = rows, rows.dtype
        self.shape = (rows.shape[0] + 1, rows.shape[1])

    def __getitem__(self, rows: slice) -> Array:
        block = self._rows[rows]
        is_last = rows.indices(self.shape[0])[1] == self.shape[0]
        return np.vstack([block, np.zeros((1, self.shape[1]))]) if is_last else block


def require_room(rows: int, cols: int, size: float) -> None:
    """Fail before anything is drawn, if a small problem's `size` bytes will not fit."""
    try:
        ensure_available(size)
    except MemoryError as error:
        raise MemoryError(
            f"the small problem would be {rows} x {cols}: {error}; "
            "use a larger eps or a smaller sketch_size, or method='direct' if b is in memory"
        ) from None


def solve_dense(
    a: Array | ProductRows | AboveZeros,
    b: Array,
    settings: Settings,
    epsilon: float,
    *,
    weights: Array | None = None,
    summarised_rows: int | None = None,
) -> Solved:
    """For data in double precision that is good to `epsilon`."""
    b = in_double(b)
    layout = Layout(a.dtype, b.dtype, is_vector=False)
    summarised_rows = summarised_rows and summarised_rows * layout.growth
    settings = settings._replace(single_columns=layout.real_marks(settings.single_columns))
    source: Reader
    if isinstance(a, np.ndarray) or a.shape[0] * a.shape[1] <= _FORMED:
        source = MemorySource(layout.rows(a[:], b, weights), epsilon, summarised_rows)
    else:
        design = Design(a, weights, Storage.SLICED, a.shape, a.dtype)
        source = SlicedSource(design, Target(b, b.shape, b.dtype))
        source.profile = source.profile._replace(epsilon=epsilon, summarised_rows=summarised_rows)
    return layout.restored(solve_source(source, settings))
