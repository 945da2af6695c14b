"""Least squares within a box. The crate's active-set method solves it, on the QR triangle."""

import numpy as np

from .. import _bridge
from .._bridge import Settings
from .._errors import ArgumentTypeError
from .._input.columns import Box
from .._input.problem import Design, Storage, Target
from .passes import require_room
from .result import LstsqResult
from .solve import formed, solve


def with_bounds(settings: Settings, box: Box, intercept: bool) -> Settings:
    """An intercept has none."""
    lower, upper = (
        np.r_[side, [end] * intercept] for side, end in zip(box, (-np.inf, np.inf), strict=True)
    )
    settings = settings._replace(bounds=(lower, upper))
    _bridge.check_options(settings)
    return settings


def solve_bounded(
    design: Design, target: Target, settings: Settings, box: Box, progress: bool = False
) -> LstsqResult:
    if "c" in (design.dtype.kind, target.dtype.kind):
        raise ArgumentTypeError("bounds", "need real a and b, not complex ones")
    require_room(design.shape, "a solve with bounds", is_square=True)
    settings = with_bounds(settings, box, design.intercept)
    design = formed(design) if design.storage is Storage.OPERATOR else design
    return solve(design, target, settings, progress=progress)
