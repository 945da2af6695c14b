"""Blocks of rows that can be read only once."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._bridge import Rows
from .._errors import ArgumentError, ArgumentTypeError
from .._input.arrays import Nulls, as_array, as_matrix
from .._input.checks import check_design, check_target
from .._input.kinds import FLOAT64
from .._input.labels import column_names
from .._input.single_columns import single_columns
from .._input.together import gathered_rows
from .._report import warn
from .._types import Array
from .layout import Layout


class Blocks:
    """Converts each block, and checks it against the first."""

    def __init__(self, blocks: Iterable[tuple[Any, Any]]) -> None:
        if not isinstance(blocks, Iterable):
            raise ArgumentTypeError(
                "blocks", f"must be an iterable of (a, b) pairs, not {blocks!r}"
            )
        self._blocks, self._number = blocks, 0
        self._shapes: tuple[int, tuple[int, ...]] | None = None
        #: For the dtypes so far.
        self.layout: Layout
        #: The column names that a and b first came with, and those that have been warned of.
        self._names: dict[str, list[Any]] = {}
        self._renamed: set[str] = set()
        #: As for `Design`, from the first block.
        self.is_single: Array | None = None

    def __iter__(self) -> Iterator[Rows]:
        for number, pair in enumerate(self._blocks):
            self._number = number
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise ArgumentTypeError("blocks", f"block {number} is not an (a, b) pair")
            with self.naming():
                rows = self._converted(number, *pair)
            yield rows

    @contextmanager
    def naming(self) -> Iterator[None]:
        """Puts a fault down to the latest block."""
        try:
            yield
        except ValueError as error:
            kind = type(error) if isinstance(error, ArgumentError) else ArgumentError
            raise kind("blocks", f"block {self._number}: {error}") from None

    def _converted(self, number: int, a: Any, b: Any) -> Rows:
        given = gathered_rows({"a": a, "b": b}, f"in block {number}, ")
        a, b = as_matrix(given[0], "a", Nulls.AS_NAN), as_array(given[1], "b", Nulls.AS_NAN)
        check_design(a.shape)
        check_target(b.shape, a.shape[0])
        self._check_against_first(a, b)
        if number == 0 and a.dtype == FLOAT64:
            self.is_single = single_columns(given[0], a.shape[1])
        a, b = self._by_name("a", given[0], a, number), self._by_name("b", given[1], b, number)
        return self.layout.rows(a, b, None)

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
        self.layout = promoted
