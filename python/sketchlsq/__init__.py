"""Fast, checked tall least squares by random sketching."""

from . import _core
from ._batch import lstsq_batch
from ._hadamard import fwht, ifwht, partial_fwht
from ._lstsq import factorize, lstsq
from ._operators import FJLT, SRCT, SRHT, SparseSign
from ._result import LstsqResult
from ._stream import lstsq_stream
from ._tensor.operators import TensorSketch, TensorSRCT, TensorSRHT
from ._tensor.solvers import khatri_rao_lstsq, kron_lstsq
from ._threads import get_num_threads, num_threads, set_num_threads

__version__: str = _core.VERSION

__all__ = [
    "FJLT",
    "SRCT",
    "SRHT",
    "LstsqResult",
    "SparseSign",
    "TensorSRCT",
    "TensorSRHT",
    "TensorSketch",
    "factorize",
    "fwht",
    "get_num_threads",
    "ifwht",
    "khatri_rao_lstsq",
    "kron_lstsq",
    "lstsq",
    "lstsq_batch",
    "lstsq_stream",
    "num_threads",
    "partial_fwht",
    "set_num_threads",
]

# Pickles name a class by its module, so they must name the one that will never move.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
del _name
