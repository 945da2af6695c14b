"""Linear regression, with standard errors that are right or else NaN with a warning."""

from typing import Any

import numpy as np

from ..._errors import ArgumentError
from ..._input.observations import as_observations, in_terms_of_x_and_y
from ..._input.scalars import as_bool, as_choice, as_seed
from ..._types import Rng
from ..passes import require_room
from .absorb import without_effects
from .covariance import POWERS
from .estimate import estimate
from .regression import Regression

_KINDS = ("classical", *POWERS, "cluster")


def regress(
    x: Any,
    y: Any,
    *,
    intercept: bool = True,
    weights: Any = None,
    cov: str = "classical",
    groups: Any = None,
    absorb: Any = None,
    rng: Rng = None,
    progress: bool = False,
) -> Regression:
    """Fit a linear model, with standard errors as in statsmodels' ``WLS(...).fit(use_t=True)``.

    Parameters
    ----------
    x : array_like, shape (n, d) or (n,)
        Real, and anything that `lstsq` takes. A frame gives its names.
    y : array_like, shape (n,)
    intercept : bool
        Whether to add a constant column. `x` is not copied for it.
    weights : array_like, shape (n,), optional
        In inverse proportion to each row's variance. A row of weight zero is ignored, even if it
        holds NaN, and is not counted as an observation.
    cov : {"classical", "HC0", "HC1", "HC2", "HC3", "cluster"}
        The estimator of the covariance.
    groups : array_like, shape (n,) or (n, 2), optional
        Each row's cluster, by labels of any kind. It goes with ``cov="cluster"``. Two columns give
        two-way errors, which are corrected for few clusters as in fixest.
    absorb : array_like, shape (n,) or (n, q), optional
        The labels of fixed effects, which are fitted but not reported. There is then no intercept,
        singletons are dropped, and the degrees of freedom are those of fixest. `x` is copied.
    rng : None, int or numpy.random.Generator
        The result does not depend on it.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Regression
        In double precision. A coefficient whose error the data cannot give is named in a
        `RuntimeWarning`, and has NaN for that error. The others are not affected.

    Raises
    ------
    ValueError
        For non-finite data, a missing label, a single cluster, and options in conflict.
    MemoryError
        At once, if d is too large for a dense d × d matrix.

    Examples
    --------
    >>> import sketchlsq as sq
    >>> fit = sq.regress([0, 1, 2, 3], [1, 3, 2, 5])
    >>> fit.names, fit.coef.round(4), fit.stderr.round(4)
    (('const', 'x1'), array([1.1, 1.1]), array([0.9721, 0.5196]))
    """
    intercept, cov = as_bool(intercept, "intercept"), as_choice(cov, "cov", _KINDS)
    as_seed(rng)
    if cov == "cluster" and groups is None:
        raise ArgumentError("groups", "cov='cluster' needs a label for each row")
    if cov != "cluster" and groups is not None:
        raise ArgumentError("groups", f"have no use with cov={cov!r}; pass cov='cluster'")
    if absorb is not None and POWERS.get(cov):
        raise ArgumentError("cov", f"{cov} needs the leverage of the absorbed effects; use 'HC1'")
    with in_terms_of_x_and_y():
        if absorb is not None:
            data, is_explained = without_effects(x, y, weights, groups, absorb, progress)
            return estimate(data, cov, progress, is_explained)
        data = as_observations(x, y, weights, groups).as_model(intercept)
        require_room(data.design.shape, "regress", is_square=True)
        return estimate(data, cov, progress, np.zeros(data.design.shape[1] + intercept, bool))
