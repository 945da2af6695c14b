"""Chooses the exact route for a product design with no weights."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .... import _bridge
from ...._bridge import Settings, Solved, precision_of
from ...._errors import ArgumentError
from ...._input.checks import require_finite
from ...._input.factors import dense_factors
from ...._input.threads import get_num_threads
from ...._report import log_observer, logger
from ...._types import Array
from ..design import Design
from .khatri_rao import KhatriRao
from .kronecker import Kronecker
from .mttkrp import by_normal_equations

#: Entries of b, and multiplications for the factors' QR, beyond which BLAS is the faster.
_CRATE_ENTRIES = 2**23
_CRATE_WORK = 2**25
_NOTE = "direct, since one pass over b gives the exact solution from the factors"


def exact(
    kind: type[Kronecker] | type[KhatriRao], factors: Sequence[Any], b: Array, settings: Settings
) -> Solved:
    factors = dense_factors(factors)
    if kind is Kronecker and _suits_the_crate(factors, b, settings):
        return _in_the_crate(factors, b, settings)
    if kind is KhatriRao and (solved := by_normal_equations(factors, b, settings)):
        return solved
    return by_projection(kind(factors, settings), b)


def by_projection(design: Design, b: Array) -> Solved:
    logger.info(_NOTE)
    return design.exact(design.project(b))


def _suits_the_crate(factors: list[Array], b: Array, settings: Settings) -> bool:
    is_real = all(array.dtype.kind == "f" for array in (*factors, b))
    work = sum(factor.size * factor.shape[1] for factor in factors)
    is_modest = b.size <= _CRATE_ENTRIES and work <= _CRATE_WORK
    return is_real and is_modest and b.flags.c_contiguous and settings.rcond is None


def _in_the_crate(factors: list[Array], b: Array, settings: Settings) -> Solved:
    logger.info(_NOTE)
    plain = Settings(ridge=settings.ridge, precision=precision_of(np.result_type(b, *factors)))
    flat = b.reshape(math.prod(b.shape[:-1]), b.shape[-1])
    try:
        solved = _bridge.solve_kronecker(factors, flat, plain, get_num_threads(), log_observer())
    except ArgumentError:
        # The crate names a row of the flattened b. This names the cell of the grid.
        require_finite(b[..., 0] if b.shape[-1] == 1 else b, "b")
        raise
    solved.x = solved.x.reshape(*(factor.shape[1] for factor in factors), b.shape[-1])
    return solved
