"""A solve's options, in the form that the extension takes."""

from typing import Any, NamedTuple

from . import _core
from ._operators import Sketch
from ._scalars import as_choice, as_float, as_int, as_optional_float, as_seed
from ._types import Rng

_METHODS = ("auto", "sketch", "precondition", "direct")
_SKETCHES = ("srht", "fjlt", "srct", "sparse")


class Settings(NamedTuple):
    eps: float | None = None
    method: str = "auto"
    sketch: str | None = None
    operator: _core.Operator | None = None
    sketch_size: int | None = None
    trials: int = 1
    ridge: float = 0.0
    rcond: float | None = None
    seed: int = 0


def checked_settings(
    *,
    eps: float | None = None,
    method: str = "auto",
    sketch: Any = None,
    sketch_size: int | None = None,
    trials: int = 1,
    ridge: float = 0.0,
    rcond: float | None = None,
    rng: Rng = 0,
) -> Settings:
    name, operator = None, None
    if sketch is not None:
        if isinstance(sketch, Sketch):
            operator = sketch._drawn
        else:
            name = as_choice(sketch, "sketch", _SKETCHES, ", or a sketchlsq operator")
    settings = Settings(
        as_optional_float(eps, "eps"),
        as_choice(method, "method", _METHODS),
        name,
        operator,
        None if sketch_size is None else as_int(sketch_size, "sketch_size", 1),
        as_int(trials, "trials", 1),
        as_float(ridge, "ridge"),
        as_optional_float(rcond, "rcond"),
        as_seed(rng),
    )
    _core.check_options(settings)
    return settings
