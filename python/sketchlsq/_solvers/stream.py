"""One pass over rows that cannot be read again."""

from collections.abc import Iterable
from typing import Any, Literal

from numpy.typing import ArrayLike

from .. import _bridge
from .._bridge import precision_of
from .._errors import ArgumentError
from .._input.columns import with_ridge
from .._input.options import checked_settings
from .._input.threads import get_num_threads
from .._report import Reporter, log_observer
from .._sources.stream import naming, next_block, pairs
from .._types import Rng
from .finish import finished
from .result import LstsqResult

#: What a call with `rng` and no `eps` means. Stored seeds depend on it.
_SEEDED_EPS = 0.1


def lstsq_stream(
    blocks: Iterable[tuple[Any, Any]],
    *,
    eps: float | Literal["auto"] | None = "auto",
    ridge: float | ArrayLike = 0.0,
    rng: Rng = None,
    progress: bool = False,
) -> LstsqResult:
    """Solve in one pass over blocks of rows, which are not kept.

    Parameters
    ----------
    blocks : iterable of (a, b)
        Each `a` has shape (rows, d), and each `b` shape (rows,) or (rows, k). The iterable may
        reuse its arrays.
    eps : float in (0, 1], None or "auto"
        None is exact: it keeps the running QR factorisation of `StreamSolver`, at a cost of 2·d²
        for each row. A number sketches, and the residual is within 1 + eps of the optimum with high
        probability. "auto" is None, unless `rng` is given: only a sketch uses that, so it is 0.1.
    ridge, rng, progress
        As for `lstsq`.

    Returns
    -------
    LstsqResult
        The rows are gone by the time `x` is known, so a sketched result cannot be checked: its
        `residual_norm`, `residual_bound` and `converged` are None. A stream no longer than the
        sketch is solved exactly.

    Examples
    --------
    >>> import numpy as np, sketchlsq as sq
    >>> blocks = ((np.ones((1000, 1)), np.full(1000, 3.0)) for _ in range(50))
    >>> sq.lstsq_stream(blocks).x.round(10)
    array([3.])
    """
    if isinstance(eps, str) and eps == "auto":
        eps = None if rng is None else _SEEDED_EPS
    settings = checked_settings(eps=eps, ridge=ridge, rng=rng, takes_ridges=True)
    with Reporter(progress, None) as reporter:
        form, solver, rows = None, None, 0
        for number, (a, b) in enumerate(pairs(blocks)):
            with naming(number):
                form, block = next_block(form, a, b)
            if solver is None:
                settings = with_ridge(settings, ridge, form.cols, form.columns)
                settings = form.layout.real_settings(settings)
                shape = form.layout.real_shape((0, form.cols), form.trailing)[1:]
                solver = _bridge.Stream(shape, settings, _bridge.STREAM_BUFFER)
            with naming(number):
                solver.push(block.rows, block.is_single, get_num_threads())
            reporter.advance(count := len(block.rows.b) // form.layout.growth)
            rows += count
        if form is None or solver is None:
            raise ArgumentError("blocks", "is empty, so the number of columns is unknown")
        layout = form.layout
        solved = _bridge.solve_stream(
            solver, precision_of(layout.dtype), get_num_threads(), log_observer()
        )
    return finished(layout.restored(solved), layout.dtype, (rows, form.cols))
