"""Labelled columns of numbers, as tables and pictures show them."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..model.units import Units
from ..numerics.arrays import Array
from .csv_file import csv_bytes
from .files import PathLike, write_bytes


@dataclass(frozen=True, eq=False)
class Columns:
    """`values` (rows, columns) against `x` (rows,). `columns[label]` is one column."""

    x: Array
    x_label: str
    x_unit: str
    values: Array
    labels: list[str]
    units: list[str]
    physical: bool = False

    def __getitem__(self, label: str) -> Array:
        if label != self.x_label and label not in self.labels:
            raise InputError(f"There is no column {label!r}; there are {', '.join(self.labels[:20])}.")
        return self.x if label == self.x_label else self.values[:, self.labels.index(label)]

    def converted(self, units: Units) -> "Columns":
        """In physical units, if an energy unit is stated."""
        x, x_unit = units.shown(self.x, self.x_unit)
        values, names = np.array(self.values, float), {}
        for unit in set(self.units):
            chosen = np.array(self.units) == unit
            values[:, chosen], names[unit] = units.shown(values[:, chosen], unit)
        return Columns(
            x, self.x_label, x_unit, values, self.labels, [names[u] for u in self.units], bool(units)
        )

    def header(self) -> list[str]:
        """The labels, each with its unit if that is a physical one."""
        named = zip([self.x_label, *self.labels], [self.x_unit, *self.units])
        return [f"{label} ({unit})" if self.physical and unit != "1" else label for label, unit in named]

    def csv(self) -> bytes:
        return csv_bytes(self.header(), np.column_stack([self.x, self.values]).tolist())

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write them as CSV."""
        write_bytes(path, self.csv(), overwrite)
