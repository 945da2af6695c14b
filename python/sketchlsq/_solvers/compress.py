"""The QR triangle of [A b]: a small problem with the same residual norm at every x."""

from typing import Any

import numpy as np
from scipy import sparse

from .._bridge import Columns, Read, Request
from .._errors import ArgumentError
from .._input.arrays import Nulls, as_matrix
from .._input.files import read_rows
from .._input.kinds import is_sparse
from .._input.problem import Design, Storage, Target, as_problem
from .._input.scalars import as_seed
from .._linalg.complex import join_halves
from .._linalg.norms import column_norms
from .._types import Array, Rng
from .passes import OpenProblem, require_room
from .solve import formed


def _parts(a: Any) -> Any:
    return sparse.hstack([a.real, a.imag], "csr") if is_sparse(a) else np.hstack([a.real, a.imag])


class _Parts:
    """[Re A, Im A], by slices of rows."""

    def __init__(self, design: Design) -> None:
        self._a, self.dtype = design.a, np.finfo(design.dtype).dtype
        self.shape = design.shape[0], 2 * design.shape[1]

    def __getitem__(self, rows: slice) -> Any:
        block = read_rows(self._a, "a", rows.start, rows.stop)
        return _parts(as_matrix(block, "a", Nulls.AS_NAN, rows.start))


def _as_parts(design: Design) -> Design:
    """If Qᵀ[Re A, Im A] = [R₁ R₂] for a real Q, then QᵀA = R₁ + i·R₂."""
    parts = _Parts(design)
    design = design._replace(shape=parts.shape, dtype=parts.dtype)
    if design.storage is Storage.DASK or is_sparse(design.a):
        return design._replace(a=_parts(design.a))
    return design._replace(a=parts, storage=Storage.SLICED)


def _of_real(design: Design, target: Target, progress: bool) -> tuple[Array, Array]:
    with OpenProblem(design, target, progress) as opened:
        r, c = np.hsplit(opened.triangle(), [design.shape[1]])
    if opened.layout.splits_rhs:
        # The last row is a residual norm, so its real and imaginary parts may stay apart.
        c = join_halves(c, 1)
    return r, c


def _of_complex(design: Design, target: Target, progress: bool) -> tuple[Array, Array]:
    design, d = formed(design) if design.storage is Storage.OPERATOR else design, design.shape[1]
    try:
        r, c = _of_real(_as_parts(design), target, progress)
    except ArgumentError:
        # That error names an entry of [Re A, Im A]. A pass over A itself names the caller's.
        with OpenProblem(design, target, False) as opened:
            opened.run(Read(Request.Magnitudes(Columns.All)))
        raise
    both = np.asarray(np.linalg.qr(np.hstack([join_halves(r, 1), c]), mode="r"))
    both = np.pad(both, [(0, min(len(r), d + 1) - min(len(both), d + 1)), (0, 0)])
    if len(both) > d:
        both[d, d:] = column_norms(both[d:, d:])
    return both[: d + 1, :d], both[: d + 1, d:]


def compress(
    a: Any, b: Any, *, weights: Any = None, rng: Rng = None, progress: bool = False
) -> tuple[Array, Array]:
    """Reduce a tall problem to a small one, with ‖r·x − c‖ = ‖a·x − b‖ for every x.

    Any other solver, such as a lasso or a ridge path, can then work on `r` and `c`. They are as
    accurate as those of Householder QR, whatever the condition number or rank.

    Parameters
    ----------
    a, b, weights, progress
        As for `lstsq`. The norm on the right is the weighted one.
    rng : None, int or numpy.random.Generator
        The result does not depend on it.

    Returns
    -------
    r : ndarray, shape (m, d)
        In double precision, with m = min(n, d + 1). It is upper triangular unless n < d.
    c : ndarray, shape (m,) or (m, k)
        The equality holds for each of its columns.

    Raises
    ------
    MemoryError
        At once, if `a` is tall and d is too large for a dense factor.

    Examples
    --------
    >>> import numpy as np, sketchlsq as sq
    >>> r, c = sq.compress(np.ones((100, 1)), np.arange(100.0))
    >>> r.shape, np.linalg.lstsq(r, c)[0].round(10)
    ((2, 1), array([49.5]))
    """
    as_seed(rng)
    design, target = as_problem(a, b, weights)
    require_room(design.shape, "compress")
    r, c = (_of_complex if design.dtype.kind == "c" else _of_real)(design, target, progress)
    return np.array(r, order="C"), np.array(c[:, 0] if len(target.shape) == 1 else c, order="C")
