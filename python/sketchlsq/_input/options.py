"""A solve's options, in the form that the extension takes."""

from typing import Any

import numpy as np

from .. import _bridge
from .._bridge import Operator, Settings
from .._errors import ArgumentTypeError
from .._types import Rng
from .columns import is_vector
from .scalars import as_bool, as_choice, as_float, as_int, as_optional_float, as_seed

_METHODS = ("auto", "sketch", "precondition", "direct")
_SKETCHES = ("srht", "fjlt", "srct", "sparse")


def drawn_operator(sketch: Any) -> Operator | None:
    """The extension's operator inside `sketch`, if that is one of our operators."""
    drawn = getattr(sketch, "_drawn", None)
    return drawn if isinstance(drawn, Operator) else None


def with_stderr(settings: Settings, stderr: Any, *dtypes: np.dtype[Any]) -> Settings:
    """For `settings` that have their ridge, and for a and b of these `dtypes`."""
    if not as_bool(stderr, "stderr"):
        return settings
    if any(dtype.kind == "c" for dtype in dtypes):
        raise ArgumentTypeError("stderr", "needs real data, not complex")
    settings = settings._replace(stderr=True)
    _bridge.check_options(settings)
    return settings


def checked_settings(
    *,
    eps: float | None = None,
    method: str = "auto",
    sketch: Any = None,
    sketch_size: int | None = None,
    trials: int = 1,
    ridge: Any = 0.0,
    rcond: float | None = None,
    rng: Rng = 0,
    takes_ridges: bool = False,
) -> Settings:
    """With `takes_ridges`, a vector `ridge` is left for `with_ridge`, once A's width is known."""
    # Checking the defaults would show in the time of a small solve.
    is_plain = eps is sketch is sketch_size is rcond is None and type(method) is str
    is_plain = is_plain and type(trials) is int and type(ridge) is float
    if is_plain and (method, trials, ridge) == ("auto", 1, 0):
        return Settings(seed=as_seed(rng), is_unseeded=rng is None)

    if is_vector(ridge) and not takes_ridges:
        raise ArgumentTypeError("ridge", "must be a real number here, not one for each column")
    name, operator = None, None if sketch is None else drawn_operator(sketch)
    if sketch is not None and operator is None:
        name = as_choice(sketch, "sketch", _SKETCHES, ", or a sketchlsq operator")
    settings = Settings(
        as_optional_float(eps, "eps"),
        as_choice(method, "method", _METHODS),
        name,
        operator,
        None if sketch_size is None else as_int(sketch_size, "sketch_size", 1),
        as_int(trials, "trials", 1),
        0.0 if is_vector(ridge) else as_float(ridge, "ridge"),
        as_optional_float(rcond, "rcond"),
        as_seed(rng),
        is_unseeded=rng is None,
    )
    _bridge.check_options(settings)
    return settings
