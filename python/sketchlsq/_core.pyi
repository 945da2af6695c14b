from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeAlias, final

from typing_extensions import disjoint_base

from ._types import Array

# Arguments called `settings`, `rows`, `grid` and `source` are the records of `_bridge`.
_Observer: TypeAlias = Callable[[str | None], None] | None

__all__ = [
    "DAMPINGS",
    "DENSE_CORE",
    "NEGLIGIBLE",
    "OBJECTIVE_ERROR",
    "RANKS_TRIED",
    "RESIDUAL_LEVEL",
    "SENSITIVE",
    "SINGLE_ROUNDING",
    "SKETCH_EPSILON",
    "SMALL_PRODUCT",
    "STDERR_TOLERANCE",
    "STREAM_BUFFER",
    "TRIANGLE_EPSILON",
    "VERSION",
    "Columns",
    "Evidence",
    "Factored",
    "Operator",
    "Policy",
    "Precision",
    "RFactor",
    "Reduction",
    "Request",
    "Residual",
    "Rotation",
    "RunningQr",
    "SampledRows",
    "Span",
    "Stream",
    "Theorem",
    "Tolerance",
    "Weighting",
    "absorb",
    "cap_simd_level",
    "check_options",
    "check_sparse",
    "check_weights",
    "code_integers",
    "compress",
    "compress_and_solve",
    "compress_for_merging",
    "copy_bytes",
    "draw_rows",
    "effective_rcond",
    "ensure_available",
    "factor_without_rounding",
    "fix_priced_lanes",
    "fwht",
    "graded_svd",
    "group_sums",
    "identify",
    "is_frozen",
    "is_rounding_significant",
    "khatri_rao_gradient",
    "leave_one_out",
    "merge_answers",
    "one_shot_size",
    "partial_fwht",
    "pivoted_at_levels",
    "read_block",
    "require_enough_rows",
    "residuals",
    "rounding_residual",
    "row_squares",
    "simd_levels",
    "solve",
    "solve_grid",
    "solve_groups",
    "solve_kronecker",
    "solve_preconditioned",
    "solve_stack",
    "solve_windows",
    "solve_with_errors",
    "try_fwht_vector",
    "usable_cpus",
    "verdict",
]

VERSION: str
STREAM_BUFFER: int
SKETCH_EPSILON: float
TRIANGLE_EPSILON: float
SINGLE_ROUNDING: float
NEGLIGIBLE: float
OBJECTIVE_ERROR: float
RESIDUAL_LEVEL: float
STDERR_TOLERANCE: float
SENSITIVE: float
SMALL_PRODUCT: float
DENSE_CORE: int
RANKS_TRIED: int
DAMPINGS: list[float]

@final
class Operator:
    def __new__(
        cls, kind: str, rows: int, dims: Sequence[int], option: float | None, seed: int
    ) -> Operator: ...
    @property
    def kind(self) -> str: ...
    @property
    def rows(self) -> int: ...
    @property
    def dims(self) -> list[int]: ...
    @property
    def option(self) -> float | None: ...
    @property
    def seed(self) -> int: ...
    def apply_rows(self, block: Array, start: int, threads: int) -> Array: ...
    def apply_transpose(self, y: Array, threads: int) -> Array: ...
    def to_array(self, threads: int) -> Array: ...
    def factor_rows(self) -> list[Array] | None: ...
    def apply_kron(self, factors: Sequence[Array], threads: int) -> Array: ...
    def apply_powers(self, rows: object, threads: int) -> Array: ...
    def apply_khatri_rao(self, factors: Sequence[Array], threads: int) -> Array: ...

@final
class Precision:
    Single: ClassVar[Precision]
    Double: ClassVar[Precision]
    @property
    def name(self) -> str: ...

@final
class Residual:
    Homogeneous: ClassVar[Residual]
    Plain: ClassVar[Residual]
    Compensated: ClassVar[Residual]
    CompensatedHomogeneous: ClassVar[Residual]
    @property
    def name(self) -> str: ...

@final
class Columns:
    All: ClassVar[Columns]
    Rhs: ClassVar[Columns]
    @property
    def name(self) -> str: ...

@final
class Reduction:
    Householder: ClassVar[Reduction]
    Cholesky: ClassVar[Reduction]
    Stiff: ClassVar[Reduction]
    @property
    def name(self) -> str: ...

@final
class Weighting:
    Given: ClassVar[Weighting]
    Equal: ClassVar[Weighting]
    @property
    def name(self) -> str: ...

@final
class Theorem:
    HouseholderQr: ClassVar[Theorem]
    PivotedQr: ClassVar[Theorem]
    ActiveSet: ClassVar[Theorem]
    StandardForm: ClassVar[Theorem]
    KroneckerSvd: ClassVar[Theorem]
    RegularisedSvd: ClassVar[Theorem]
    NormalEquations: ClassVar[Theorem]
    @property
    def name(self) -> str: ...

