"""Least squares within a box. The crate's active-set method solves it, on the QR triangle."""

from .. import _bridge
from .._bridge import Settings
from .._errors import ArgumentTypeError
from .._input.columns import Box
from .._input.problem import Design, Storage, Target
from .passes import require_room
from .result import LstsqResult
from .solve import formed, solve


def solve_bounded(
    design: Design, target: Target, settings: Settings, box: Box, progress: bool = False
) -> LstsqResult:
    if "c" in (design.dtype.kind, target.dtype.kind):
        raise ArgumentTypeError("bounds", "need real a and b, not complex ones")
    settings = settings._replace(bounds=box)
    _bridge.check_options(settings)
    require_room(design.shape, "a solve with bounds", is_square=True)
    design = formed(design) if design.storage is Storage.OPERATOR else design
    return solve(design, target, settings, progress=progress)
