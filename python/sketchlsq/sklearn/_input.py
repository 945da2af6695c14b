"""The package's reading of containers, joined to scikit-learn's checks."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from sklearn.utils import check_array, check_random_state
from sklearn.utils.validation import validate_data

from .._errors import TextError, renaming
from .._input.arrays import Nulls, as_array, as_matrix
from .._input.checks import require_finite
from .._input.frame_columns import entry_names
from .._input.kinds import is_sparse
from .._input.names import Axis, column_names, warn_if_unpaired
from .._input.together import gathered

#: Non-finite entries are found later, by checks that say where they are.
CHECKS = {"dtype": (np.float64, np.float32), "ensure_all_finite": False}
_NAMES = {
    "a": "X",
    "b": "y",
    "x": "X",
    "ridge": "alpha",
    "ridges": "alphas",
    "folds": "cv",
    "rng": "random_state",
    "weights": "sample_weight",
}


def in_their_names() -> AbstractContextManager[None]:
    """Errors name the arguments as scikit-learn does."""
    return renaming(_NAMES)


def numeric(value: Any, name: str) -> Any:
    """`value` as the package reads it. scikit-learn parses bare text, so that is left to it."""
    try:
        read = as_matrix if name == "X" and getattr(value, "ndim", 2) == 2 else as_array
        return read(value, name, Nulls.AS_NAN)
    except TextError:
        if column_names(value) is not None:
            raise
        return value


def features(estimator: Any, X: Any, y: Any, reset: bool) -> Any:
    """A dense or CSR matrix. With `reset`, `estimator` takes its width and its names."""
    array = check_array(numeric(X, "X"), "csr", input_name="X", estimator=estimator, **CHECKS)
    # A frame gives its names, unless some column of it holds vectors.
    is_plain = len(column_names(X) or ()) == array.shape[1]
    validate_data(estimator, X if is_plain else array, y, reset=reset, skip_check_array=True)
    compare_names(estimator, "X", None if is_plain else entry_names(X, array.shape[1]), reset)
    return array


def compare_names(estimator: Any, argument: str, names: list[Any] | None, reset: bool) -> None:
    """For the names that scikit-learn does not keep: those of y, and of columns of vectors."""
    attribute = f"_{argument}_names"
    if not reset:
        fitted = Axis.of_labels(vars(estimator).get(attribute))
        warn_if_unpaired({"the fit": fitted, argument: Axis.of_labels(names)}, unit="column")
    elif names is None:
        vars(estimator).pop(attribute, None)
    else:
        setattr(estimator, attribute, names)


def finite_features(estimator: Any, X: Any, reset: bool) -> Any:
    array = features(estimator, gathered({"X": X})["X"], "no_validation", reset)
    if is_sparse(array):
        require_finite(array, "X")
        return array
    # One product finds any fault several times faster than a test of each entry.
    with np.errstate(all="ignore"):
        if not np.isfinite(array @ np.ones(array.shape[1], array.dtype)).all():
            require_finite(array, "X")
    return array


def seed_of(random_state: Any) -> Any:
    if random_state is None or random_state is np.random:
        random_state = check_random_state(None)
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**63, dtype=np.int64))
    return random_state
