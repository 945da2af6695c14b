"""Blocks of rows that can be read only once."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from .. import _bridge
from .._bridge import Columns, Read, Request, Rows
from .._errors import ArgumentError, ArgumentTypeError
from .._input.arrays import Nulls, as_array, as_matrix
from .._input.checks import check_design, check_target
from .._input.labels import column_names
from .._input.together import gathered_rows
from .._report import warn
from .._threads import get_num_threads
from .._types import Array
from .base import epsilon_of
from .layout import Layout


class Stream:
    """Checks each block, and regroups the rows so that the result does not depend on the blocks."""

    def __init__(self, blocks: Iterable[tuple[Any, Any]], on_block: Callable[[int], None]) -> None:
        if not isinstance(blocks, Iterable):
            raise ArgumentTypeError(
                "blocks", f"must be an iterable of (a, b) pairs, not {blocks!r}"
            )
        self._on_block = on_block
        #: The precision of A's entries, and the number of real rows, so far.
        self.epsilon, self.rows = 0.0, 0
        self._shapes: tuple[int, tuple[int, ...]] | None = None
        self.layout: Layout
        #: The column names that a and b first came with, and those that have been warned of.
        self._names: dict[str, list[Any]] = {}
        self._renamed: set[str] = set()
        checked = (self._checked(number, pair) for number, pair in enumerate(blocks))
        first = next(checked, None)
        if first is None:
            raise ArgumentError("blocks", "is empty, so the number of columns is unknown")
        self.cols, self.rhs = first[0].shape[1], first[1].shape[1]
        self._blocks = chain(iter([first]), checked)

    def _checked(self, number: int, pair: Any) -> tuple[Any, Array]:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ArgumentTypeError("blocks", f"block {number} is not an (a, b) pair")
        try:
            given = gathered_rows({"a": pair[0], "b": pair[1]}, f"in block {number}, ")
            a, b = as_matrix(given[0], "a", Nulls.AS_NAN), as_array(given[1], "b", Nulls.AS_NAN)
            check_design(a.shape)
            check_target(b.shape, a.shape[0])
            self._check_against_first(a, b)
            a, b = self._by_name("a", given[0], a, number), self._by_name("b", given[1], b, number)
            rows = self.layout.rows(a, b, None)
            Read(Request.Magnitudes(Columns.All)).answer(rows, get_num_threads())
        except ValueError as error:
            kind = type(error) if isinstance(error, ArgumentError) else ArgumentError
            raise kind("blocks", f"block {number}: {error}") from None
        self._on_block(len(b))
        self.rows += len(rows.b)
        if isinstance(rows.a, np.ndarray):
            return rows.a, rows.b
        return sparse.csr_array((rows.a.data, rows.a.indices, rows.a.indptr), rows.a.shape), rows.b

    def _by_name(self, argument: str, given: Any, array: Any, number: int) -> Any:
        """`array`, with its columns in the first block's order."""
        names = column_names(given)
        if names is None or names == (first := self._names.setdefault(argument, names)):
            return array
        places = {name: place for place, name in enumerate(names)}
        if places.keys() == set(first) and len(places) == array.shape[1]:
            return array[:, [places[name] for name in first]]
        if argument not in self._renamed:
            self._renamed.add(argument)
            warn(
                f"in block {number}, {argument} has the columns {names}, but it first had {first}. "
                "They are matched by position; rename them, or pass arrays",
                UserWarning,
            )
        return array

    def _check_against_first(self, a: Any, b: Array) -> None:
        if self._shapes is None:
            self._shapes, self.layout = (
                (a.shape[1], b.shape[1:]),
                Layout(a.dtype, b.dtype, b.ndim == 1),
            )
        width, trailing = self._shapes
        if a.shape[1] != width:
            raise ValueError(f"a has {a.shape[1]} columns, but block 0 had {width}")
        if b.shape[1:] != trailing:
            raise ValueError(f"b has shape {b.shape}, but block 0 had trailing shape {trailing}")
        a_dtype = np.promote_types(self.layout.a_dtype, a.dtype)
        promoted = Layout(a_dtype, np.promote_types(self.layout.b_dtype, b.dtype), b.ndim == 1)
        if (promoted.growth, promoted.splits_rhs) != (self.layout.growth, self.layout.splits_rhs):
            raise ValueError("is complex where block 0 was real")
        self.layout, self.epsilon = promoted, max(self.epsilon, epsilon_of(a.dtype))

    def regrouped(self, height: int) -> Iterator[Rows]:
        """Runs of `height` rows in one reused buffer. The last is shorter, and may be empty."""
        buffer, filled, start = np.empty((0, self.cols + self.rhs)), 0, 0
        for a, b in self._blocks:
            done = 0
            while done < len(b):
                count = min(len(b) - done, height - filled)
                if filled + count > len(buffer):
                    buffer = _grown(buffer, min(height, max(filled + count, 2 * len(buffer))))
                part, target = a[done : done + count], buffer[filled : filled + count]
                target[:, : self.cols] = part if isinstance(part, np.ndarray) else part.toarray()
                target[:, self.cols :] = b[done : done + count]
                done, filled = done + count, filled + count
                if filled == height:
                    yield self._rows(buffer, start)
                    filled, start = 0, start + height
        yield self._rows(buffer[:filled], start)

    def _rows(self, both: Array, start: int) -> Rows:
        return Rows(both[:, : self.cols], both[:, self.cols :], start=start)


def _grown(buffer: Array, rows: int) -> Array:
    _bridge.ensure_available(8.0 * rows * buffer.shape[1])
    grown = np.empty((rows, buffer.shape[1]))
    grown[: len(buffer)] = buffer
    return grown
