"""Blocks of rows that can be read only once."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._bridge import Rows
from .._errors import ArgumentError, ArgumentTypeError
from .._input.arrays import Nulls, as_array, as_matrix, as_weights
from .._input.checks import check_design, check_target
from .._input.names import Axis, column_names, mismatch
from .._input.single_columns import single_columns
from .._input.together import gathered_rows
from .._report import warn
from .layout import Layout


@contextmanager
def naming(number: int) -> Iterator[None]:
    """Puts a fault down to this one of `blocks`."""
    try:
        yield
    except ValueError as error:
        kind = type(error) if isinstance(error, ArgumentError) else ArgumentError
        raise kind("blocks", f"block {number}: {error}") from None


def pairs(blocks: Iterable[tuple[Any, Any]]) -> Iterator[tuple[Any, Any]]:
    if not isinstance(blocks, Iterable):
        raise ArgumentTypeError("blocks", f"must be an iterable of (a, b) pairs, not {blocks!r}")
    for number, pair in enumerate(blocks):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ArgumentTypeError("blocks", f"block {number} is not an (a, b) pair")
        yield pair


class Form(NamedTuple):
    """What the blocks so far have in common. Each later one is checked against it."""

    #: The number of A's columns, and b's shape without its rows.
    cols: int
    trailing: tuple[int, ...]
    a_dtype: np.dtype[Any]
    b_dtype: np.dtype[Any]
    #: The column names that "a" and "b" first came with.
    names: dict[str, list[Any]]
    intercept: bool
    #: The number of blocks, and the arguments whose change of names has been warned of.
    blocks: int = 1
    renamed: frozenset[str] = frozenset()

    @property
    def layout(self) -> Layout:
        return Layout(self.a_dtype, self.b_dtype, self.trailing == (), self.intercept)

    @property
    def columns(self) -> Axis | None:
        return Axis.of_labels(self.names.get("a"))

    def followed_by(self, later: "Form") -> tuple["Form", dict[str, list[int]]]:
        """The form of both, and for "a" and "b" any order that puts `later`'s columns in ours."""
        if later.cols != self.cols:
            raise ValueError(f"a has {later.cols} columns, but block 0 had {self.cols}")
        if later.trailing != self.trailing:
            raise ValueError(
                f"b has trailing shape {later.trailing}, but block 0 had {self.trailing}"
            )
        both = self._replace(
            a_dtype=np.promote_types(self.a_dtype, later.a_dtype),
            b_dtype=np.promote_types(self.b_dtype, later.b_dtype),
            names=later.names | self.names,
            blocks=self.blocks + later.blocks,
        )
        if _parts(both.layout) != _parts(self.layout):
            raise ValueError("is complex where block 0 was real")

        orders, widths = {}, {"a": self.cols, "b": (*self.trailing, 1)[0]}
        for argument, names in later.names.items():
            first = both.names[argument]
            if (found := mismatch(first, names)) is None:
                continue
            if found.order is not None and len(names) == widths[argument]:
                orders[argument] = found.order
            elif argument not in both.renamed:
                both = both._replace(renamed=both.renamed | {argument})
                warn(
                    f"in block {self.blocks}, {argument} has the columns {names}, but it first had "
                    f"{first}: they differ from column {found.place}. They are matched by "
                    "position; rename them, or pass arrays",
                    UserWarning,
                )
        return both, orders


def _parts(layout: Layout) -> tuple[int, bool]:
    return layout.growth, layout.splits_rhs


class Block(NamedTuple):
    """Real rows, and marks on the columns that were widened from single precision."""

    rows: Rows
    is_single: list[bool] | None


def next_block(
    form: Form | None,
    a: Any,
    b: Any,
    weights: Any = None,
    intercept: bool = False,
    frame: Any = None,
) -> tuple[Form, Block]:
    """The form with this block too, and the block. `frame` is what `a` was read from, if it was."""
    within = f"in block {form.blocks if form else 0}, "
    given = gathered_rows({"a": a, "b": b, "weights": weights}, within)
    a, b = as_matrix(given[0], "a", Nulls.AS_NAN), as_array(given[1], "b", Nulls.AS_NAN)
    weights = None if weights is None else as_weights(given[2])
    check_design(a.shape, None if weights is None else weights.shape)
    check_target(b.shape, a.shape[0])

    names = {
        name: found
        for name, each in zip("ab", given, strict=False)
        if (found := column_names(each))
    }
    is_single = single_columns(given[0] if frame is None else frame, a.shape[1], a.dtype)
    own = Form(a.shape[1], b.shape[1:], a.dtype, b.dtype, names, intercept)
    form, orders = (own, {}) if form is None else form.followed_by(own)
    if "a" in orders:
        a, is_single = a[:, orders["a"]], None if is_single is None else is_single[orders["a"]]
    if "b" in orders:
        b = b[:, orders["b"]]
    marks = form.layout.real_marks(is_single)
    return form, Block(form.layout.rows(a, b, weights), None if marks is None else marks.tolist())
