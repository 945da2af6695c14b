"""One pass over rows that cannot be read again."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from . import _core
from ._arrays import as_array, is_sparse
from ._lapack import SUMMARY_EPSILON
from ._layout import Layout, Rows, check_shapes
from ._report import Reporter, logger
from ._result import LstsqResult
from ._scalars import ArgumentTypeError
from ._settings import Settings, checked_settings
from ._solve import solve_source
from ._sources.base import Request, epsilon_of
from ._sources.memory import LapackSource
from ._sparse import as_csr
from ._threads import get_num_threads
from ._types import Array, Rng

#: A sparse sign sketch draws each column on its own, so its width need only be large enough.
_ENDLESS = 2**62
#: Nothing can check the answer, so the sketch is sized for this share of `eps`.
_MARGIN = 0.5


class _Blocks:
    """Checks each block, and regroups the rows so that the result does not depend on the blocks."""

    def __init__(self, blocks: Iterable[tuple[Any, Any]], reporter: Reporter) -> None:
        if not isinstance(blocks, Iterable):
            raise ArgumentTypeError(f"blocks: must be an iterable of (a, b) pairs, not {blocks!r}")
        self._reporter, self.epsilon = reporter, SUMMARY_EPSILON
        self._shapes: tuple[int, tuple[int, ...]] | None = None
        self.layout: Layout
        checked = (self._checked(number, pair) for number, pair in enumerate(blocks))
        first = next(checked, None)
        if first is None:
            raise ValueError("blocks: is empty, so the number of columns is unknown")
        self.cols, self.rhs = first[0].shape[1], first[1].shape[1]
        self._blocks = chain(iter([first]), checked)

    def _checked(self, number: int, pair: Any) -> tuple[Any, Array]:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ArgumentTypeError(f"blocks: block {number} is not an (a, b) pair")
        try:
            a = as_csr(pair[0], "a") if is_sparse(pair[0]) else as_array(pair[0], "a")
            b = as_array(pair[1], "b")
            check_shapes(a.shape, b.shape, None)
            self._check_against_first(a, b)
            rows = self.layout.rows(a, b, None)
            Request("magnitudes").answer(rows, get_num_threads())
        except ValueError as error:
            raise type(error)(f"blocks: block {number}: {error}") from None
        self._reporter.advance(len(b))
        if isinstance(rows.a, np.ndarray):
            return rows.a, rows.b
        return sparse.csr_array((rows.a.data, rows.a.indices, rows.a.indptr), rows.a.shape), rows.b

    def _check_against_first(self, a: Any, b: Array) -> None:
        if self._shapes is None:
            self._shapes, self.layout = (
                (a.shape[1], b.shape[1:]),
                Layout(a.dtype, b.dtype, b.ndim == 1),
            )
        width, trailing = self._shapes
        if a.shape[1] != width:
            raise ValueError(f"a has {a.shape[1]} columns, but block 0 had {width}")
        if b.shape[1:] != trailing:
            raise ValueError(f"b has shape {b.shape}, but block 0 had trailing shape {trailing}")
        a_dtype = np.promote_types(self.layout.a_dtype, a.dtype)
        promoted = Layout(a_dtype, np.promote_types(self.layout.b_dtype, b.dtype), b.ndim == 1)
        if (promoted.growth, promoted.splits_rhs) != (self.layout.growth, self.layout.splits_rhs):
            raise ValueError("is complex where block 0 was real")
        self.layout, self.epsilon = promoted, max(self.epsilon, epsilon_of(a.dtype))

    def regrouped(self, height: int) -> Iterator[Rows]:
        """Runs of `height` rows in one reused buffer. The last is shorter, and may be empty."""
        buffer, filled, start = np.empty((0, self.cols + self.rhs)), 0, 0
        for a, b in self._blocks:
            done = 0
            while done < len(b):
                count = min(len(b) - done, height - filled)
                if filled + count > len(buffer):
                    buffer = _grown(buffer, min(height, max(filled + count, 2 * len(buffer))))
                part, target = a[done : done + count], buffer[filled : filled + count]
                target[:, : self.cols] = part.toarray() if is_sparse(part) else part
                target[:, self.cols :] = b[done : done + count]
                done, filled = done + count, filled + count
                if filled == height:
                    yield self._rows(buffer, start)
                    filled, start = 0, start + height
        yield self._rows(buffer[:filled], start)

    def _rows(self, both: Array, start: int) -> Rows:
        return Rows(both[:, : self.cols], both[:, self.cols :], start=start)


def _grown(buffer: Array, rows: int) -> Array:
    _core.ensure_available(8.0 * rows * buffer.shape[1])
    grown = np.empty((rows, buffer.shape[1]))
    grown[: len(buffer)] = buffer
    return grown


def _solve_summary(summary: Array, d: int, epsilon: float, settings: Settings) -> Any:
    if not np.isfinite(summary).all():
        raise ValueError("blocks: their sums overflow float64; rescale the data")
    source = LapackSource(Rows(summary[:, :d], summary[:, d:]), epsilon)
    return solve_source(source, Settings(method="direct", ridge=settings.ridge))


def lstsq_stream(
    blocks: Iterable[tuple[Any, Any]],
    *,
    eps: float | None = 0.1,
    ridge: float = 0.0,
    rng: Rng = None,
    progress: bool = False,
) -> LstsqResult:
    """Solve in one pass over blocks of rows, in memory that does not depend on their number.

    Parameters
    ----------
    blocks : iterable of (a, b)
        Each `a` has shape (rows, d), and each `b` shape (rows,) or (rows, k). The iterable may
        reuse its arrays.
    eps : float in (0, 1] or None
        The residual is within 1 + eps of the optimum with high probability. None keeps a running
        QR factorisation instead of a sketch: exact, but at a cost of 2·d² for each row.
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
    >>> sq.lstsq_stream(blocks, rng=0).x.round(10)
    array([3.])
    """
    settings = checked_settings(eps=eps, ridge=ridge, rng=rng)
    with Reporter(progress, None) as reporter:
        stream = _Blocks(blocks, reporter)
        d, size = stream.cols, 0
        height = max(8 * d, 2**19 // max(d + stream.rhs, 1), 1)
        if settings.eps is not None:
            size = max(_core.one_shot_size("sparse", d, _MARGIN * settings.eps), 256)
            # A running QR is exact, and past this size it is cheaper too.
            size = size if size <= max(400 * d, 4096) else 0
        runs = stream.regrouped(max(height, size))
        first = next(runs)
        runs = chain([first], runs)
        if size and len(first.b) >= size:
            logger.info(
                "sketch, since the rows can be read only once: SparseSign with %d rows", size
            )
            request = Request("sketch", payload=("SparseSign", size, [_ENDLESS], 8, settings.seed))
            request, threads = request.drawn(), get_num_threads()
            summary = request.merge_all(d, (request.answer(rows, threads) for rows in runs))
            solved = _solve_summary(summary, d, stream.epsilon, settings)
            solved = solved._replace(residual_norms=None, residual_bound=None, backward_error=None)
            solved = solved._replace(converged=None, method="sketch", iterations=0)
            return stream.layout.result(solved._replace(sketch_size=size, seed=settings.seed))
        logger.info("direct, since a sketch would not save time or meet eps: a running QR")
        request = Request("triangle")
        summary = request.merge_all(d, (LapackSource(rows).answer(request) for rows in runs))
    return stream.layout.result(_solve_summary(summary, d, stream.epsilon, settings))
