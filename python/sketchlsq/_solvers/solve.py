"""Hands a checked problem to the extension."""

from .. import _bridge
from .._bridge import Reader, Rows, Settings, Solved
from .._input.problem import Design, Storage, Target
from .._input.threads import get_num_threads
from .._report import Reporter, log_observer
from .._sources.base import Source
from .._sources.opening import open_source
from .._sources.operator import OperatorSource, SlowIteration
from .._types import Array
from .finish import finished
from .result import LstsqResult
from .verdict import is_full_precision

#: Entries up to which an operator is made dense when iteration has failed on it.
_LAST_RESORT = 2**26


def needs_entries(settings: Settings) -> bool:
    """Whether the options ask for something that products alone cannot give."""
    named = settings.sketch, settings.operator, settings.sketch_size, settings.rcond
    return settings.method in ("direct", "sketch") or any(each is not None for each in named)


def formed(design: Design) -> Design:
    return design._replace(a=design.a.formed(), storage=Storage.MEMORY)


def _can_be_formed(design: Design) -> bool:
    return design.shape[0] * design.shape[1] <= _LAST_RESORT or design.a.as_sparse() is not None


def solve_source(source: Rows | Reader, settings: Settings, progress: bool = False) -> Solved:
    if not progress:
        return _bridge.solve(source, settings, get_num_threads(), log_observer())
    with reporter_of(source, progress) as reporter:
        return _bridge.solve(source, settings, get_num_threads(), reporter)


def reporter_of(source: Rows | Reader, progress: bool) -> Reporter:
    reporter = Reporter(
        progress, source.profile.rows if isinstance(source, Reader) else len(source.b)
    )
    if isinstance(source, Source):
        source.on_block = reporter.advance
    return reporter


def solve_ready(a: Array, b: Array, settings: Settings) -> LstsqResult:
    """`solve` for arrays that are `is_ready`. Its layers would be a fifth of a tiny solve."""
    solved = _bridge.solve(Rows(a, b[:, None]), settings, get_num_threads(), log_observer())
    solved.x, solved.residual_norms = solved.x[:, 0], solved.residual_norms[0]
    return finished(solved, a.dtype, a.shape)


def solve(
    design: Design, target: Target, settings: Settings, *, progress: bool = False
) -> LstsqResult:
    if design.storage is Storage.OPERATOR and needs_entries(settings):
        design = formed(design)
    source, layout = open_source(design, target)
    if isinstance(source, OperatorSource):
        source.may_stop = True
    try:
        solved = solve_source(source, layout.real_settings(settings, design.is_single), progress)
    except SlowIteration:
        return solve(formed(design), target, settings, progress=progress)
    is_settled = is_full_precision(solved) and solved.is_least_norm
    if not is_settled and design.storage is Storage.OPERATOR and _can_be_formed(design):
        return solve(formed(design), target, settings, progress=progress)
    return finished(layout.restored(solved), layout.dtype, design.shape)
