"""Fast, checked tall least squares by random sketching."""

from . import _bridge
from ._input.threads import get_num_threads, num_threads, set_num_threads
from ._operators.hadamard import fwht, ifwht, partial_fwht
from ._operators.rotation import HadamardRotation
from ._operators.sketches import FJLT, SRCT, SRHT, SparseSign
from ._operators.tensor import TensorSketch, TensorSRCT, TensorSRHT
from ._solvers.batch.stack import lstsq_batch
from ._solvers.batch.table import lstsq_grouped, lstsq_rolling
from ._solvers.compress import compress
from ._solvers.factorize import factorize
from ._solvers.lstsq import lstsq
from ._solvers.result import LstsqResult
from ._solvers.ridge.path import RidgePath, ridge_path
from ._solvers.statistics.leverage import leverage_scores
from ._solvers.statistics.regress import regress
from ._solvers.statistics.regression import Regression
from ._solvers.stream import lstsq_stream
from ._solvers.stream_solver import StreamSolver
from ._solvers.tensor.lstsq import khatri_rao_lstsq, kron_lstsq

__version__: str = _bridge.VERSION

__all__ = [
    "FJLT",
    "SRCT",
    "SRHT",
    "HadamardRotation",
    "LstsqResult",
    "Regression",
    "RidgePath",
    "SparseSign",
    "StreamSolver",
    "TensorSRCT",
    "TensorSRHT",
    "TensorSketch",
    "compress",
    "factorize",
    "fwht",
    "get_num_threads",
    "ifwht",
    "khatri_rao_lstsq",
    "kron_lstsq",
    "leverage_scores",
    "lstsq",
    "lstsq_batch",
    "lstsq_grouped",
    "lstsq_rolling",
    "lstsq_stream",
    "num_threads",
    "partial_fwht",
    "regress",
    "ridge_path",
    "set_num_threads",
]

# Pickles name a class or function by its module, so they must name the one that will never move.
for _name in __all__:
    globals()[_name].__module__ = __name__
del _name
