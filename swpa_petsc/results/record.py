"""The data of a result."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model.units import CURRENT, TIME, Units
from ..numerics.arrays import Array
from .columns import Columns

Plain = dict[str, Any]  # nested numbers, text, arrays and lists, open to users and stored as they are


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    times: Array
    currents: Array
    densities: Array
    observables: dict[str, Array]
    electrons: Array
    current_labels: list[str]
    density_labels: list[str]
    units: dict[str, str]  # of the observables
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
        defaults = {
            "feedback": self.feedback if count else np.empty((len(self.times), 0)),
            "feedback_labels": self.feedback_labels or [f"feedback_{k}" for k in range(count)],
            "feedback_units": self.feedback_units or ["1"] * count,
        }
        vars(self).update(defaults)

    def columns(self) -> Array:
        """Currents, densities and observables side by side, shape (times, outputs)."""
        return np.column_stack([self.currents, self.densities, *self.observables.values()])

    def labels(self) -> list[str]:
        """One for each column of `columns`."""
        return [*self.current_labels, *self.density_labels, *self.observables]

    def table(self) -> Columns:
        """All outputs and feedback variables against time, in physical units if the run stated any."""
        units = [CURRENT] * len(self.current_labels) + ["1"] * len(self.density_labels)
        units += [*(self.units[name] for name in self.observables), *self.feedback_units]
        values, labels = np.hstack([self.columns(), self.feedback]), self.labels() + self.feedback_labels
        return Columns(self.times, "time", TIME, values, labels, units).converted(self.physical_units)
