"""Two regressors and three transformers for scikit-learn. They need the ``sklearn`` extra."""

try:
    from sklearn.utils.validation import validate_data as _  # noqa: F401
except ImportError as error:
    raise ImportError(
        "sketchlsq.sklearn needs scikit-learn 1.6 or later: install sketchlsq's `sklearn` extra"
    ) from error

from ._regressor import SketchedLinearRegression
from ._ridge_cv import SketchedRidgeCV
from ._transformers import PolynomialSketch, RandomProjection, RandomRotation

__all__ = [
    "PolynomialSketch",
    "RandomProjection",
    "RandomRotation",
    "SketchedLinearRegression",
    "SketchedRidgeCV",
]

# Pickles name a class by its module, so they must name the one that will never move.
for _name in __all__:
    globals()[_name].__module__ = __name__
del _name
