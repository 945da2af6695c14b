"""What every source shares: a request, one block's answer to it, and how answers merge."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .. import _core, _lapack
from .._arrays import as_array, as_weights
from .._layout import Layout, Rows
from .._types import Array


class Profile(NamedTuple):
    """The real problem, as the planner sees it."""

    rows: int
    cols: int
    rhs: int
    sparse_entries: int | None
    epsilon: float
    costly_reads: bool


class Request(NamedTuple):
    """One read of [A b]. The crate's `Request` describes the kinds.

    Its gradient without b is a "product" here.
    """

    kind: str
    flag: bool = False
    #: The sketch's parameters, or the x of a gradient.
    payload: Any = None
    scales: list[float] | None = None

    def drawn(self) -> "Request":
        """With the operator in place of its parameters. It no longer pickles."""
        if self.kind == "sketch" and isinstance(self.payload, tuple):
            return self._replace(payload=_core.Operator(self.payload))
        return self

    def answer(self, rows: Rows, threads: int) -> Array:
        return _core.read_block(rows, *self.drawn(), threads)

    def merge(self, cols: int, *answers: Array) -> Array:
        """Merge the answers of consecutive blocks into a new array."""
        if self.kind == "triangle":
            return _lapack.triangle(np.vstack(answers), cols)
        total = answers[0].copy(order="K")
        for answer in answers[1:]:
            self._fold(total, answer)
        return total

    def merge_all(self, cols: int, answers: Iterable[Array]) -> Array:
        """Merge one or more answers as they come, overwriting the first."""
        if self.kind == "triangle":
            return _merge_pairwise(answers, lambda *pair: self.merge(cols, *pair))
        remaining = iter(answers)
        total = next(remaining)
        for answer in remaining:
            self._fold(total, answer)
            del answer
        return total

    def _fold(self, total: Array, answer: Array) -> None:
        # The solver finds overflow and NaN in the sum, and then looks for their cause.
        with np.errstate(all="ignore"):
            (np.maximum if self.kind == "magnitudes" else np.add)(total, answer, out=total)


def _merge_pairwise(answers: Iterable[Array], merge: Callable[[Array, Array], Array]) -> Array:
    """Merge in a balanced tree, so that rounding error grows with the logarithm of the count."""
    pending: list[Array] = []
    for count, answer in enumerate(answers, 1):
        pending.append(answer)
        for _ in range((count & -count).bit_length() - 1):
            pending[-2:] = [merge(*pending[-2:])]
    while len(pending) > 1:
        pending[-2:] = [merge(*pending[-2:])]
    return pending[0]


def epsilon_of(dtype: np.dtype[Any]) -> float:
    return float(np.finfo(dtype).eps)


def block_rows(layout: Layout, a: Any, b: Any, weights: Any, start: int) -> Rows:
    """One block as it was read, converted."""
    weights = None if weights is None else as_weights(weights)
    return layout.rows(as_array(a, "a"), as_array(b, "b"), weights, start)


class Source:
    """Rows that the extension reads by calling back."""

    profile: Profile
    layout: Layout
    #: Told how many rows each block had.
    on_block: Callable[[int], None] | None = None

    def answer(self, request: Request) -> Array:
        raise NotImplementedError

    def read(self, kind: str, flag: bool, payload: Any, scales: list[float] | None) -> Array:
        return self.answer(Request(kind, flag, payload, scales))

    def sample(self, count: int) -> Array | None:
        """About `count` rows of [A b], one to a column, if that spares more than it costs."""
        return None
