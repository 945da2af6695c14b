"""Sends each record and error across the binding once, at import.

PyO3 looks up field names, types and NumPy's API on first use. It gives up the GIL while it holds
the lock of each, so a fork from another thread could leave that locked in the child for ever.
"""

import contextlib

import numpy as np

from .. import _core
from .._types import Array
from . import lapack  # noqa: F401 (an import holds a lock too, and the extension makes this one)
from .reads import Read, Reader
from .records import Compressed, Grid, Profile, ReducedRows, Rows, Settings, Smoothers, Tables


class _OneBlock(Reader):
    profile = Profile(1, 1, 1, epsilon=2.0**-52, costly_reads=False)

    def __init__(self, rows: Rows) -> None:
        self._rows = rows

    def answer(self, read: Read) -> Array:
        return read.answer(self._rows, 1)


def rehearse() -> None:
    one, settings = np.ones((1, 1)), Settings()
    factor = Compressed((1, 1), np.arange(2), np.arange(1), one[0])
    reduced = ReducedRows(one, None, 1, 1.0, 0.0, (1.0, 1.0), [], [])
    calls = (
        lambda: _core.solve(_OneBlock(Rows(one, one)), settings, 1, None),
        lambda: _core.solve_stack(Tables(one, one), 1, settings, 1),
        lambda: _core.RunningQr(1, 0).merged(reduced, 1).reduced(1),
        lambda: _core.solve_grid(Grid([factor], one[0], one, 2.0**-52), settings, 1, None),
        lambda: _core.leave_one_out(Rows(one, one), Smoothers(one, one, one, [1.0], 0.5), 1),
        lambda: _core.solve(Rows(np.nan * one, one), settings, 1, None),
        lambda: _core.check_weights(-one[0], 0),
    )
    for call in calls:
        # Some are meant to fail. A want of memory is for the first real call to report.
        with contextlib.suppress(ValueError, MemoryError):
            call()
