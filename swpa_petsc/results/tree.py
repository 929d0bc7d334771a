"""Stores nested dicts, lists, arrays, numbers and texts in HDF5.

A dict or a list becomes a group, and anything else a dataset with a checksum. Nothing is pickled and no link
is followed, so reading a file from elsewhere runs no code and opens no other file.
"""

from itertools import product, repeat
from typing import Any

import h5py
import numpy as np

from ..numerics.arrays import Array

_MOST_COMPACT = 60_000  # bytes; HDF5 allows a dataset's header 64 kB


def write_tree(group: h5py.Group, name: str, value: Any) -> Any:
    """Write a value as the member `name` of a group, and return that member."""
    if isinstance(value, (dict, list, tuple)):
        node = group.create_group(name, track_order=True)
        node.attrs["container"] = "dict" if isinstance(value, dict) else "list"
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            write_tree(node, str(key), item)
        return node
    if value is None:
        return group.create_dataset(name, data=h5py.Empty("f8"))
    array = np.asarray(np.bytes_(value.encode() or b"\0") if isinstance(value, str) else value)
    if not array.ndim and array.nbytes <= _MOST_COMPACT:
        return _write_single(group, name, array)
    return group.create_dataset(name, data=array, fletcher32=bool(array.ndim and array.size))


def _write_single(group: h5py.Group, name: str, value: Array) -> h5py.Dataset:
    """Write a single value into its dataset's header. That has a checksum, which the value cannot have."""
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_layout(h5py.h5d.COMPACT)
    settings.set_obj_track_times(False)
    kind = h5py.h5t.py_create(value.dtype, logical=True)
    space = h5py.h5s.create(h5py.h5s.SCALAR)
    group[name] = dataset = h5py.Dataset(h5py.h5d.create(group.id, None, kind, space, settings))
    dataset[()] = value
    return dataset


def member(group: h5py.Group, name: str) -> Any:
    """Return a member of a group, or raise a ValueError unless its data are plain and lie in this file."""
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"{name} is missing")
    node = group[name]
    if isinstance(node, h5py.Dataset) and node.shape is not None:
        plain = node.dtype.kind in "biufcS" and not node.is_virtual and not node.external
        if not plain or node.nbytes > node.file.id.get_filesize():
            raise ValueError(f"{name} is not plain data")
    return node


def read_part(dataset: h5py.Dataset, *part: slice) -> Any:
    """Read a part of a dataset, given by a slice for each axis; by default all of it.

    The index of its chunks has no checksum. If that is damaged, HDF5 silently gives zeros for a chunk that it
    cannot find. So each chunk is first looked up in a way that fails instead.
    """
    if dataset.chunks:
        spans = [span.indices(size)[:2] for span, size in zip(part or repeat(slice(None)), dataset.shape)]
        starts = [range(low - low % step, high, step) for (low, high), step in zip(spans, dataset.chunks)]
        for corner in product(*starts):
            dataset.id.read_direct_chunk(corner)
    return dataset[part]


def read_tree(group: h5py.Group, name: str) -> Any:
    """Read what `write_tree` wrote. Tuples come back as lists."""
    node = member(group, name)
    if isinstance(node, h5py.Group):
        if (container := node.attrs["container"]) not in ("list", "dict"):
            raise ValueError(f"{name} is neither a list nor a dict")
        if container == "list":
            return [read_tree(node, str(k)) for k in range(len(node))]
        return {key: read_tree(node, key) for key in node}
    if node.shape is None:
        return None
    value = read_part(node)
    if isinstance(value, bytes):
        return value.decode()
    return value if node.shape else value.item()
