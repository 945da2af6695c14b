"""Sources of rows for the solver, wherever the matrix is kept."""

from typing import Any

import numpy as np

from .._arrays import as_array, as_weights, is_sparse, library_of
from .._layout import Layout, Rows, check_shapes
from .._sparse import as_csr
from .base import Source
from .sliced import SlicedSource, is_sliceable


def as_design(a: Any) -> Any:
    """`a` itself if it is read block by block, and otherwise a checked dense or CSR array."""
    if type(a) is np.ndarray:
        return as_array(a, "a")
    if is_sparse(a):
        if a.ndim != 2:
            check_shapes(a.shape, (), None)
        return as_csr(a, "a")
    return a if library_of(a).startswith("dask") or is_sliceable(a) else as_array(a, "a")


def open_source(a: Any, b: Any, weights: Any) -> tuple[Rows | Source, Layout]:
    """`a` comes from `as_design`."""
    if type(a) is not np.ndarray and not is_sparse(a):
        source: Source
        if library_of(a).startswith("dask"):
            from .dask import DaskSource

            source = DaskSource(a, b, weights)
        else:
            source = SlicedSource(a, b, weights)
        return source, source.layout
    b = as_array(b, "b")
    weights = None if weights is None else as_weights(weights)
    check_shapes(a.shape, b.shape, None if weights is None else weights.shape)
    layout = Layout(a.dtype, b.dtype, b.ndim == 1)
    return layout.rows(a, b, weights), layout
