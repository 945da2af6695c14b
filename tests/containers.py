"""What users hold. Each entry turns an array into one container, with NaN as its missing value."""

import decimal
import tempfile

import dask
import dask.array as da
import dask.dataframe as dd
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import xarray as xr
import zarr
from scipy import sparse
from storages import File

#: The oldest Dask joins SciPy's sparse matrices, but not its sparse arrays.
CSR = sparse.csr_matrix if dask.__version__.startswith("2025.1.") else sparse.csr_array


def objects(x, number=float, missing=None):
    entries = [missing if np.isnan(v) else number(v) for v in x.flat]
    return np.array(entries, object).reshape(x.shape)


def masked(x):
    return np.ma.array(np.nan_to_num(x, nan=-999), mask=np.isnan(x))


def in_pandas(x):
    return pd.Series(x) if x.ndim == 1 else pd.DataFrame(x)


def in_arrow(x, encode=lambda column: column):
    if x.ndim == 2:
        return pa.table({str(j): in_arrow(column, encode) for j, column in enumerate(x.T)})
    return pa.chunked_array([encode(pa.array(part, from_pandas=True)) for part in (x[:9], x[9:])])


def in_polars(x):
    return (pl.Series(x) if x.ndim == 1 else pl.DataFrame(x)).fill_nan(None)


def in_dask_frame(x):
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_pandas(in_pandas(x), npartitions=3)


def in_dask(x):
    return da.from_array(x, (17, 2)[: x.ndim])


def in_hdf5(x):
    return h5py.File(tempfile.TemporaryFile(), "w").create_dataset("x", data=x)


def mapped(x):
    with tempfile.TemporaryFile() as file:
        x.tofile(file)
        return np.memmap(file, x.dtype, "r", shape=x.shape)


class DLPack:
    def __init__(self, x):
        self._x = x

    def __dlpack__(self, **options):
        return self._x.__dlpack__(**options)

    def __dlpack_device__(self):
        return self._x.__dlpack_device__()


#: These have a missing value of their own.
NULLABLE = {
    "list": lambda x: objects(x).tolist(),
    "decimals": lambda x: objects(x, decimal.Decimal),
    "masked": masked,
    "list of masked": lambda x: list(masked(x)),
    "pandas": in_pandas,
    "nullable pandas": lambda x: in_pandas(objects(x, missing=pd.NA)).astype("Int64"),
    "pandas objects": lambda x: in_pandas(objects(x, decimal.Decimal, pd.NA)),
    "pandas over arrow": lambda x: in_pandas(objects(x)).astype("double[pyarrow]"),
    "pandas categories": lambda x: in_pandas(x).astype("Int64").astype("category"),
    "pandas sparse": lambda x: in_pandas(x).astype(pd.SparseDtype(float, 0)),
    "pandas vectors": lambda x: pd.Series(list(x)),
    "polars": in_polars,
    "polars lists": lambda x: pl.Series(objects(x).tolist()),
    "polars arrays": pl.Series,
    "arrow": in_arrow,
    "arrow dictionary": lambda x: in_arrow(x, pa.Array.dictionary_encode),
    "arrow lists": lambda x: pa.array(objects(x).tolist()),
    "list of arrow": lambda x: list(map(in_arrow, x) if x.ndim == 2 else in_arrow(x)),
    "masked dask": lambda x: in_dask(masked(x)),
    "dask frame": in_dask_frame,
    "dask decimals": lambda x: in_dask_frame(objects(x, decimal.Decimal)),
}
#: In these, NaN is a number.
NUMERIC = {
    "sparse": sparse.coo_array,
    "dlpack": DLPack,
    "xarray": xr.DataArray,
    "xarray over dask": lambda x: xr.DataArray(x).chunk(11),
    "dask": in_dask,
    "sparse dask": lambda x: in_dask(x).map_blocks(CSR if x.ndim == 2 else np.asarray),
    "memmap": mapped,
    "hdf5": in_hdf5,
    "hdf5 as another type": lambda x: in_hdf5(x.astype("f4")).astype(float),
    "hdf5 field": lambda x: in_hdf5(np.rec.fromarrays([x, x], names="u,v")).fields("v"),
    "arrow tensors": lambda x: pa.FixedShapeTensorArray.from_numpy_ndarray(x) if x.ndim > 1 else x,
    "zarr": lambda x: zarr.array(x, chunks=(16, 2)[: x.ndim]),
    "slices": File,
}
