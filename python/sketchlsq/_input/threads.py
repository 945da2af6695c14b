"""How many threads a call may use."""

import contextlib
import os
from collections.abc import Iterator
from contextvars import ContextVar

from .._bridge import usable_cpus
from .._errors import ArgumentError
from .scalars import as_int

_VARIABLES = ("SKETCHLSQ_NUM_THREADS", "RAYON_NUM_THREADS", "OMP_NUM_THREADS")
_MOST = 1024

_chosen: int | None = None
_default: int | None = None
_scoped: ContextVar[int | None] = ContextVar("sketchlsq_num_threads", default=None)


def _from_environment() -> int:
    for variable in _VARIABLES:
        # OpenMP allows a list, with one count for each level of nesting.
        text = os.environ.get(variable, "").partition(",")[0].strip()
        if text.isdecimal() and int(text) > 0:
            return min(int(text), _MOST)
        if text and variable == _VARIABLES[0]:
            raise ArgumentError(variable, f"must be a positive integer, not {text!r}")
    return min(usable_cpus(), _MOST)


def _forget_default() -> None:
    global _default
    _default = None


if hasattr(os, "register_at_fork"):
    # A worker often sets its own variables, or affinity, just after it is forked.
    os.register_at_fork(after_in_child=_forget_default)


def _checked(k: int) -> int:
    count = as_int(k, "k", least=1)
    if count > _MOST:
        raise ArgumentError("k", f"at most {_MOST} threads are supported, not {count}")
    return count


def get_num_threads() -> int:
    """Return the number of threads that a call made here would use.

    That is the innermost `num_threads`, else the last `set_num_threads`, else the first of
    ``SKETCHLSQ_NUM_THREADS``, ``RAYON_NUM_THREADS`` and ``OMP_NUM_THREADS`` to be set when the
    process first asked, else the number of CPUs that affinity and a container's quota allow.
    """
    global _default
    count = _scoped.get() or _chosen or _default
    if count is None:
        count = _default = _from_environment()
    return count


def set_num_threads(k: int) -> None:
    """Use `k` threads in the whole process. With 1, work stays on the calling thread.

    Results do not depend on `k`, except that on more than eight cores a solve with no `rng` may
    take another route, which is as accurate.

    The threads of NumPy's and SciPy's BLAS are not affected.
    """
    global _chosen
    _chosen = _checked(k)


@contextlib.contextmanager
def num_threads(k: int) -> Iterator[None]:
    """Use `k` threads inside a ``with`` block, for this Python thread or asyncio task alone.

    Examples
    --------
    >>> import sketchlsq as sq
    >>> with sq.num_threads(1):
    ...     sq.get_num_threads()
    1
    """
    token = _scoped.set(_checked(k))
    try:
        yield
    finally:
        _scoped.reset(token)
