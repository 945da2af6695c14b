"""One matrix, with many right-hand sides to come."""

from typing import Any

from numpy.typing import ArrayLike

from .._bridge import Factored, Settings, precision_of
from .._input.arrays import as_weights
from .._input.columns import with_ridge
from .._input.files import require_whole_file
from .._input.kinds import is_dask, is_sparse
from .._input.names import axis_of, warn_if_unpaired
from .._input.options import checked_settings
from .._input.problem import NO_TARGET, Design, Storage, Target, as_problem, as_target
from .._input.scalars import as_optional_float
from .._input.sparse import require_whole_files
from .._input.threads import get_num_threads
from .._input.together import gathered
from .._report import log_observer
from .._sources.opening import open_source
from .._sources.operator import OperatorSource, SlowIteration
from .._types import Rng
from .finish import finished
from .result import LstsqResult
from .solve import formed, needs_entries


class Factorization:
    """A matrix that has been read and factored. `factorize` makes one."""

    def __init__(self, a: Any, weights: Any, ridge: Any, settings: Settings) -> None:
        # Each b must join a lazy matrix in its graph, so the matrix is converted each time.
        self._lazy = {"a": a, "weights": weights} if is_dask(a) else None
        self._rows = {"a": axis_of(a), "weights": axis_of(weights)}
        design, target = as_problem(a, NO_TARGET, weights)
        if design.weights is not None and not is_dask(design.weights):
            design = design._replace(weights=as_weights(design.weights).copy())
            self._lazy = self._lazy and {"a": a, "weights": design.weights}
        if design.storage is Storage.OPERATOR and needs_entries(settings):
            design = formed(design)
        self._factor(design, target, with_ridge(settings, ridge, design.shape[1], axis_of(a, 1)))

    def _factor(self, design: Design, target: Target, settings: Settings) -> None:
        self._design = design
        source, layout = open_source(design, target)
        if isinstance(source, OperatorSource):
            source.may_stop = True
        try:
            real = layout.real_settings(settings, design.is_single)
            self._factored = Factored(source, real, get_num_threads(), log_observer())
        except SlowIteration:
            self._factor(formed(design), target, settings)

    def solve(self, b: Any, *, eps: float | None = None) -> LstsqResult:
        """Solve for `b`, of shape (n,) or (n, k), as `lstsq` does. Threads may call it at once."""
        design, target = self._with_target(b)
        source, layout = open_source(design, target)
        eps, precision = as_optional_float(eps, "eps"), precision_of(layout.dtype)
        solved = self._factored.solve(source, eps, precision, get_num_threads(), log_observer())
        return finished(layout.restored(solved), layout.dtype, design.shape)

    def _with_target(self, b: Any) -> tuple[Design, Target]:
        if self._lazy:
            return as_problem(b=b, **self._lazy)
        # The weights decide what a masked entry of b means.
        a, b = self._design.a, gathered({"b": b, "weights": self._design.weights})["b"]
        (require_whole_files if is_sparse(a) else require_whole_file)(a, "a")
        for name, rows in self._rows.items():
            if warn_if_unpaired({name: rows, "b": axis_of(b)}):
                break
        return self._design, as_target(b, self._design)

    def __repr__(self) -> str:
        return f"<sketchlsq factorization of a matrix of shape {self._design.shape}>"


def factorize(
    a: Any,
    *,
    weights: Any = None,
    ridge: float | ArrayLike = 0.0,
    rcond: float | None = None,
    rng: Rng = None,
) -> Factorization:
    """Read and factor `a` once, to solve for many right-hand sides.

    Parameters
    ----------
    a, weights, ridge, rcond, rng
        As for `lstsq`.

    Returns
    -------
    object
        Its ``solve(b, *, eps=None)`` returns an `LstsqResult`, and is safe to call from many
        threads at once.

    Notes
    -----
    The result keeps a reference to `a`, not a copy, and reads it in every solve. Do not change `a`
    while it is in use. A matrix with fewer rows than columns is factored again in each solve.

    Examples
    --------
    >>> import sketchlsq as sq
    >>> line = sq.factorize([[1, 0], [1, 1], [1, 2]])
    >>> line.solve([1, 3, 5]).x.round(12)
    array([1., 2.])
    """
    settings = checked_settings(ridge=ridge, rcond=rcond, rng=rng, takes_ridges=True)
    return Factorization(a, weights, ridge, settings)
