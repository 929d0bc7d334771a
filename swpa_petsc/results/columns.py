"""Labelled columns of numbers, as tables and pictures show them."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import InputError
from ..model.units import Units
from ..numerics.arrays import Array
from .csv_file import csv_bytes
from .files import PathLike, require_suffix
from .one_writer import Place

_MOST_LISTED = 20  # labels in an error message; a map of a device has thousands


@dataclass(frozen=True, eq=False)
class Columns:
    """A table of labelled columns against one variable. ``columns[label]`` is one column.

    Attributes
    ----------
    x : ndarray, shape (rows,)
        The variable, such as the time.
    x_label, x_unit : str
        Its name and its unit.
    values : ndarray, shape (rows, columns)
        The numbers.
    labels, units : list of str
        The name and the unit of each column. The unit of a pure number is "1".
    physical : bool
        Whether the units are physical ones, such as "fs", and not in terms of the energy unit.
    """

    x: Array
    x_label: str
    x_unit: str
    values: Array
    labels: list[str]
    units: list[str]
    physical: bool = False
    place: Place = field(default_factory=Place, kw_only=True, repr=False)

    def __getitem__(self, label: str) -> Array:
        if label == self.x_label:
            return self.x
        if label not in self.labels:
            raise InputError(
                f"There is no column {label!r}; there are {', '.join(self.labels[:_MOST_LISTED])}."
            )
        return self.values[:, self.labels.index(label)]

    def converted(self, units: Units) -> "Columns":
        """Return the table in physical `units`, if they state an energy unit."""
        x, x_unit = units.shown(self.x, self.x_unit)
        values, symbols = np.array(self.values, float), {}
        for unit in set(self.units):
            chosen = np.array(self.units) == unit
            values[:, chosen], symbols[unit] = units.shown(values[:, chosen], unit)
        shown = [symbols[unit] for unit in self.units]
        return replace(self, x=x, x_unit=x_unit, values=values, units=shown, physical=bool(units))

    def header(self) -> list[str]:
        """Return the labels of `x` and of the columns, each with its unit if that is a physical one."""
        named = zip([self.x_label, *self.labels], [self.x_unit, *self.units])
        return [f"{label} ({unit})" if self.physical and unit != "1" else label for label, unit in named]

    def csv(self) -> bytes:
        """Return the content of a CSV file: the `header`, and then a line for each value of `x`."""
        return csv_bytes(self.header(), np.column_stack([self.x, self.values]).tolist())

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the table as a CSV file, in the manner of `Result.save`."""
        require_suffix(path, "CSV")
        self.place.save_bytes(path, self.csv(), overwrite)
