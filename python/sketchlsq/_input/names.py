"""The names along an array's axes, and their comparison between the arguments of a call."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._report import warn
from .kinds import is_a, is_dask, is_frame, library_of


class Axis(NamedTuple):
    #: A pandas index or a list. None for an xarray dimension with no coordinates.
    labels: Any
    length: int
    #: xarray's name for it.
    dimension: Hashable | None = None

    @classmethod
    def of_labels(cls, labels: Any) -> "Axis | None":
        return None if labels is None else cls(labels, len(labels))


def axis_of(value: Any, axis: int = 0) -> Axis | None:
    """None if that axis has no names. Those of a lazy frame's rows are not in memory."""
    if type(value) is np.ndarray or value is None:
        return None
    if is_a(value, "xarray", "DataArray"):
        if not -value.ndim <= axis < value.ndim:
            return None
        dimension = value.dims[axis]
        is_default = str(dimension).removeprefix("dim_").isdigit()
        labels = value.indexes.get(dimension)
        return Axis(labels, value.shape[axis], None if is_default else dimension)
    if is_a(value, "pandas", "DataFrame", "Series"):
        return Axis.of_labels(value.axes[axis]) if -value.ndim <= axis < value.ndim else None
    if is_frame(value) and axis in (1, -1):
        names = value.column_names if library_of(value) == "pyarrow" else value.columns
        return Axis.of_labels(list(names))
    return None


def column_names(value: Any) -> list[Hashable] | None:
    columns = axis_of(value, 1)
    return None if columns is None or columns.labels is None else list(columns.labels)


def series_name(value: Any) -> Hashable | None:
    is_series = is_a(value, "pandas", "Series", "Index") or is_a(value, "polars", "Series")
    if is_series or (is_dask(value) and is_a(value, "dask.dataframe", "Series")):
        name: Hashable = value.name
        return name
    return None


def are_default(labels: Any) -> bool:
    """Whether they are what pandas or Polars gives to rows or columns that have no names."""
    if isinstance(labels, list):
        places = range(len(labels))
        return labels in (list(places), [f"column_{j}" for j in places])
    return not len(labels) or first_of_run(labels) == 0


def first_of_run(index: Any) -> int | None:
    """The first label of a pandas index, if its labels are consecutive integers."""
    if not len(index) or index.dtype.kind not in "iu" or index.hasnans:
        return None
    is_run = index.is_monotonic_increasing and index.is_unique
    return int(index[0]) if is_run and int(index[-1]) - int(index[0]) == len(index) - 1 else None


class Mismatch(NamedTuple):
    #: The first place where the labels differ.
    place: int
    #: Whether they are the same labels in another order.
    is_reordered: bool
    #: Then, if none is repeated, the place of each wanted label among those given.
    order: list[int] | None


def mismatch(wanted: Any, given: Any) -> Mismatch | None:
    """How two lists or pandas indexes differ, if they do."""
    if isinstance(wanted, list) or isinstance(given, list):
        places: dict[Hashable, int] = {}
        codes = np.array([places.setdefault(each, len(places)) for each in [*wanted, *given]])
    elif wanted.equals(given):
        return None
    else:
        if wanted.nlevels != given.nlevels:
            wanted, given = wanted.to_flat_index(), given.to_flat_index()
        elif wanted.nlevels == 1:
            wanted, given = wanted.get_level_values(0), given.get_level_values(0)
        codes = wanted.append(given).factorize(use_na_sentinel=False)[0]

    ours, theirs = np.split(codes, [len(wanted)])
    common = min(len(ours), len(theirs))
    differs = np.append(ours[:common] != theirs[:common], len(ours) != len(theirs))
    if not differs.any():
        return None
    is_reordered = np.array_equal(np.sort(ours), np.sort(theirs))
    # Codes go by first appearance, so those of distinct labels are 0, 1, 2 and so on.
    can_match = is_reordered and ours[-1] == len(ours) - 1
    order = np.argsort(theirs).tolist() if can_match else None
    return Mismatch(int(differs.argmax()), is_reordered, order)


def warn_if_unpaired(axes: Mapping[str, Axis | None], within: str = "", unit: str = "row") -> bool:
    """Warns if these axes, which are paired by position, have names that disagree.

    Says whether it did. `unit` is "row" or "column".
    """
    known = [(name, axis) for name, axis in axes.items() if axis is not None]
    for number, (name, axis) in enumerate(known):
        for other, reference in known[:number]:
            # Other lengths are an error of shape, or they broadcast.
            if axis.length != reference.length:
                continue
            if message := _disagreement(name, axis, other, reference, unit):
                warn(within + message, UserWarning)
                return True
    return False


def warn_if_members_differ(members: Sequence[Any], name: str) -> None:
    """For a list of frames, or of a matrix's rows, whose columns are paired by position."""
    is_design = name in ("a", "x", "X")
    first: dict[str, Axis] = {}
    for i, member in enumerate(members):
        if library_of(member) and (is_design or is_frame(member)) and (own := axis_of(member, -1)):
            first = first or {f"{name}[{i}]": own}
            if warn_if_unpaired(first | {f"{name}[{i}]": own}, unit="column"):
                return


def _disagreement(name: str, axis: Axis, other: str, reference: Axis, unit: str) -> str | None:
    dimensions = axis.dimension, reference.dimension
    if None not in dimensions and axis.dimension != reference.dimension:
        return (
            f"{name} has the dimension {axis.dimension!r} where {other} has "
            f"{reference.dimension!r}. Axes are matched by position. Transpose or rename {name}, "
            f"or to keep the positions, pass {name}.to_numpy()"
        )
    if axis.labels is None or reference.labels is None:
        return None
    sides: Sequence[Any] = axis.labels, reference.labels
    found = mismatch(reference.labels, axis.labels)
    # A default index names nothing, unless the other side shows that those rows were shuffled.
    if found is None or (not found.is_reordered and any(map(are_default, sides))):
        return None

    given, wanted = (next(iter(labels[found.place : found.place + 1])) for labels in sides)
    if found.is_reordered:
        fault = f"{name} has the index of {other} in another order"
        remedy = f"pass {name}.loc[{other}.index], or in xarray {name}.reindex_like({other})"
    else:
        fault = f"{name} does not have the {'index' if unit == 'row' else 'names'} of {other}"
        remedy = "keep the labels that both have, as `align` does with join='inner'"
    if unit != "row":
        remedy = "give both the same names in the same order"
    return (
        f"{fault}: at {unit} {found.place}, {name} has the label {given!r} and {other} has "
        f"{wanted!r}. {unit.title()}s are matched by position. To match them by label, {remedy}. "
        f"To keep the positions, pass {name} as an array, as from its to_numpy()"
    )
