"""Checks of scalar arguments. Ranges that the crate checks are not checked again here."""

import numbers
import operator
import os
from collections.abc import Collection
from typing import Any

import numpy as np

from .._errors import ArgumentError, ArgumentTypeError
from .._types import Rng
from .kinds import unboxed


def as_bool(value: Any, name: str) -> bool:
    value = unboxed(value)
    if not isinstance(value, bool | np.bool_):
        raise ArgumentTypeError(name, f"must be a bool, not {value!r}")
    return bool(value)


def as_int(value: Any, name: str, least: int = 0) -> int:
    value = unboxed(value)
    try:
        if isinstance(value, bool):
            raise TypeError
        number = operator.index(value)
    except TypeError:
        raise ArgumentTypeError(name, f"must be an integer, not {value!r}") from None
    if number < least:
        raise ArgumentError(name, f"must be at least {least}, not {number}")
    if number >= 2**63:
        raise ArgumentError(name, f"{number} is too large; the limit is 2**63 - 1")
    return number


def as_float(value: Any, name: str) -> float:
    if type(value) is float:
        return value
    value = unboxed(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ArgumentTypeError(name, f"must be a real number, not {value!r}")
    try:
        return float(value)
    except OverflowError:
        raise ArgumentError(name, "is too large for a float") from None


def as_optional_float(value: Any, name: str) -> float | None:
    return None if value is None else as_float(value, name)


def as_choice(value: Any, name: str, choices: Collection[str], also: str = "") -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ArgumentError(name, f"unknown choice {value!r}; use one of {listed}{also}")
    return value


def as_seed(rng: Rng) -> int:
    """An int is the seed itself. A generator gives its next 64 bits."""
    if rng is None:
        return int.from_bytes(os.urandom(8), "little")
    rng = unboxed(rng)
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool):
        if not 0 <= int(rng) < 2**64:
            raise ArgumentError("rng", f"a seed must be from 0 to 2**64 - 1, not {rng}")
        return int(rng)
    seeders = np.random.Generator | np.random.BitGenerator | np.random.SeedSequence
    if not isinstance(rng, seeders):
        raise ArgumentTypeError(
            "rng", f"must be None, an int or a numpy.random.Generator, not {rng!r}"
        )
    return int(np.random.default_rng(rng).integers(2**64, dtype=np.uint64))
