"""Hands a checked problem to the extension."""

from typing import Any

import numpy as np

from . import _core
from ._layout import Rows
from ._report import Reporter
from ._result import LstsqResult
from ._settings import Settings
from ._sources import as_design, open_source
from ._sources.base import Source
from ._sources.memory import LapackSource
from ._threads import get_num_threads
from ._types import Solved


def solve_source(source: Rows | Source, settings: Settings, progress: bool = False) -> Solved:
    rows = source.profile.rows if isinstance(source, Source) else len(source.b)
    with Reporter(progress, rows) as reporter:
        if isinstance(source, Source):
            source.on_block = reporter.advance
        return Solved(*_core.solve(source, settings, get_num_threads(), reporter.observer))


def solve(
    a: Any,
    b: Any,
    settings: Settings,
    weights: Any = None,
    *,
    progress: bool = False,
    intercept: bool = False,
) -> LstsqResult:
    """With `intercept`, for real data in memory, x gains a last entry that no penalty counts."""
    source, layout = open_source(as_design(a), b, weights)
    settings = layout.real_settings(settings)
    if isinstance(source, Rows):
        if intercept:
            source = source._replace(intercept=True)
        elif settings.method == "direct" and isinstance(source.a, np.ndarray):
            source = LapackSource(source)
    return layout.result(solve_source(source, settings, progress))
