"""The result file. docs/results.md describes the layout."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from .files import PathLike, atomic
from .result import Result
from .tree import read_tree, write_tree

FORMAT = "swpa-petsc result"
FORMAT_VERSION = 1


@contextmanager
def writing(result: Result, path: PathLike, overwrite: bool) -> Iterator[h5py.File]:
    """The file with the result in it, open for more."""
    with atomic(path, overwrite) as raw, h5py.File(raw, "w", libver=("v108", "v110")) as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
        times = write_tree(file, "times", result.times)
        times.attrs["units"] = "ħ/energy"
        times.make_scale("time")
        others = np.reshape(list(result.observables.values()), (len(result.observables), len(result.times))).T
        for name, values, axis, labels, units in (
            ("currents", result.currents, "bond", result.current_labels, "energy/ħ"),
            ("densities", result.densities, "orbital", result.density_labels, "1"),
            ("observables", others, "observable", list(result.observables), "see observable_units"),
            ("electrons", result.electrons, None, None, "1"),
        ):
            data = write_tree(file, name, values)
            data.attrs["units"] = units
            data.dims[0].label = "time"
            data.dims[0].attach_scale(times)
            if labels is not None:
                scale = write_tree(file, f"{axis}_labels", _texts(labels))
                scale.make_scale(axis)
                data.dims[1].label = axis
                data.dims[1].attach_scale(scale)
        write_tree(file, "observable_units", _texts([result.units[name] for name in result.observables]))
        for name in ("info", "warnings", "input", "versions"):
            write_tree(file, name, getattr(result, name))
        yield file


def _texts(labels: list[str]) -> Any:
    return np.array([text.encode() for text in labels], "S")


def save(result: Result, path: PathLike, overwrite: bool) -> None:
    with writing(result, path, overwrite):
        pass


@contextmanager
def reading(path: PathLike) -> Iterator[h5py.File]:
    """The open file. Whatever goes wrong while it is read becomes one InputError."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs.get("format") != FORMAT:
                raise InputError(f"{path} is not a result of swpa-petsc.")
            if file.attrs["format_version"] != FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {file.attrs['format_version']}, but this release reads "
                    f"version {FORMAT_VERSION}; upgrade swpa-petsc."
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise DamagedFile(f"{path} is truncated, damaged or not a result file ({error}).") from None


class DamagedFile(InputError):
    pass


def result_in(file: h5py.File) -> Result:
    def texts(name: str) -> list[str]:
        return [text.decode() for text in read_tree(file, name)]

    names = texts("observable_labels")
    plain = ("times", "currents", "densities", "electrons", "info", "warnings", "input", "versions")
    return Result(
        observables=dict(zip(names, read_tree(file, "observables").T)),
        current_labels=texts("bond_labels"),
        density_labels=texts("orbital_labels"),
        units=dict(zip(names, texts("observable_units"))),
        **{name: read_tree(file, name) for name in plain},
    )
