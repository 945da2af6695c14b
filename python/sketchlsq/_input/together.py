"""Arguments whose rows belong together, for an entry point that works in memory."""

from typing import Any

from .kinds import is_dask
from .names import axis_of, warn_if_unpaired
from .numbers import masked_as_nan


def gathered(values: dict[str, Any]) -> dict[str, Any]:
    """The same values, with any lazy ones computed in one graph. They keep their labels."""
    if lazy := {name: value for name, value in values.items() if is_dask(value)}:
        from .graphs import computed

        values = values | computed(lazy)
    return with_masks_as_nan(values)


def with_masks_as_nan(values: dict[str, Any]) -> dict[str, Any]:
    """Beside weights, a masked entry counts as NaN, which a row of weight zero may hold."""
    if values.get("weights") is None and values.get("sample_weight") is None:
        return values
    data = ("a", "b", "x", "y", "X")
    return {
        name: masked_as_nan(each, name) if name in data else each for name, each in values.items()
    }


def gathered_rows(values: dict[str, Any], within: str = "") -> list[Any]:
    """`gathered`, with a warning if their row labels disagree."""
    values = gathered(values)
    warn_if_unpaired({name: axis_of(value) for name, value in values.items()}, within)
    return list(values.values())
