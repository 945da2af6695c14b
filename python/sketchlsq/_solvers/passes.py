"""One problem, kept open for the several passes over A that one call makes."""

from typing import Any, Self

import numpy as np
from scipy import sparse

from .. import _bridge
from .._bridge import Answer, Identified, Pass, Read, Request, Rows, Settings, Solved
from .._input.kinds import is_dask
from .._input.problem import NO_TARGET, Design, Storage, Target, as_target
from .._input.threads import get_num_threads
from .._sources.opening import open_source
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
        self._settings = Settings(single_columns=self.layout.real_marks(design.is_single))
        self._is_weighted = design.weights is not None
        self._reporter = reporter_of(self._source, progress)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._reporter.__exit__()

    def triangle(self) -> Array:
        """[R Qᵀb] above a row of residual norms, or the rows themselves if fewer than d."""
        return _bridge.compress(self._source, get_num_threads(), self._reporter)

    def solved(self) -> tuple[Array, Solved]:
        """That, and the solution, whose rank has been checked against A."""
        settings, threads = self._settings, get_num_threads()
        return _bridge.compress_and_solve(self._source, settings, threads, self._reporter)

    def identified(self) -> Identified:
        """The fit of least norm, and which of its coefficients the data identifies."""
        source, threads = self._source, get_num_threads()
        return _bridge.identify(source, self._settings, self._is_weighted, threads, self._reporter)

    def run(self, work: Pass[Answer]) -> Answer:
        source = self._source
        if isinstance(source, Rows):
            answer = work.answer(source, get_num_threads())
        else:
            answer = source.run(work)
        self._reporter(None)
        return answer


def without_rhs(rows: Rows, weights: Array | None) -> Rows:
    return rows._replace(b=np.empty((len(rows.b), 0)), weights=weights)


def evenly_weighted(design: Design) -> tuple[Design, Target]:
    """With 1 for each weight that is not zero, and no right-hand sides."""
    is_seen = (design.weights if is_dask(design.weights) else np.asarray(design.weights)) > 0
    return design._replace(weights=1.0 * is_seen), as_target(NO_TARGET, design)


def rounded_columns(design: Design) -> Array:
    """Marks those of its `is_single` columns that rounding may have changed. It takes a pass."""
    with OpenProblem(design, as_target(NO_TARGET, design), False) as opened:
        counts = opened.run(Read(Request.Fractions())).reshape(opened.layout.growth, -1)
    assert design.is_single is not None
    return np.where(counts.any(axis=0), np.pad(design.is_single, (0, int(design.intercept))), False)


def matrix_of(rows: Rows) -> Any:
    """Its A, without any intercept, as an array or a SciPy matrix."""
    a = rows.a
    if isinstance(a, np.ndarray):
        return a
    return sparse.csr_array((a.data, a.indices, a.indptr), shape=a.shape)


def dense_rows(rows: Rows, picked: Array) -> Array:
    """Those rows of `matrix_of`."""
    own = matrix_of(rows)[picked]
    return own if isinstance(own, np.ndarray) else np.asarray(own.toarray())