@final
class Policy:
    def __new__(cls, epsilon: float, rows: int) -> Policy: ...
    @property
    def cutoff(self) -> float: ...
    def of_factor(self, sigmas: list[float]) -> tuple[int, float, bool, int]: ...
    def rank(self, sigmas: Array, coordinates: Array, outside: float) -> int: ...

@final
class Tolerance:
    def __new__(cls, precision: Precision, rhs_norm: float) -> Tolerance: ...
    def is_worse(self, fit: tuple[float, float], other: tuple[float, float]) -> bool: ...
    def ratio(self, residual: float, optimum: float) -> float: ...
    def product_error(self, scaled_norm: float) -> float: ...

@disjoint_base
class Evidence:
    @final
    class Measured(Evidence):
        __match_args__ = ("backward_error",)
        def __new__(cls, backward_error: float) -> Evidence.Measured: ...
        @property
        def backward_error(self) -> float: ...

    @final
    class Proved(Evidence):
        __match_args__ = ("theorem",)
        def __new__(cls, theorem: Theorem) -> Evidence.Proved: ...
        @property
        def theorem(self) -> Theorem: ...

    @final
    class ResidualRatio(Evidence):
        __match_args__ = ("ratio",)
        def __new__(cls, ratio: float) -> Evidence.ResidualRatio: ...
        @property
        def ratio(self) -> float: ...

    @final
    class Unknown(Evidence):
        __match_args__ = ()
        def __new__(cls) -> Evidence.Unknown: ...

@disjoint_base
class Request:
    @final
    class Gram(Request):
        __match_args__ = ("precision",)
        def __new__(cls, precision: Precision) -> Request.Gram: ...
        @property
        def precision(self) -> Precision: ...

    @final
    class Sketch(Request):
        __match_args__ = ("operator",)
        def __new__(cls, operator: Operator) -> Request.Sketch: ...
        @property
        def operator(self) -> Operator: ...

    @final
    class Triangle(Request):
        __match_args__ = ("reduction",)
        def __new__(cls, reduction: Reduction) -> Request.Triangle: ...
        @property
        def reduction(self) -> Reduction: ...

    @final
    class Gradient(Request):
        __match_args__ = ("x", "residual")
        def __new__(cls, x: Array, residual: Residual) -> Request.Gradient: ...
        @property
        def x(self) -> Array: ...
        @property
        def residual(self) -> Residual: ...

    @final
    class Magnitudes(Request):
        __match_args__ = ("columns",)
        def __new__(cls, columns: Columns) -> Request.Magnitudes: ...
        @property
        def columns(self) -> Columns: ...

    @final
    class Fractions(Request):
        __match_args__ = ()
        def __new__(cls) -> Request.Fractions: ...

@final
class SampledRows:
    def __new__(cls, factors: Sequence[Array], indices: Sequence[Array]) -> SampledRows: ...
    def times(self, x: Array, threads: int) -> Array: ...
    def transpose_times(self, y: Array, threads: int) -> Array: ...

@final
class RFactor:
    def to_array(self) -> Array: ...

@final
class Factored:
    def __new__(
        cls, source: object, settings: object, threads: int, observer: _Observer
    ) -> Factored: ...
    def solve(
        self,
        source: object,
        eps: float | None,
        precision: Precision,
        threads: int,
        observer: _Observer,
    ) -> dict[str, Any]: ...

@final
class Rotation:
    def __new__(cls, n: int, seed: int) -> Rotation: ...
    @property
    def seed(self) -> int: ...
    def rotate(self, rows: Array | None, out: Array, is_inverse: bool, threads: int) -> None: ...

@final
class RunningQr:
    def __new__(cls, cols: int, rhs: int) -> RunningQr: ...
    @property
    def count(self) -> int: ...
    def pushed(self, rows: object, is_single: list[bool] | None, threads: int) -> RunningQr: ...
    def merged(self, other: object, threads: int) -> RunningQr: ...
    def reduced(self, threads: int) -> dict[str, Any]: ...
    def solve(
        self,
        intercept: bool,
        settings: object,
        rhs_epsilon: float,
        threads: int,
        observer: _Observer,
    ) -> dict[str, Any]: ...
    def least_norm_basis(
        self, intercept: bool, allows_for_rounding: bool, threads: int
    ) -> tuple[int, Array | None]: ...

@final
class Span:
    def __new__(
        cls, column_norms: list[float], r: Array, order: list[int], rank: int, has_lost_rank: bool
    ) -> Span: ...
    @staticmethod
    def of_triangle(
        triangle: Array, d: int, rank: int, rounded: tuple[Array, list[bool]] | None, threads: int
    ) -> Span: ...
    def parts(self) -> tuple[list[float], Array, list[int], int, bool]: ...
    def is_resolved(self) -> bool: ...
    def times(self, y: Array, threads: int) -> Array: ...
    def null_vectors(self, weights: Array, threads: int) -> tuple[Array, list[float]]: ...
    def is_ill_conditioned(self, inverse: Array, threads: int) -> bool: ...
    def unidentified(self, threads: int) -> list[bool]: ...

