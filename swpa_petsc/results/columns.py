"""Labelled columns of numbers, as tables and pictures show them."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..model.units import Units
from ..numerics.arrays import Array
from .csv_file import csv_bytes
from .files import PathLike, require_suffix, write_bytes
from .one_writer import Place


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
    place: Place = field(default_factory=Place, kw_only=True, repr=False)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "place": Place()}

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
        shown = [names[unit] for unit in self.units]
        return replace(self, x=x, x_unit=x_unit, values=values, units=shown, physical=bool(units))

    def header(self) -> list[str]:
        """The labels, each with its unit if that is a physical one."""
        named = zip([self.x_label, *self.labels], [self.x_unit, *self.units])
        return [f"{label} ({unit})" if self.physical and unit != "1" else label for label, unit in named]

    def csv(self) -> bytes:
        return csv_bytes(self.header(), np.column_stack([self.x, self.values]).tolist())

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write them as CSV, atomically. Every rank that calls this then finds the file."""
        require_suffix(path, "CSV")
        text = self.csv()
        write = partial(write_bytes, path, text)
        self.place.save(path, overwrite, write, lambda: Path(path).read_bytes() == text, [text])
