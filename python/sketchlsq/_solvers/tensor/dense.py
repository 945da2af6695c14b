"""`lstsq` on the matrices that the tensor solvers make for themselves."""

from ..._bridge import Reader, Settings, Solved
from ..._input.problem import Design, Storage, Target
from ..._linalg.products import ProductRows
from ..._sources.layout import Layout
from ..._sources.memory import MemorySource
from ..._sources.sliced import SlicedSource
from ..._types import Array
from ..solve import solve_source


def solve_dense(
    a: Array | ProductRows,
    b: Array,
    settings: Settings,
    epsilon: float,
    weights: Array | None = None,
) -> Solved:
    """In double precision, for data good to `epsilon`."""
    layout = Layout(a.dtype, b.dtype, is_vector=False)
    source: Reader
    if isinstance(a, ProductRows):
        design = Design(a, weights, Storage.SLICED, a.shape, a.dtype)
        source = SlicedSource(design, Target(b, b.shape, b.dtype))
        source.profile = source.profile._replace(epsilon=epsilon)
    else:
        source = MemorySource(layout.rows(a, b, weights), epsilon)
    return layout.restored(solve_source(source, settings))
