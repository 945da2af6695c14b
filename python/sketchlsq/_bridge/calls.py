"""The extension's solvers, with their results as records."""

from collections.abc import Callable
from typing import TypeAlias

from .. import _core
from .._types import Array
from .reads import Reader
from .records import (
    Grid,
    Identified,
    ReducedRows,
    Residuals,
    Rows,
    Settings,
    Solved,
    SolvedBatch,
    Tables,
)

#: Told each note of the solver, and None after each read.
Observer: TypeAlias = Callable[[str | None], None] | None


def is_available(size: float) -> bool:
    """Whether this many bytes could be allocated now."""
    try:
        _core.ensure_available(size)
    except MemoryError:
        return False
    return True


def solve(source: Rows | Reader, settings: Settings, threads: int, observer: Observer) -> Solved:
    return Solved(**_core.solve(source, settings, threads, observer))


def compress_and_solve(
    source: Rows | Reader, settings: Settings, threads: int, observer: Observer
) -> tuple[Array, Solved]:
    triangle, fields = _core.compress_and_solve(source, settings, threads, observer)
    return triangle, Solved(**fields)


def compress_for_merging(rows: Rows, is_single: list[bool] | None, threads: int) -> ReducedRows:
    return ReducedRows(**_core.compress_for_merging(rows, is_single, threads))


def identify(
    source: Rows | Reader, settings: Settings, is_weighted: bool, threads: int, observer: Observer
) -> Identified:
    fields = _core.identify(source, settings, is_weighted, threads, observer)
    return Identified(Solved(**fields.pop("solved")), **fields)


def solve_with_errors(
    rows: Rows, settings: Settings, rhs_epsilon: float, threads: int, observer: Observer
) -> Solved:
    return Solved(**_core.solve_with_errors(rows, settings, rhs_epsilon, threads, observer))


def absorb(
    columns: list[Array],
    factors: list[tuple[Array, int]],
    clusters: list[Array],
    weights: Array | None,
    threads: int,
    observer: Observer,
) -> Residuals:
    return Residuals(**_core.absorb(columns, factors, clusters, weights, threads, observer))


def solve_grid(grid: Grid, settings: Settings, threads: int, observer: Observer) -> Solved:
    return Solved(**_core.solve_grid(grid, settings, threads, observer))


def solve_kronecker(
    factors: list[Array], b: Array, settings: Settings, threads: int, observer: Observer
) -> Solved:
    return Solved(**_core.solve_kronecker(factors, b, settings, threads, observer))


def solve_stream(
    stream: _core.Stream, precision: _core.Precision, threads: int, observer: Observer
) -> Solved:
    solved = Solved(**stream.solve(precision, threads, observer))
    if solved.method == "sketch":
        solved.residual_norms = None
    return solved


def solve_running(
    qr: _core.RunningQr,
    intercept: bool,
    settings: Settings,
    rhs_epsilon: float,
    threads: int,
    observer: Observer,
) -> Solved:
    return Solved(**qr.solve(intercept, settings, rhs_epsilon, threads, observer))


def solve_stack(tables: Tables, count: int, settings: Settings, threads: int) -> SolvedBatch:
    return SolvedBatch(**_core.solve_stack(tables, count, settings, threads))


def solve_groups(
    tables: Tables, codes: Array, count: int, settings: Settings, threads: int
) -> SolvedBatch:
    return SolvedBatch(**_core.solve_groups(tables, codes, count, settings, threads))


def solve_windows(
    tables: Tables,
    window: int | Array | None,
    min_rows: int | None,
    groups: tuple[Array, int] | None,
    settings: Settings,
    threads: int,
) -> SolvedBatch:
    return SolvedBatch(**_core.solve_windows(tables, window, min_rows, groups, settings, threads))


class Factored:
    """All of a solve that does not depend on b."""

    def __init__(
        self, source: Rows | Reader, settings: Settings, threads: int, observer: Observer
    ) -> None:
        self._kept = _core.Factored(source, settings, threads, observer)

    def solve(
        self,
        source: Rows | Reader,
        eps: float | None,
        precision: _core.Precision,
        threads: int,
        observer: Observer,
    ) -> Solved:
        return Solved(**self._kept.solve(source, eps, precision, threads, observer))
