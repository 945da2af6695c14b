"""Hands a checked problem to the extension."""

from .. import _bridge
from .._bridge import Reader, Rows, Settings, Solved
from .._input.problem import Design, Target
from .._report import Reporter, log_observer
from .._sources.base import Source
from .._sources.opening import open_source
from .._threads import get_num_threads
from .finish import finished
from .result import LstsqResult


def solve_source(source: Rows | Reader, settings: Settings, progress: bool = False) -> Solved:
    if not progress:
        return _bridge.solve(source, settings, get_num_threads(), log_observer())
    rows = source.profile.rows if isinstance(source, Reader) else len(source.b)
    with Reporter(True, rows) as reporter:
        if isinstance(source, Source):
            source.on_block = reporter.advance
        return _bridge.solve(source, settings, get_num_threads(), reporter)


def solve(
    design: Design,
    target: Target,
    settings: Settings,
    *,
    progress: bool = False,
    intercept: bool = False,
) -> LstsqResult:
    """With `intercept`, for real data in memory, x gains a last entry that no penalty counts."""
    source, layout = open_source(design, target)
    if intercept and isinstance(source, Rows):
        source = source._replace(intercept=True)
    solved = solve_source(source, layout.real_settings(settings), progress)
    return finished(layout.restored(solved), layout.dtype, design.shape)
