"""One pass over [A b]: a block's answer to it, and how the answers of blocks merge."""

import abc
import copyreg
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from .. import _core
from .._core import Columns, Operator, Precision, Reduction, Request, Residual, Span, Weighting
from .._types import Array
from .records import Profile, Rows

Answer = TypeVar("Answer")


class Pass(abc.ABC, Generic[Answer]):
    """Work on each block of rows, whose results merge. It pickles, for a cluster's workers."""

    @abc.abstractmethod
    def answer(self, rows: Rows, threads: int) -> Answer: ...

    def merge(self, cols: int, answers: Iterable[Answer], threads: int) -> Answer:
        """Merge the answers of blocks as they come. The first may be overwritten."""
        return _folded(answers, np.add)

    def height(self, cols: int) -> int:
        """About how many rows of A its answer is as large as."""
        return cols


@dataclass(frozen=True)
class Read(Pass[Array]):
    """The crate's `Request` describes each kind."""

    request: Request
    #: Multipliers for the columns of [A b].
    scales: list[float] | None = None
    weighting: Weighting = field(default_factory=lambda: Weighting.Given)

    def answer(self, rows: Rows, threads: int) -> Array:
        return _core.read_block(rows, self.request, self.scales, self.weighting, threads)

    def merge(self, cols: int, answers: Iterable[Array], threads: int) -> Array:
        request = self.request
        compensated = Residual.Compensated, Residual.CompensatedHomogeneous
        is_compensated = isinstance(request, Request.Gradient) and request.residual in compensated
        if is_compensated or isinstance(request, Request.Triangle):
            return _in_a_tree(
                answers, lambda a, b: _core.merge_answers(request, a, b, cols, threads)
            )

        return _folded(answers, np.maximum if isinstance(request, Request.Magnitudes) else np.add)

    def height(self, cols: int) -> int:
        return self.request.operator.rows if isinstance(self.request, Request.Sketch) else cols


def _folded(answers: Iterable[Answer], fold: Any) -> Answer:
    remaining = iter(answers)
    total = next(remaining)
    for answer in remaining:
        # The solver finds overflow and NaN in the sum, and then looks for their cause.
        with np.errstate(all="ignore"):
            fold(total, answer, out=total)
        del answer
    return total


def _in_a_tree(answers: Iterable[Array], merge: Callable[[Array, Array], Array]) -> Array:
    """Merge in a balanced tree, so that rounding error grows with the logarithm of the count."""
    pending: list[Array] = []
    for count, answer in enumerate(answers, 1):
        pending.append(answer)
        for _ in range((count & -count).bit_length() - 1):
            pending[-2:] = [merge(*pending[-2:])]
    while len(pending) > 1:
        pending[-2:] = [merge(*pending[-2:])]
    return pending[0]


class Reader:
    """Rows that the extension reads by calling back."""

    profile: Profile

    def answer(self, read: Read) -> Array:
        raise NotImplementedError

    def read(self, request: Request, scales: list[float] | None, weighting: Weighting) -> Array:
        return self.answer(Read(request, scales, weighting))

    def observed_rows(self) -> tuple[int, float]:
        """The crate's `Observed`: how many have a positive weight, and their effective number."""
        count = self.profile.summarised_rows or self.profile.rows
        return count, count

    def sample(self, count: int) -> Array | None:
        """About `count` rows of [A b], one to a column, if that spares more than it costs."""
        return None


def _restore_request(variant: str, *fields: Any) -> Any:
    return getattr(Request, variant)(*fields)


def _teach_pickle() -> None:
    """These pickles last only for the trip to a worker, so they have no version."""
    copyreg.pickle(Operator, lambda s: (Operator, (s.kind, s.rows, s.dims, s.option, s.seed)))
    copyreg.pickle(Span, lambda span: (Span, span.parts()))
    for enum in (Columns, Reduction, Precision, Residual, Weighting):
        copyreg.pickle(enum, _reduce_enum)
    for variant in Request.__subclasses__():
        copyreg.pickle(variant, _reduce_request)


def _reduce_enum(value: Any) -> Any:
    return getattr, (type(value), value.name)


def _reduce_request(request: Any) -> Any:
    variant = type(request).__qualname__.removeprefix("Request.")
    return _restore_request, (variant, *(getattr(request, f) for f in request.__match_args__))


_teach_pickle()
