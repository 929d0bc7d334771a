"""Time-dependent terms of a Hamiltonian: real coefficients times fixed matrices."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..numerics.arrays import Array, Sparse
from .functions import call_user
from .matrices import describe_matrix
from .survey import GRAIN, Piece, Survey
from .waveforms import Step, Waveform, common_cycle

# A function that returns more entries than this is slow to call, and is read less often, up to ten times.
_CHEAP_ENTRIES = 500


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

    def grain(self, unit: float) -> float:
        """The longest time between two readings of it, for energies of the size `unit`."""
        return GRAIN / unit if self.waveform._opaque else math.inf

    def pieces(self, start: float, end: float, resolution: float, unit: float) -> list[Piece]:
        """The coefficients from `start` to `end` as polynomials, to within `resolution`."""
        survey = Survey(self.coefficients, resolution, 1 / unit, self.kinks(), self.grain(unit))
        return list(survey.pieces(start, end))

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
        values = np.array([call_user(self.function, "the Hamiltonian", time) for time in times.tolist()])
        for k in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
            raise InputError(f"The Hamiltonian contains NaN or infinity at t = {times[k]:g}.")
        return np.hstack([values.real, values.imag[:, self.bonds]])

    def kinks(self) -> Array:
        return np.empty(0)

    def grain(self, unit: float) -> float:
        return GRAIN / unit * float(np.clip(len(self.rows) / _CHEAP_ENTRIES, 1, 10))

    def cycle(self) -> None:
        return None

    def final(self) -> None:
        return None

    def describe(self) -> dict[str, Any]:
        return {"waveform": {"kind": "function"}, "rows": self.rows, "columns": self.columns}


class SwitchedOff(Drive):
    """The terms of another drive, with coefficients that stay zero."""

    def __init__(self, drive: Drive) -> None:
        super().__init__(Step(0.0), sparse.csr_matrix((0, 0)))
        self.size, self._drive = drive.size, drive

    def entries(self) -> Entries:
        return self._drive.entries()

    def coefficients(self, times: Array) -> Array:
        return np.zeros((len(times), self.size))


class ContactPhase(Drive):
    """The bias U of a lead with `charge`, as the factor exp(i · charge · φ) on its contact, φ = ∫₀ᵗ U dt.

    The charge is that of the orbital on the device's side. For a hopping both sides have the same, and
    pairing across the contact then turns with the lead's condensate, to which it belongs.

    Its two coefficients are cos φ − 1 and sin φ. `contact` is H[the lead's cell 0, device], placed in the
    region's matrix, and `charge` that of each orbital of the region. `waveform` is U, and `phase` gives φ.
    """

    size = 2

    def __init__(self, waveform: Waveform, contact: Sparse, charge: Array, unit: float) -> None:
        super().__init__(waveform, contact)
        self._charge = charge
        self.phase = waveform.integrator(4 / unit)

    def entries(self) -> Entries:
        halves = self.matrix, self.matrix @ sparse.diags(1j * self._charge)
        cosine, sine = ((half + half.conj().T).tocoo() for half in halves)
        terms = np.repeat([0, 1], [cosine.nnz, sine.nnz])
        return Entries(
            np.r_[cosine.row, sine.row], np.r_[cosine.col, sine.col], terms, np.r_[cosine.data, sine.data]
        )

    @staticmethod
    def at_phases(phases: Array) -> Array:
        """The coefficients (phases, 2)."""
        return np.column_stack([-2 * np.sin(phases / 2) ** 2, np.sin(phases)])

    def coefficients(self, times: Array) -> Array:
        return self.at_phases(self.phase(times))

    def final_phase(self) -> float:
        """The limit of φ − U t, for a bias that ends on a constant U."""
        parts = self.waveform.settled()
        late = max((float(part._kinks().max(initial=0)) for part in parts), default=0.0)
        return float(sum(part.integral(late) - late * (part.final() or 0.0) for part in parts))

    def cycle(self) -> tuple[float, float] | None:
        cycle = super().cycle()
        if cycle is None:
            return None
        since, period = max(cycle[0], 0.0), cycle[1]
        if not period:
            voltage = abs(self.waveform.final() or 0.0)
            return since, 2 * np.pi / voltage if voltage else 0.0
        turns = float(np.diff(self.phase(since + np.array([0, period])))[0]) / (2 * np.pi)
        if abs(turns - round(turns)) < 1e-14:
            return since, period
        return common_cycle([(since, period), (since, period / abs(turns))])

    def final(self) -> None:
        return None
