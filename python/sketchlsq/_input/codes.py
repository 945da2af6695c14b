"""Labels of any kind and container, as integer codes. No label ever passes through a float.

A label is missing if it is None, NaN, NaT, NA, null or masked. A compound one, such as a tuple, a
record or a row of a MultiIndex, is missing if any part is.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import ArgumentError, ArgumentTypeError
from .._types import Array
from .frames import require_arrow_data
from .kinds import library_of

#: The code of a missing label.
MISSING = -1


class Coded(NamedTuple):
    #: Each row's place in `distinct`.
    codes: Array
    #: The labels that occur, in a native dtype if they have one.
    distinct: Array

    def at(self, places: Array) -> "Coded":
        """For rows that have these `places` among our own. A negative one is missing."""
        used = _of_integers(self.codes[places[places >= 0]])
        if len(used.distinct) and used.distinct[0] == MISSING:
            used = Coded(used.codes - 1, used.distinct[1:])
        return Coded(used.codes, self.distinct[used.distinct]).among(places >= 0)

    def in_order(self) -> "Coded":
        """With `distinct` sorted. Labels that cannot be compared go by the names of their types."""
        labels = self.distinct
        try:
            order = np.argsort(labels, kind="stable")
        except TypeError:
            order = np.array(sorted(range(len(labels)), key=lambda i: _key(labels[i])), np.intp)
        if (order == np.arange(len(order))).all():
            return self
        return Coded(np.append(np.argsort(order), MISSING)[self.codes], labels[order])

    def among(self, is_there: Array) -> "Coded":
        """With missing labels added, where `is_there` is False."""
        if is_there.all():
            return self
        codes = np.full(len(is_there), MISSING)
        codes[is_there] = self.codes
        return Coded(codes, self.distinct)


def _key(label: Any) -> tuple[Any, ...]:
    if isinstance(label, tuple):
        return "tuple", *map(_key, label)
    if isinstance(label, int | float):
        return "", label
    return type(label).__name__, label if isinstance(label, str) else repr(label)


def coded(labels: Any, name: str) -> Coded:
    """`labels` is in memory, and has one for each row. A frame must have one column."""
    library = library_of(labels)
    if library == "pandas":
        return _of_pandas(labels, name)
    if library == "polars":
        return _of_polars(labels, name)
    if library == "pyarrow":
        return _of_arrow(labels, name)
    # NumPy would turn text beside NaN into text, and large integers beside NaN into floats.
    if isinstance(labels, list | tuple):
        is_compound = any(isinstance(label, tuple) for label in labels[:100])
        labels = _objects(labels) if is_compound else np.array(labels, object)
    return _of_numpy(np.asanyarray(labels), name)


def _objects(values: Sequence[Any]) -> Array:
    return np.fromiter(values, object, len(values))


def _one_column(shape: tuple[int, ...], name: str) -> None:
    if len(shape) == 0 or shape[1:] not in ((), (1,)):
        raise ArgumentError(name, f"must hold one label for each row, not shape {shape}")


def _of_numpy(labels: Array, name: str) -> Coded:
    _one_column(labels.shape, name)
    if not isinstance(labels, np.ma.MaskedArray):
        labels = np.asarray(labels)
    labels, kind = labels.reshape(len(labels)), labels.dtype.kind
    if labels.dtype.names:
        return _compound([_of_numpy(labels[field], name) for field in labels.dtype.names])
    if isinstance(labels, np.ma.MaskedArray):
        return _of_numpy(labels.compressed(), name).among(~np.ma.getmaskarray(labels))
    if kind in "OT":
        return _of_objects(labels.tolist(), name)
    if kind in "iu":
        return _of_integers(labels)
    is_there = ~np.isnan(labels) if kind in "fcmM" else np.ones(len(labels), bool)
    distinct, codes = np.unique(labels[is_there], return_inverse=True)
    return Coded(codes, distinct).among(is_there)


def _of_integers(labels: Array) -> Coded:
    """Sorted. A table takes the place of the sort if they are close together."""
    if len(labels) == 0 or int(labels.max()) - int(labels.min()) > 4 * len(labels):
        distinct, codes = np.unique(labels, return_inverse=True)
        return Coded(codes, distinct)
    wide = labels.astype(np.uint64 if labels.dtype.kind == "u" else np.int64, copy=False)
    least = wide.min()
    heights = (wide - least).view(np.int64)
    is_used = np.zeros(heights.max() + 1, bool)
    is_used[heights] = True
    distinct = np.flatnonzero(is_used).astype(wide.dtype) + least
    codes = heights if is_used.all() else (np.cumsum(is_used) - 1)[heights]
    return Coded(codes, distinct.astype(labels.dtype))


def renumbered(codes: Array) -> Array:
    """In the same order, from 0 and with no gaps."""
    return _of_integers(codes).codes


def _is_missing(label: Any) -> bool:
    if isinstance(label, tuple):
        return any(map(_is_missing, label))
    try:
        return label is None or bool(label != label)
    except TypeError:
        # pandas' NA has no truth value.
        return True


def _of_objects(labels: list[Any], name: str) -> Coded:
    # A NumPy integer would be compared with a float as a float.
    if any(issubclass(each, np.number) for each in set(map(type, labels))):
        labels = [each.item() if isinstance(each, np.number) else each for each in labels]
    try:
        places = dict.fromkeys(labels, MISSING)
    except TypeError as error:
        raise ArgumentTypeError(name, f"cannot serve as labels: {error}") from None
    distinct = [label for label in places if not _is_missing(label)]
    places.update(zip(distinct, range(len(distinct)), strict=True))
    return Coded(np.fromiter(map(places.get, labels), np.intp, len(labels)), _objects(distinct))


def _compound(parts: Sequence[Coded]) -> Coded:
    if len(parts) == 1:
        return parts[0]
    is_there = np.all([part.codes != MISSING for part in parts], axis=0)
    codes = np.zeros(is_there.sum(), np.int64)
    for part in parts:
        codes, seen = _of_integers(codes * len(part.distinct) + part.codes[is_there])
    rows = np.empty(len(seen), np.intp)
    rows[codes] = np.flatnonzero(is_there)
    columns = (part.distinct[part.codes[rows]].tolist() for part in parts)
    return Coded(codes, _objects(list(zip(*columns, strict=True)))).among(is_there)


def _of_pandas(labels: Any, name: str) -> Coded:
    if hasattr(labels, "levels"):
        pairs = zip(labels.levels, labels.codes, strict=True)
        return _compound([_of_pandas(level, name).at(places) for level, places in pairs])
    _one_column(getattr(labels, "shape", ()), name)
    labels = labels.iloc[:, 0] if labels.ndim == 2 else labels
    values = getattr(labels, "array", labels)
    if hasattr(values, "categories"):
        return _of_pandas(values.categories, name).at(values.codes)
    if hasattr(values, "_pa_array"):
        return _of_arrow(values.__arrow_array__(), name)
    is_there = ~np.asarray(values.isna())
    return _of_numpy(np.asarray(values[is_there]), name).among(is_there)


def _of_polars(labels: Any, name: str) -> Coded:
    if not hasattr(labels, "to_numpy"):
        raise ArgumentTypeError(name, "a lazy frame must be collected first")
    _one_column(labels.shape, name)
    labels = labels.to_series() if hasattr(labels, "columns") else labels
    present, kind = labels.drop_nulls(), labels.dtype.base_type().__name__
    if kind == "Struct":
        found = _compound([_of_polars(field, name) for field in present.struct.unnest()])
    elif kind in ("Int128", "UInt128", "List", "Array"):
        found = _of_objects(present.to_list(), name)
    else:
        found = _of_numpy(present.to_numpy(), name)
    return found.among(labels.is_not_null().to_numpy())


def _of_arrow(labels: Any, name: str) -> Coded:
    import pyarrow as pa

    require_arrow_data(labels, name)
    if hasattr(labels, "column_names"):
        _one_column(labels.shape, name)
        labels = labels.column(0)
    labels = labels.combine_chunks() if isinstance(labels, pa.ChunkedArray) else labels
    if not isinstance(labels, pa.Array):
        raise ArgumentError(name, f"must hold one label for each row, not {labels!r}")
    if isinstance(labels, pa.ExtensionArray):
        return _of_arrow(labels.storage, name)
    if isinstance(labels, pa.StructArray):
        return _compound([_of_arrow(field, name) for field in labels.flatten()])
    if (kind := str(labels.type)) in ("string_view", "binary_view"):
        labels = labels.cast("large_" + kind.removesuffix("_view"))
    if labels.type in (pa.string(), pa.large_string()):
        # That spares a Python string for each row.
        labels = labels.dictionary_encode()
        dictionary = _of_objects(labels.dictionary.to_pylist(), name)
    elif isinstance(labels, pa.DictionaryArray):
        dictionary = _of_arrow(labels.dictionary, name)
    else:
        is_there = labels.is_valid().to_numpy(zero_copy_only=False)
        present = labels.filter(is_there) if labels.null_count else labels
        return _of_numpy(present.to_numpy(zero_copy_only=False), name).among(is_there)
    return dictionary.at(labels.indices.cast(pa.int64()).fill_null(MISSING).to_numpy())
