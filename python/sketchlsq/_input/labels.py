"""Labels of rows and columns. Rows are matched by position, so labels only give cause to warn."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._report import warn
from .kinds import library_of


def labels_of(value: Any, axis: int = 0) -> Any:
    """The pandas index along this axis, or None."""
    library = "" if type(value) is np.ndarray or value is None else library_of(value)
    if library == "pandas" and hasattr(value, "axes"):
        return value.axes[axis] if -value.ndim <= axis < value.ndim else None
    if library == "xarray" and hasattr(value, "ndim") and -value.ndim <= axis < value.ndim:
        return getattr(value, "indexes", {}).get(value.dims[axis])
    return None


def column_names(value: Any) -> list[Hashable] | None:
    if library_of(value) in ("polars", "pyarrow"):
        names = getattr(value, "column_names", None) or getattr(value, "columns", None)
    else:
        names = labels_of(value, 1)
    return None if names is None else list(names)


def warn_if_reordered(labels: dict[str, Any], within: str = "") -> None:
    """Warns if two arguments have the same labels in different orders."""
    known = [(name, index) for name, index in labels.items() if index is not None]
    for number, (name, index) in enumerate(known):
        for other, reference in known[:number]:
            row = _first_difference(reference, index)
            if row is not None:
                warn(
                    f"{within}{name} has the index of {other} in another order: at row {row}, "
                    f"{name} has the label {index[row : row + 1].tolist()[0]!r} and {other} has "
                    f"{reference[row : row + 1].tolist()[0]!r}. Rows are matched by position. "
                    f"To match them by label, pass {name}.loc[{other}.index], or in xarray "
                    f"{name}.reindex_like({other}). To keep the positions, pass {name}.to_numpy()",
                    UserWarning,
                )
                return


def _first_difference(first: Any, second: Any) -> int | None:
    """None unless one index is a permutation of the other."""
    if len(first) != len(second) or first.nlevels != second.nlevels or first.equals(second):
        return None
    codes, _ = first.append(second).factorize(use_na_sentinel=False)
    ours, theirs = np.split(codes, 2)
    is_permuted = np.array_equal(np.sort(ours), np.sort(theirs))
    differs = ours != theirs
    return int(differs.argmax()) if differs.any() and is_permuted else None
