"""What the extension asks of NumPy's LAPACK."""

import math

import numpy as np

from .._types import Array


def svd_in_place(entries: Array) -> list[float] | None:
    """The crate's `Runtime::svd`."""
    transposed = entries.reshape(math.isqrt(entries.size), -1)
    try:
        _, values, transposed[:] = np.linalg.svd(transposed.T)
    except np.linalg.LinAlgError:
        return None
    return list(values)
