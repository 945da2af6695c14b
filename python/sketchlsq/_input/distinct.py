"""Labels in NumPy arrays or as Python objects, as integer codes. None passes through a float."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _bridge
from .._errors import ArgumentError, ArgumentTypeError
from .._types import Array
from .threads import get_num_threads

#: The code of a missing label.
MISSING = -1


class Coded(NamedTuple):
    #: Each row's place in `distinct`.
    codes: Array
    #: The labels that occur, in order, and in a NumPy dtype if one holds all that they mean.
    distinct: Array

    def at(self, places: Array) -> "Coded":
        """For rows that have these `places` among our own. A negative one is missing."""
        return of_places(np.append(self.codes, MISSING)[places], self.distinct)

    def among(self, is_there: Array) -> "Coded":
        """With missing labels added, where `is_there` is False."""
        if is_there.all():
            return self
        codes = np.full(len(is_there), MISSING)
        codes[is_there] = self.codes
        return Coded(codes, self.distinct)

    def in_order(self, order: Array) -> "Coded":
        """With `distinct[order]` as the labels."""
        return Coded(np.append(np.argsort(order), MISSING)[self.codes], self.distinct[order])

    def as_objects(self) -> list[Any]:
        """The labels as Python objects. Equal times are equal objects, whatever their units."""
        labels = self.distinct
        found: list[Any] = labels.tolist()
        if labels.dtype.kind not in "mM":
            return found
        # NumPy gives an integer for a time that Python cannot hold, or in a unit that it lacks.
        is_fine = np.datetime_data(labels.dtype)[0] in ("ns", "ps", "fs", "as")
        rounded = labels.astype(f"{labels.dtype.char}8[us]") if is_fine else labels
        for place, label in enumerate(found):
            if isinstance(label, int):
                is_exact = is_fine and rounded[place] == labels[place]
                found[place] = rounded[place].item() if is_exact else labels[place]
        return found


def objects(values: Sequence[Any]) -> Array:
    return np.fromiter(values, object, len(values))


def require_one_column(shape: tuple[int, ...], name: str) -> None:
    if len(shape) == 0 or shape[1:] not in ((), (1,)):
        raise ArgumentError(name, f"must hold one label for each row, not shape {shape}")


def of_places(places: Array, labels: Array) -> Coded:
    """For rows with these `places` among distinct `labels`, of which some may not occur."""
    if labels.dtype.kind in "fcO":
        is_missing = np.isnan(labels) if labels.dtype.kind != "O" else _are_missing(labels)
        if is_missing.any():
            places = np.where(is_missing[places], MISSING, places)
    codes, used = of_integers(places)
    if len(used) and used[0] == MISSING:
        codes, used = codes - 1, used[1:]
    return Coded(codes, labels[used])


def of_numpy(labels: Array, name: str) -> Coded:
    require_one_column(labels.shape, name)
    if not isinstance(labels, np.ma.MaskedArray):
        labels = np.asarray(labels)
    labels, kind = labels.reshape(len(labels)), labels.dtype.kind
    if labels.dtype.names:
        return compound([of_numpy(labels[field], name) for field in labels.dtype.names])
    if isinstance(labels, np.ma.MaskedArray):
        return of_numpy(labels.compressed(), name).among(~np.ma.getmaskarray(labels))
    if kind in "OT":
        return of_objects(labels.tolist(), name)
    if kind in "iu":
        return of_integers(labels)
    is_there = ~np.isnan(labels) if kind in "fcmM" else np.ones(len(labels), bool)
    distinct, codes = np.unique(labels[is_there], return_inverse=True)
    return Coded(codes, distinct).among(is_there)


def of_integers(labels: Array) -> Coded:
    """A table takes the place of the sort if they are close together."""
    is_plain = labels.dtype in (np.int32, np.int64)
    # Unsigned labels from 2⁶³ on have no int64.
    if is_plain or labels.dtype.itemsize < 8 or labels.max(initial=0) < 2**63:
        plain = np.require(labels, None if is_plain else np.int64, ["C", "A"])
        if (found := _bridge.code_integers(plain, get_num_threads())) is not None:
            return Coded(found[0].view(np.intp), found[1].astype(labels.dtype))
    distinct, codes = np.unique(labels, return_inverse=True)
    return Coded(codes, distinct)


def _is_missing(label: Any) -> bool:
    if isinstance(label, tuple):
        return any(map(_is_missing, label))
    try:
        return label is None or bool(label != label)
    except TypeError:
        # pandas' NA has no truth value.
        return True


def _are_missing(labels: Array) -> Array:
    return np.fromiter(map(_is_missing, labels), bool, len(labels))


def _key(label: Any) -> tuple[Any, ...]:
    """Orders labels that cannot be compared: numbers first, and then by the names of the types."""
    if isinstance(label, tuple):
        return "tuple", *map(_key, label)
    if isinstance(label, int | float):
        return "", label
    return type(label).__name__, label if isinstance(label, str) else repr(label)


def of_objects(labels: list[Any], name: str) -> Coded:
    # A NumPy integer would be compared with a float as a float.
    numbers = {each for each in set(map(type, labels)) if issubclass(each, np.number)}
    if numbers := numbers - {np.timedelta64}:
        labels = [each.item() if type(each) in numbers else each for each in labels]
    try:
        places = dict.fromkeys(labels, MISSING)
    except TypeError as error:
        raise ArgumentTypeError(name, f"cannot serve as labels: {error}") from None
    distinct = [label for label in places if not _is_missing(label)]
    try:
        distinct = sorted(distinct)
    except TypeError:
        distinct = sorted(distinct, key=_key)
    places.update(zip(distinct, range(len(distinct)), strict=True))
    return Coded(np.fromiter(map(places.get, labels), np.intp, len(labels)), objects(distinct))


def compound(parts: Sequence[Coded]) -> Coded:
    """Tuples of these parts, in lexicographic order."""
    if len(parts) == 1:
        return parts[0]
    is_there = np.all([part.codes != MISSING for part in parts], axis=0)
    codes = np.zeros(is_there.sum(), np.int64)
    for part in parts:
        codes, seen = of_integers(codes * len(part.distinct) + part.codes[is_there])
    rows = np.empty(len(seen), np.intp)
    rows[codes] = np.flatnonzero(is_there)
    columns = (objects(part.as_objects())[part.codes[rows]] for part in parts)
    return Coded(codes, objects(list(zip(*columns, strict=True)))).among(is_there)
