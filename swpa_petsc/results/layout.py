"""Where the data of a result lie in its file, in each version of the format."""

from dataclasses import asdict
from typing import TypeVar

import h5py
import numpy as np

from ..model.units import CURRENT, TIME, Units
from .record import Record
from .storage import read_texts, write_series, write_texts
from .tree import read_tree, write_tree

R = TypeVar("R", bound=Record)
_NESTED = ("info", "warnings", "input", "versions")


def write_result(file: h5py.File, result: Record) -> None:
    _write_outputs(file, result, Units())
    write_series(file, "electrons", result.electrons, "1")
    for name in _NESTED:
        write_tree(file, name, getattr(result, name))
    if result.physical_units:
        group = file.create_group("physical")
        write_tree(group, "units", asdict(result.physical_units))
        _write_outputs(group, result, result.physical_units)


def _write_outputs(group: h5py.Group, result: Record, units: Units) -> None:
    write_series(group, "times", *units.shown(result.times, TIME))
    write_series(group, "currents", *units.shown(result.currents, CURRENT), "bond", result.current_labels)
    if not units:  # pure numbers are stored once
        write_series(group, "densities", result.densities, "1", "orbital", result.density_labels)
    names = list(result.observables)
    for name, axis, series, labels, natural in (
        ("observables", "observable", result.observables.values(), names, [result.units[n] for n in names]),
        ("feedback", "feedback", result.feedback.T, result.feedback_labels, result.feedback_units),
    ):
        shown = [units.shown(*pair) if units else pair for pair in zip(series, natural)]
        values = np.reshape([column for column, _ in shown], (len(labels), len(result.times))).T
        write_series(group, name, values, f"see {axis}_units", axis, labels)
        write_texts(group, f"{axis}_units", [unit for _, unit in shown])


def read_result(file: h5py.File, kind: type[R]) -> R:
    """Version 1 has no feedback and no physical units."""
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
