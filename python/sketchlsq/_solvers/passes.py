"""One problem, kept open for the several passes over A that one call makes."""

from typing import Self

import numpy as np

from .. import _bridge
from .._bridge import Pass, Rows, Settings, Solved
from .._input.problem import Design, Storage, Target
from .._sources.opening import open_source
from .._threads import get_num_threads
from .._types import Array
from .solve import formed, reporter_of

#: Matrices of the factor's size that are held at once, at most.
_COPIES = 10


def require_room(shape: tuple[int, ...], what: str, is_square: bool = False) -> None:
    """Refuses, before any pass, a problem whose dense factor will not fit."""
    n, d = shape
    rows = d if is_square else min(n, d)
    try:
        _bridge.ensure_available(8.0 * _COPIES * rows * d)
    except MemoryError as error:
        raise MemoryError(
            f"{what} needs a dense {rows} x {d} factor, and {d} columns are too many for that: "
            f"{error}. Plain lstsq needs none for a sparse matrix"
        ) from None


class OpenProblem:
    """Its results are about the real problem of its `layout`."""

    def __init__(self, design: Design, target: Target, progress: bool) -> None:
        design = formed(design) if design.storage is Storage.OPERATOR else design
        self._source, self.layout = open_source(design, target)
        self._reporter = reporter_of(self._source, progress)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._reporter.__exit__()

    def triangle(self) -> Array:
        """[R Qᵀb] above a row of residual norms, or the rows themselves if fewer than d."""
        return _bridge.compress(self._source, get_num_threads(), self._reporter)

    def solved(self, settings: Settings) -> tuple[Array, Solved]:
        """That, and the solution, whose rank has been checked against A."""
        return _bridge.compress_and_solve(self._source, settings, get_num_threads(), self._reporter)

    def run(self, work: Pass) -> Array:
        source = self._source
        if isinstance(source, Rows):
            answer = work.answer(source, get_num_threads())
        else:
            answer = source.run(work)
        self._reporter(None)
        return answer


def without_rhs(rows: Rows, weights: Array | None) -> Rows:
    return rows._replace(b=np.empty((len(rows.b), 0)), weights=weights)
