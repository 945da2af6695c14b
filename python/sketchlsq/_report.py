"""The logger, the progress bar and warnings."""

import logging
import os
import sys
import warnings
from types import FrameType
from typing import Self

logger = logging.getLogger("sketchlsq")


class Reporter:
    """Logs the solver's notes, and counts rows read on a bar if one was asked for."""

    def __init__(self, progress: bool, rows: int | None) -> None:
        self._rows, self._reads, self._bar = rows, 0, None
        if progress:
            from tqdm.auto import tqdm

            self._bar = tqdm(total=rows, desc="sketchlsq: read 1", unit=" rows", unit_scale=True)

    def __call__(self, note: str | None) -> None:
        """A note from the solver, or None for a finished read."""
        if note is not None:
            logger.info("%s", note)
        elif self._bar is not None and self._rows is not None:
            self._reads += 1
            self.advance(self._reads * self._rows - int(self._bar.n))

    def advance(self, rows: int) -> None:
        if self._bar is None:
            return
        if self._rows:
            # The number of reads is not known ahead, so the total grows as each begins.
            reads = max(1, -(-(int(self._bar.n) + rows) // self._rows))
            self._bar.total = reads * self._rows
            self._bar.set_description_str(f"sketchlsq: read {reads}", refresh=False)
        self._bar.update(rows)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


def log_observer() -> Reporter | None:
    """What to give the extension: None if nobody listens, which spares it taking the GIL."""
    return Reporter(False, None) if logger.isEnabledFor(logging.INFO) else None


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Warn at the first caller outside this package."""
    level, package = 1, os.path.dirname(__file__)
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
