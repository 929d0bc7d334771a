"""The data of a result, and the order of its columns.

Side by side, the outputs of a run are always its currents, its densities, its named observables, and then the
classical variables of its feedback. The functions here join, split and describe the columns in that order.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from ..model.units import CURRENT, Units
from ..numerics.arrays import Array

Plain = dict[str, Any]  # nested numbers, text, arrays and lists, open to users and stored as they are


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The fields of a `Result`, which explains them. They stand apart for the code that reads its files."""

    times: Array
    currents: Array
    densities: Array
    observables: dict[str, Array]
    electrons: Array
    current_labels: list[str]
    density_labels: list[str]
    units: dict[str, str]
    info: Plain
    warnings: list[str]
    input: Plain
    versions: dict[str, str]
    feedback: Array = field(default_factory=lambda: np.empty((0, 0)), kw_only=True)
    feedback_labels: list[str] = field(default_factory=list, kw_only=True)
    feedback_units: list[str] = field(default_factory=list, kw_only=True)
    physical_units: Units = field(default=Units(), kw_only=True)

    def __post_init__(self) -> None:
        count = self.feedback.shape[1]
        vars(self).update(  # the fields are frozen
            feedback=self.feedback if count else np.empty((len(self.times), 0)),
            feedback_labels=self.feedback_labels or [f"feedback_{k}" for k in range(count)],
            feedback_units=self.feedback_units or ["1"] * count,
        )

    def columns(self) -> Array:
        """Return the currents, densities and observables side by side, without the feedback.

        Returns
        -------
        ndarray, shape (T, outputs)
            A new array, in the units of the input.
        """
        return np.column_stack([self.currents, self.densities, *self.observables.values()])

    def labels(self) -> list[str]:
        """Return the names of the `columns`.

        Returns
        -------
        list of str
            The `current_labels`, the `density_labels` and the names of the `observables`.
        """
        return [*self.current_labels, *self.density_labels, *self.observables]


R = TypeVar("R", bound=Record)


def column_units(record: Record) -> list[str]:
    """Return the unit of each of `record.columns()` in terms of the energy unit, such as "energy/ħ"."""
    currents = [CURRENT] * len(record.current_labels)
    densities = ["1"] * len(record.density_labels)
    return [*currents, *densities, *(record.units[name] for name in record.observables)]


def all_columns(record: Record) -> Array:
    """Return `record.columns()` followed by the variables of the feedback, shape (times, all columns)."""
    return np.hstack([record.columns(), record.feedback])


def split_columns(values: Array, currents: int, densities: int, names: Sequence[str]) -> dict[str, Any]:
    """Split `all_columns` into the fields of a record with so many currents and densities and these names."""
    edges = np.cumsum([currents, densities, len(names)])
    fields: dict[str, Any] = dict(
        zip(("currents", "densities", "observables", "feedback"), np.split(values, edges, axis=1))
    )
    return fields | {"observables": dict(zip(names, fields["observables"].T))}


def with_columns(record: R, values: Array) -> R:
    """Return a copy of the record that has `values` as its `all_columns`."""
    counts = record.currents.shape[1], record.densities.shape[1]
    return replace(record, **split_columns(values, *counts, list(record.observables)))
