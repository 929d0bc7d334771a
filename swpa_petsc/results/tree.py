"""Nested dicts, lists, arrays, numbers and text in HDF5. Nothing is pickled."""

from typing import Any

import h5py
import numpy as np


def write_tree(group: h5py.Group, name: str, value: Any) -> Any:
    if isinstance(value, (dict, list, tuple)):
        node = group.create_group(name, track_order=True)
        node.attrs["container"] = "dict" if isinstance(value, dict) else "list"
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            write_tree(node, str(key), item)
        return node
    if value is None:
        return group.create_dataset(name, data=h5py.Empty("f8"))
    if isinstance(value, str):
        return group.create_dataset(name, data=np.bytes_(value.encode() or b"\0"))
    array = np.asarray(value)
    return group.create_dataset(name, data=array, fletcher32=bool(array.ndim and array.size))


def member(group: h5py.Group, name: str) -> Any:
    """A member whose data lie in this file and are no larger than it."""
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"{name} is missing")
    node = group[name]
    if isinstance(node, h5py.Dataset) and node.shape is not None:
        plain = node.dtype.kind in "biufcS" and not node.is_virtual and not node.external
        if not plain or node.nbytes > node.file.id.get_filesize():
            raise ValueError(f"{name} is not plain data")
    return node


def read_tree(group: h5py.Group, name: str) -> Any:
    node = member(group, name)
    if isinstance(node, h5py.Group):
        if node.attrs["container"] == "list":
            return [read_tree(node, str(k)) for k in range(len(node))]
        return {key: read_tree(node, key) for key in node}
    if node.shape is None:
        return None
    value = node[()]
    if isinstance(value, bytes):
        return value.decode()
    return value if node.shape else value.item()
