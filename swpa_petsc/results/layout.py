"""Which member of a result file holds what, in each version of the format. docs/results.md lists them."""

from collections.abc import Iterable
from dataclasses import asdict

import h5py
import numpy as np

from ..model.units import CURRENT, TIME, Units
from ..numerics.arrays import Array
from .record import R, Record
from .storage import read_texts, write_series, write_texts
from .tree import read_tree, write_tree

_NESTED = ("info", "warnings", "input", "versions")  # the fields that are stored as trees


def write_result(file: h5py.File, result: Record) -> None:
    """Write a result into an empty file. With physical units, its outputs are stored in those as well."""
    _write_outputs(file, result, Units())
    write_series(file, "electrons", result.electrons, "1")
    for name in _NESTED:
        write_tree(file, name, getattr(result, name))
    if result.physical_units:
        group = file.create_group("physical")
        write_tree(group, "units", asdict(result.physical_units))
        _write_outputs(group, result, result.physical_units)


def _write_outputs(group: h5py.Group, result: Record, units: Units) -> None:
    """Write the times and all that was measured at them, converted to `units` if these are physical."""
    write_series(group, "times", *units.shown(result.times, TIME))
    write_series(group, "currents", *units.shown(result.currents, CURRENT), "bond", result.current_labels)
    if not units:  # pure numbers are stored only once
        write_series(group, "densities", result.densities, "1", "orbital", result.density_labels)

    def write_mixed(name: str, axis: str, series: Iterable[Array], labels: list[str], own: list[str]) -> None:
        """Write several series, each with its `own` unit, as the columns of one dataset."""
        shown = [units.shown(*pair) if units else pair for pair in zip(series, own)]
        values = np.reshape([column for column, _ in shown], (len(labels), len(result.times))).T
        write_series(group, name, values, f"see {axis}_units", axis, labels)
        write_texts(group, f"{axis}_units", [unit for _, unit in shown])

    names = list(result.observables)
    observable_units = [result.units[name] for name in names]
    write_mixed("observables", "observable", result.observables.values(), names, observable_units)
    write_mixed("feedback", "feedback", result.feedback.T, result.feedback_labels, result.feedback_units)


def read_result(file: h5py.File, kind: type[R]) -> R:
    """Read a file into a record of the class `kind`. Version 1 has no feedback and no physical units."""
    names = read_texts(file, "observable_labels")
    data = {name: read_tree(file, name) for name in ("times", "currents", "densities", "electrons", *_NESTED)}
    if file.attrs["format_version"] > 1:
        data["feedback"] = read_tree(file, "feedback")
        data |= {name: read_texts(file, name) for name in ("feedback_labels", "feedback_units")}
    if "physical" in file:
        data["physical_units"] = Units(**read_tree(file, "physical/units"))
    return kind(
        observables=dict(zip(names, read_tree(file, "observables").T)),
        current_labels=read_texts(file, "bond_labels"),
        density_labels=read_texts(file, "orbital_labels"),
        units=dict(zip(names, read_texts(file, "observable_units"))),
        **data,
    )
