"""What crosses the binding. The extension reads and writes these fields by name."""

import enum
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core import Operator, Precision, RFactor, Span
from .._types import Array


class Compressed(NamedTuple):
    """A real CSR matrix."""

    shape: tuple[int, int]
    indptr: Array
    indices: Array
    data: Array


class Rows(NamedTuple):
    """Real rows of [A b] in memory."""

    a: Array | Compressed
    b: Array
    weights: Array | None = None
    #: Whether A has a further column of ones, which no penalty or norm counts.
    intercept: bool = False
    #: The number of the first row, in the whole problem.
    start: int = 0


class Grid(NamedTuple):
    """A real, weighted Kronecker problem. `weights` and `b` have a row for each cell."""

    factors: list[Compressed]
    weights: Array
    b: Array
    #: The relative precision of the factors' entries.
    epsilon: float


class Profile(NamedTuple):
    """A real problem that is read by blocks, as the planner sees it."""

    rows: int
    cols: int
    rhs: int
    #: The relative precision of A's entries.
    epsilon: float
    costly_reads: bool
    #: If these rows are only a triangle or sketch of the user's, how many of those there were.
    summarised_rows: int | None = None
    #: A bound on the largest root of a weight over the smallest that is not zero.
    weight_spread: float = 1.0
    #: Whether A answers only gradients, and estimates its column norms for their magnitudes.
    is_matrix_free: bool = False
    #: As for `Rows`. `cols` counts it.
    intercept: bool = False


class Settings(NamedTuple):
    """A solve's options."""

    eps: float | None = None
    method: str = "auto"
    sketch: str | None = None
    operator: Operator | None = None
    sketch_size: int | None = None
    trials: int = 1
    ridge: float = 0.0
    rcond: float | None = None
    seed: int = 0
    #: The format that x is rounded to.
    precision: Precision = Precision.Double
    #: Whether `seed` was left to chance, which frees the choice of route.
    is_unseeded: bool = False
    #: A penalty for each column, in place of `ridge`.
    ridges: Array | None = None
    #: A lower and an upper one for each column.
    bounds: tuple[Array, Array] | None = None
    #: Marks the columns that were in single precision. The others are then in double.
    single_columns: Array | None = None
    #: Whether a batch or stream gives standard errors.
    stderr: bool = False


def precision_of(dtype: np.dtype[Any]) -> Precision:
    return Precision.Single if dtype.char in "fF" else Precision.Double


@dataclass(slots=True)
class Solved:
    """A solution, with one column of `x` and one residual norm for each right-hand side.

    It is reshaped in place on its way out, since copies would show in the time of a small solve.
    """

    x: Array
    residual_norms: Any
    rank: int | None
    cond: float | None = None
    backward_error: float | None = None
    method: str = "direct"
    sketch_size: int | None = None
    iterations: int = 0
    seed: int | None = None
    route: str = "factors"
    r_factor: RFactor | None = None
    is_least_norm: bool = True
    #: Why a sparse solve did not converge, and what the user can do.
    failure: str | None = None
    #: Marks the rounded float32 columns, if judging them at that precision lowered the rank.
    rounded_columns: list[bool] | None = None
    stderr: Array | None = None
    #: Only the crate's verdict sets these two.
    converged: bool | None = None
    residual_bound: float | None = None


class Identified(NamedTuple):
    """The crate's type of that name."""

    solved: Solved
    span: Span
    even_span: Span | None
    is_unidentified: list[bool]
    x: Array
    residual_norms: list[float]
    distances: list[float]


class Smoothers(NamedTuple):
    """The crate's type of that name."""

    projection: Array
    filters: Array
    coordinates: Array
    units: list[float]
    least_slack: float


class Residuals(NamedTuple):
    """The crate's `Absorbed`: the rows that are kept, with the effects taken out of each column."""

    rows: Array
    columns: Array
    #: For each column, its weighted norm as it was given, about its mean, and of its residuals.
    norms: list[list[float]]
    clusters: list[Array]
    #: For each factor, the number of levels that are left, and whether each lies in one cluster.
    factors: list[tuple[int, bool]]
    failure: str | None


class Tables(NamedTuple):
    """Real matrices in the last two axes. All have the same leading ones."""

    a: Array
    b: Array
    #: The imaginary parts of a and b, if a is complex.
    imaginary: tuple[Array, Array] | None = None
    #: One column.
    weights: Array | None = None
    #: As for `Settings`: those of one problem after another, or of all alike.
    single_columns: Array | None = None


class FitStatus(enum.Enum):
    """As in the crate."""

    CONVERGED = 0
    NOT_CONVERGED = 1
    NON_FINITE = 2
    TOO_FEW_ROWS = 3


class SolvedBatch(NamedTuple):
    """The crate's `Fits`: flat arrays, one problem after another. Each `x` is stored by rows."""

    x: Array
    residual_norms: Array
    ranks: Array
    conds: Array
    residual_bounds: Array
    statuses: Array
    route: str
    stderr: Array | None = None


class ReducedRows(NamedTuple):
    """The crate's type of that name, with the fields of its `origin` last."""

    rows: Array
    even_rows: Array | None
    observed: int
    effective: float
    epsilon: float
    roots: tuple[float, float]
    is_rounded: list[bool]
    ranges: list[list[float]]
