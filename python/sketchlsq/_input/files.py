"""Arrays that are backed by files, which may have been cut short since they were opened."""

import mmap
import os
from typing import Any

import numpy as np

from .._types import Array

#: What a file that is open for writing may still hold in memory.
_HDF5_BUFFERS = 1 << 17


def require_whole_file(value: Any, name: str) -> None:
    """A mapped page that is gone would kill the process, and HDF5 would read it as zeros."""
    if isinstance(value, np.ndarray):
        sizes = _mapped_sizes(value)
    else:
        # A view, from `astype` or `fields`, keeps its dataset.
        is_hdf5 = type(value).__module__.startswith("h5py")
        sizes = _hdf5_sizes(getattr(value, "_dset", value)) if is_hdf5 else None
    if sizes is not None and sizes[0] < sizes[1]:
        raise OSError(f"{name}: its file is truncated: it has {sizes[0]} bytes of {sizes[1]}")


def _mapped_sizes(array: Array) -> tuple[int, int] | None:
    owner: Any = array
    offset = 0
    while not isinstance(owner, mmap.mmap):
        if isinstance(owner, np.memmap) and owner.offset:
            offset = owner.offset - owner.offset % mmap.ALLOCATIONGRANULARITY
        owner = owner.obj if isinstance(owner, memoryview) else getattr(owner, "base", None)
        if owner is None:
            return None
    try:
        return owner.size(), offset + len(owner)
    except (OSError, ValueError):
        # The mapping has no file.
        return None


def _hdf5_sizes(dataset: Any) -> tuple[int, int] | None:
    if not dataset or dataset.file.driver != "sec2":
        return None
    file = dataset.file
    handle, needed = file.id.get_vfd_handle(), file.id.get_filesize()
    if file.mode != "r":
        # Space is counted before it is written. A flush is not safe everywhere, so it is rare.
        if needed - os.fstat(handle).st_size <= _HDF5_BUFFERS:
            return None
        file.flush()
    return os.fstat(handle).st_size, min(needed, file.id.get_filesize())


def read_rows(array: Any, name: str, start: int, stop: int) -> Any:
    """``array[start:stop]``, or an error."""
    require_whole_file(array, name)
    try:
        rows = array[start:stop]
    except Exception as error:
        error.add_note(f"{name}: reading rows {start} to {stop} failed, so there is no solution")
        raise
    require_whole_file(array, name)

    shape, expected = tuple(np.shape(rows)), (stop - start, *array.shape[1:])
    if shape != expected:
        raise OSError(
            f"{name}: rows {start} to {stop} came back with shape {shape}, not {expected}; "
            "the data may be truncated"
        )
    return rows
