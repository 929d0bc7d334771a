"""Time-dependent terms of a Hamiltonian: real coefficients times fixed matrices."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..numerics.arrays import Array, Sparse
from .matrices import describe_matrix
from .waveforms import Waveform


class Entries(NamedTuple):
    """Coefficient `terms[k]` adds `values[k]` times itself at `[rows[k], columns[k]]`."""

    rows: Array
    columns: Array
    terms: Array
    values: Array


class Drive:
    """`waveform(t) * matrix`: one coefficient."""

    size = 1

    def __init__(self, waveform: Waveform, matrix: Sparse) -> None:
        self.waveform = waveform
        self.matrix = matrix

    def entries(self) -> Entries:
        matrix = self.matrix.tocoo()
        return Entries(matrix.row, matrix.col, np.zeros(matrix.nnz, int), matrix.data)

    def coefficients(self, times: Array) -> Array:
        """Shape (times, size)."""
        return self.waveform._values(times)[:, None]

    def kinks(self) -> Array:
        return self.waveform._kinks()

    def cycle(self) -> tuple[float, float] | None:
        return self.waveform._cycle()

    def final(self) -> float | None:
        return self.waveform.final()

    def describe(self) -> dict[str, Any]:
        return {"waveform": self.waveform.describe(), "matrix": describe_matrix(self.matrix)}


class EntryDrive(Drive):
    """Adds `function(t)[k]` at `[rows[k], columns[k]]`, and its conjugate across the diagonal."""

    def __init__(self, rows: Array, columns: Array, function: Callable[[float], Array]) -> None:
        self.rows, self.columns, self.function = rows, columns, function
        self.bonds = np.flatnonzero(rows != columns)
        self.size = len(rows) + len(self.bonds)

    def entries(self) -> Entries:
        count, bonds = len(self.rows), self.bonds
        rows, columns = self.rows[bonds], self.columns[bonds]
        imaginary = count + np.arange(len(bonds))
        return Entries(
            np.concatenate([self.rows, columns, rows, columns]),
            np.concatenate([self.columns, rows, columns, rows]),
            np.concatenate([np.arange(count), bonds, imaginary, imaginary]),
            np.repeat([1, 1, 1j, -1j], [count, len(bonds), len(bonds), len(bonds)]),
        )

    def coefficients(self, times: Array) -> Array:
        values = np.array([self.function(time) for time in times.tolist()])
        for k in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
            raise InputError(f"The Hamiltonian contains NaN or infinity at t = {times[k]:g}.")
        return np.hstack([values.real, values.imag[:, self.bonds]])

    def kinks(self) -> Array:
        return np.empty(0)

    def cycle(self) -> None:
        return None

    def final(self) -> None:
        return None

    def describe(self) -> dict[str, Any]:
        return {"waveform": {"kind": "function"}, "rows": self.rows, "columns": self.columns}
