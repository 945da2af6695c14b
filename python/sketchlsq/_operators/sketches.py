"""The plain sketches. Each class names a family that the crate has registered."""

from .._errors import ArgumentTypeError
from .._input.scalars import as_int, as_optional_float
from .._types import Rng
from .base import Sketch


class SRHT(Sketch):
    """The subsampled randomised Hadamard transform P·H·D / √m: the usual choice for dense data.

    Parameters
    ----------
    m, n : int
        The shape. `n` is padded to a power of two N, though never in memory.
    replace : bool
        Whether rows are sampled with replacement. Without, `m` is at most N.
    rng : None, int or numpy.random.Generator
        The seed, or where to draw it from.

    Examples
    --------
    >>> import numpy as np, sketchlsq as sq
    >>> s = sq.SRHT(16, 1000, rng=0)
    >>> (s @ np.ones((1000, 3))).shape
    (16, 3)
    """

    _kind = "SRHT"
    _option = ("replace", bool)

    def __init__(self, m: int, n: int, *, replace: bool = False, rng: Rng = None) -> None:
        if replace not in (True, False):
            raise ArgumentTypeError("replace", f"must be True or False, not {replace!r}")
        super().__init__(m, [as_int(n, "n", 1)], float(replace), rng)


class FJLT(Sketch):
    """The fast Johnson–Lindenstrauss transform T·H·D / √N, with a sparse projection T.

    Parameters
    ----------
    m, n, rng
        As for `SRHT`.
    density : float in (0, 1], optional
        The chance that an entry of T is not zero. By default a row has eight on average.

    Examples
    --------
    >>> import sketchlsq as sq
    >>> sq.FJLT(16, 1000, rng=0)
    FJLT(16, 1000, density=0.0078125, rng=0)
    """

    _kind = "FJLT"
    _option = ("density", float)

    def __init__(self, m: int, n: int, *, density: float | None = None, rng: Rng = None) -> None:
        super().__init__(m, [as_int(n, "n", 1)], as_optional_float(density, "density"), rng)


class SRCT(Sketch):
    """The subsampled randomised circulant transform P·G·D / √m, applied by FFT for any `n`.

    The C stands for circulant, not cosine.

    Parameters
    ----------
    m, n, rng
        As for `SRHT`, with `m` at most `n`.

    Examples
    --------
    >>> import sketchlsq as sq
    >>> abs(sq.SRCT(4, 13, rng=0).toarray()[0, :3]).round(12)
    array([0.5, 0.5, 0.5])
    """

    _kind = "SRCT"

    def __init__(self, m: int, n: int, *, rng: Rng = None) -> None:
        super().__init__(m, [as_int(n, "n", 1)], None, rng)


class SparseSign(Sketch):
    """A sketch with `nnz` entries ±1/√nnz in each column: the one for sparse data.

    Parameters
    ----------
    m, n, rng
        As for `SRHT`.
    nnz : int
        From 1, which gives CountSketch, to `m`.

    Examples
    --------
    >>> import sketchlsq as sq
    >>> (sq.SparseSign(16, 3, rng=0).toarray() != 0).sum(axis=0)
    array([8, 8, 8])
    """

    _kind = "SparseSign"
    _option = ("nnz", int)

    def __init__(self, m: int, n: int, *, nnz: int = 8, rng: Rng = None) -> None:
        super().__init__(m, [as_int(n, "n", 1)], as_int(nnz, "nnz", 1), rng)
