"""Chooses the source for a checked problem."""

import numpy as np

from .._bridge import Rows
from .._input.problem import Design, Storage, Target
from .base import Source
from .complex import ComplexSource
from .layout import Layout
from .operator import OperatorSource
from .sliced import SlicedSource

#: Entries of a complex matrix below which a real copy is the faster.
_LARGE = 1 << 17


def _is_large_and_complex(design: Design) -> bool:
    if design.dtype.kind != "c" or not isinstance(design.a, np.ndarray):
        return False
    return design.a.size >= _LARGE and design.shape[0] >= 4 * design.shape[1]


def open_source(design: Design, target: Target) -> tuple[Rows | Source, Layout]:
    if design.storage is Storage.MEMORY and not _is_large_and_complex(design):
        layout = Layout.of(design, target)
        return layout.rows(design.a, target.b, design.weights), layout
    source: Source
    if design.storage is Storage.DASK:
        from .dask import DaskSource

        source = DaskSource(design, target)
    elif design.storage is Storage.OPERATOR:
        source = OperatorSource(design, target)
    elif design.storage is Storage.MEMORY:
        source = ComplexSource(design, target)
    else:
        source = SlicedSource(design, target)
    return source, source.layout
