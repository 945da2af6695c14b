"""One container for each kind of source that the solvers read."""

import dask.array as da
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator


class File:
    """Read by slices, as HDF5 and Zarr arrays are."""

    def __init__(self, data):
        self.data, self.shape, self.dtype = data, data.shape, data.dtype

    def __getitem__(self, rows):
        return self.data[rows]


STORAGES = {
    "dense": np.asarray,
    "Fortran": np.asfortranarray,
    "sparse": sparse.csr_array,
    "file": File,
    "dask": lambda a: da.from_array(a, (len(a) // 5 + 1, -1)),
    "operator": aslinearoperator,
}