@final
class Stream:
    def __new__(cls, shape: tuple[int, int], settings: object, buffer: int) -> Stream: ...
    def push(self, rows: object, is_single: list[bool] | None, threads: int) -> None: ...
    def solve(self, precision: Precision, threads: int, observer: _Observer) -> dict[str, Any]: ...

def check_options(settings: object) -> None: ...
def check_sparse(a: object) -> None: ...
def check_weights(weights: Array, start: int) -> None: ...
def compress(source: object, threads: int, observer: _Observer) -> Array: ...
def compress_and_solve(
    source: object, settings: object, threads: int, observer: _Observer
) -> tuple[Array, dict[str, Any]]: ...
def draw_rows(rows: Array, directions: Array, stream: tuple[int, int], threads: int) -> Array: ...
def effective_rcond(rcond: float) -> float: ...
def ensure_available(bytes: float) -> None: ...
def factor_without_rounding(
    factor: Array, support: list[float] | None, is_single: list[bool], threads: int
) -> Array | None: ...
def absorb(
    columns: list[Array],
    factors: list[tuple[Array, int]],
    clusters: list[Array],
    weights: Array | None,
    threads: int,
    observer: object,
) -> dict[str, Any]: ...
def code_integers(labels: Array, threads: int) -> tuple[Array, Array] | None: ...
def copy_bytes(source: Array, to: Array, threads: int) -> None: ...
def fwht(x: Array, len: int, stride: int, power: int, threads: int) -> None: ...
def group_sums(
    rows: object, multipliers: Array, groups: Array, count: int, threads: int
) -> Array: ...
def is_frozen(settings: object) -> bool: ...
def is_rounding_significant(
    observed: tuple[int, float],
    ranks: tuple[int, int],
    before: float,
    after: float,
    rhs_norm: float,
) -> bool: ...
def khatri_rao_gradient(
    factors: Sequence[Array | None], b: Array, x: Array | None, threads: int
) -> Array: ...
def compress_for_merging(
    rows: object, is_single: list[bool] | None, threads: int
) -> dict[str, Any]: ...
def graded_svd(matrix: Array, threads: int) -> tuple[Array, list[float], Array]: ...
def identify(
    source: object, settings: object, is_weighted: bool, threads: int, observer: _Observer
) -> dict[str, Any]: ...
def leave_one_out(rows: object, smoothers: object, threads: int) -> tuple[Array, list[int]]: ...
def rounding_residual(
    level: float, x_norm: float, rounded_norm: float, rhs_error: float
) -> float: ...
def solve_with_errors(
    rows: object, settings: object, rhs_epsilon: float, threads: int, observer: _Observer
) -> dict[str, Any]: ...
def merge_answers(
    request: Request, top: Array, bottom: Array, cols: int, threads: int
) -> Array: ...
def one_shot_size(sketch: str, cols: int, eps: float) -> int: ...
def partial_fwht(x: Array, indices: Array, power: int, threads: int) -> Array: ...
def pivoted_at_levels(
    matrix: Array, levels: list[float], threads: int
) -> tuple[Array, list[int], int]: ...
def read_block(
    rows: object, request: Request, scales: list[float] | None, weighting: Weighting, threads: int
) -> Array: ...
def require_enough_rows(settings: object, unknowns: int) -> None: ...
def residuals(rows: object, x: Array, threads: int) -> Array: ...
def row_squares(rows: object, matrix: Array, is_inverted: bool, threads: int) -> Array: ...
def cap_simd_level(name: str) -> None: ...
def fix_priced_lanes(lanes: int | None) -> None: ...
def simd_levels() -> list[str]: ...
def solve(
    source: object, settings: object, threads: int, observer: _Observer
) -> dict[str, Any]: ...
def solve_groups(
    tables: object, codes: Array, count: int, settings: object, threads: int
) -> dict[str, Any]: ...
def solve_stack(tables: object, count: int, settings: object, threads: int) -> dict[str, Any]: ...
def solve_windows(
    tables: object,
    window: int | Array | None,
    min_rows: int | None,
    groups: tuple[Array, int] | None,
    settings: object,
    threads: int,
) -> dict[str, Any]: ...
def solve_grid(
    grid: object, settings: object, threads: int, observer: _Observer
) -> dict[str, Any]: ...
def solve_kronecker(
    factors: Sequence[Array], b: Array, settings: object, threads: int, observer: _Observer
) -> dict[str, Any]: ...
def solve_preconditioned(source: object) -> tuple[Array, list[float], float]: ...
def try_fwht_vector(x: object, power: int, threads: int) -> bool: ...
def usable_cpus() -> int: ...
def verdict(
    evidence: Evidence,
    columns: list[tuple[Tolerance, float, float, float]],
    eps: float | None,
    is_probable: bool,
) -> tuple[bool | None, float | None]: ...
