"""Arguments whose rows belong together, for an entry point that works in memory."""

from typing import Any

from .kinds import is_dask
from .labels import labels_of, warn_if_reordered


def gathered(values: dict[str, Any]) -> dict[str, Any]:
    """The same values, with any lazy ones computed in one graph. They keep their labels."""
    lazy = {name: value for name, value in values.items() if is_dask(value)}
    if not lazy:
        return values
    from .graphs import computed

    return values | computed(lazy)


def gathered_rows(values: dict[str, Any], within: str = "") -> list[Any]:
    """`gathered`, with a warning if their row labels disagree."""
    values = gathered(values)
    warn_if_reordered({name: labels_of(value) for name, value in values.items()}, within)
    return list(values.values())
