"""Chooses the source for a checked problem."""

from .._bridge import Rows
from .._input.problem import Design, Storage, Target
from .base import Source
from .layout import Layout
from .sliced import SlicedSource


def open_source(design: Design, target: Target) -> tuple[Rows | Source, Layout]:
    if design.storage is Storage.MEMORY:
        layout = Layout.of(design, target)
        return layout.rows(design.a, target.b, design.weights), layout
    source: Source
    if design.storage is Storage.DASK:
        from .dask import DaskSource

        source = DaskSource(design, target)
    else:
        source = SlicedSource(design, target)
    return source, source.layout
