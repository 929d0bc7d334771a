"""The time-dependent terms of a Hamiltonian.

A *drive* adds Σ_k c_k(t) M_k to H, with real *coefficients* c_k and fixed Hermitian matrices M_k, its
*terms*. Biases, gates, Kwant's functions of time and phases on hoppings all take this form, so the other
layers see only a list of coefficients and terms. `BaseDrive` says what a new kind of drive must supply.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..numerics.arrays import Array, Sparse
from .charges import check_block, with_holes
from .functions import call_user
from .matrices import as_hermitian, describe_matrix
from .survey import GRAIN, Piece, Survey
from .waveforms import COMMENSURATE, Repetition, Waveform, common_cycle

# A function that returns more entries than this is slow to call, so it is read less often in proportion,
_CHEAP_ENTRIES = 500
_MOST_THINNING = 10  # but by no more than this factor.
_READINGS_PER_PERIOD = 64  # of the engine, at which a drive is seen to be constant if its kinks do not tell
_CYCLES_READ = 20  # of a periodic drive; at π readings in each, they meet it at about 64 different phases
_PHASE_SPAN = 4.0  # in 1/energy_unit. `Waveform.integrator` then reads a function once in every `GRAIN`


class Entries(NamedTuple):
    """Sparse terms: coefficient number `terms[k]` adds `values[k]` times itself at [rows[k], columns[k]]."""

    rows: Array
    columns: Array
    terms: Array
    values: Array


class BaseDrive:
    """What every kind of drive offers. It is asked only for times t ≥ 0.

    A subclass must supply `size`, `entries` and `coefficients`. One that a `System` may hold must also supply
    `describe` and `with_holes`. The other methods assume that nothing is known of the coefficients but their
    values. That is always right; a subclass that knows more overrides them, and runs get faster.
    """

    size: int  # the number of coefficients

    def entries(self) -> Entries:
        """Return the terms, with the entries on both sides of the diagonal."""
        raise NotImplementedError

    def coefficients(self, times: Array) -> Array:
        """Return the coefficients, shape (times, size)."""
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        """Return the plain data by which files record the drive."""
        raise NotImplementedError

    def with_holes(self) -> "BaseDrive":
        """Return the drive in Bogoliubov–de Gennes form, with orbital i as particle 2i and hole 2i + 1."""
        raise NotImplementedError

    def check_charge(self, charge: Array, doubled: bool, name: str) -> None:
        """Refuse terms that contradict the `charge` of the orbitals. By default nothing is checked."""

    def kinks(self) -> Array:
        """Return the times that no piece of a survey may cross, in any order."""
        return np.empty(0)

    def grain(self, unit: float) -> float:
        """Return the longest time between two readings, for a system with the energy unit `unit`.

        It is infinite if the coefficients are smooth between the kinks, and so need no sampling.
        """
        return GRAIN / unit

    def cycle(self) -> Repetition | None:
        """Return from when on and with what period the coefficients repeat, or None if that is not known."""
        return None

    def final(self) -> Array | float | None:
        """Return the coefficients of the stationary state at late times, or None if they are not known."""
        return None

    def pieces(self, start: float, end: float, resolution: float, unit: float) -> list[Piece]:
        """Return the coefficients from `start` to `end` as polynomials, to within `resolution`."""
        survey = Survey(self.coefficients, resolution, 1 / unit, self.kinks(), self.grain(unit))
        return list(survey.pieces(start, end))


class Plateaus:
    """Finds for how long the coefficients of a drive stay constant to within `resolution`.

    The answer is precise to a small part of `period`, that of the engine. `unit` is the system's energy unit.
    """

    def __init__(self, drive: BaseDrive, resolution: Array, period: float, unit: float) -> None:
        self._cycle = drive.cycle()
        grain = drive.grain(unit)
        # Kinks mark all the pulses only of a built-in waveform that comes to rest. A train has too many.
        if math.isfinite(grain) or drive.final() is None:
            grain = min(grain, period / _READINGS_PER_PERIOD)
            if self._cycle and self._cycle.period:  # readings that are whole cycles apart would all agree
                grain = min(grain, self._cycle.period / math.pi)
        self._survey = Survey(drive.coefficients, resolution, period, drive.kinks(), grain)

    def after(self, start: float, end: float) -> tuple[Array, float]:
        """Return the coefficients just after `start`, and the time up to `end` until which they hold."""
        if self._cycle is None or start < self._cycle.since:
            return self._survey.constant_until(start, end)
        # What holds for whole cycles holds for ever. So a constant, whose period is 0, needs no look.
        enough = min(start + _CYCLES_READ * self._cycle.period, end)
        values, until = self._survey.constant_until(start, enough)
        return values, end if until == enough else until


class Drive(BaseDrive):
    """The drive `waveform(t) · matrix`, which has one coefficient."""

    size = 1

    def __init__(self, waveform: Waveform, matrix: Sparse) -> None:
        self.waveform = waveform
        self.matrix = matrix

    def entries(self) -> Entries:
        matrix = self.matrix.tocoo()
        return Entries(matrix.row, matrix.col, np.zeros(matrix.nnz, int), matrix.data)

    def coefficients(self, times: Array) -> Array:
        return self.waveform._values(times)[:, None]

    def describe(self) -> dict[str, Any]:
        return {"waveform": self.waveform.describe(), "matrix": describe_matrix(self.matrix)}

    def with_holes(self) -> BaseDrive:
        return Drive(self.waveform, as_hermitian(with_holes(self.matrix), "The matrix of a drive"))

    def check_charge(self, charge: Array, doubled: bool, name: str) -> None:
        if type(self) is Drive:  # the `matrix` of a subclass need not be a term of H
            check_block(self.matrix, charge, doubled, name)

    def kinks(self) -> Array:
        return self.waveform._kinks()

    def grain(self, unit: float) -> float:
        return GRAIN / unit if self.waveform._opaque else math.inf

    def cycle(self) -> Repetition | None:
        return self.waveform._cycle()

    def final(self) -> float | None:
        return self.waveform.final()


class EntryDrive(BaseDrive):
    """Adds `function(t)[k]` at [rows[k], columns[k]], and its conjugate across the diagonal.

    The coefficients are the real parts of all these entries, and then the imaginary parts of the `bonds`,
    which are the entries off the diagonal.
    """

    def __init__(self, rows: Array, columns: Array, function: Callable[[float], Array]) -> None:
        self.rows, self.columns = rows, columns
        self.function = function
        self.bonds = np.flatnonzero(rows != columns)
        self.size = len(rows) + len(self.bonds)

    def entries(self) -> Entries:
        count, bonds = len(self.rows), self.bonds
        rows, columns = self.rows[bonds], self.columns[bonds]
        imaginary = count + np.arange(len(bonds))
        # Four groups: the real parts, their mirror images, the imaginary parts, and their mirror images.
        return Entries(
            np.concatenate([self.rows, columns, rows, columns]),
            np.concatenate([self.columns, rows, columns, rows]),
            np.concatenate([np.arange(count), bonds, imaginary, imaginary]),
            np.repeat([1, 1, 1j, -1j], [count, len(bonds), len(bonds), len(bonds)]),
        )

    def coefficients(self, times: Array) -> Array:
        values = np.array([call_user(self.function, "the Hamiltonian", time) for time in times.tolist()])
        finite = np.isfinite(values).all(axis=1)
        if not finite.all():
            raise InputError(f"The Hamiltonian contains NaN or infinity at t = {times[finite.argmin()]:g}.")
        return np.hstack([values.real, values.imag[:, self.bonds]])

    def describe(self) -> dict[str, Any]:
        return {"waveform": {"kind": "function"}, "rows": self.rows, "columns": self.columns}

    def with_holes(self) -> BaseDrive:
        def entries(time: float) -> Array:
            """Return the particles' entries, and then the holes'."""
            values = self.function(time)
            return np.r_[values, -np.conj(values)]

        rows, columns = (np.r_[2 * side, 2 * side + 1] for side in (self.rows, self.columns))
        return EntryDrive(rows, columns, entries)

    def grain(self, unit: float) -> float:
        return GRAIN / unit * float(np.clip(len(self.rows) / _CHEAP_ENTRIES, 1, _MOST_THINNING))


class SwitchedOff(BaseDrive):
    """The terms of another drive, with coefficients that stay zero."""

    def __init__(self, drive: BaseDrive) -> None:
        self._drive = drive
        self.size = drive.size

    def entries(self) -> Entries:
        return self._drive.entries()

    def coefficients(self, times: Array) -> Array:
        return np.zeros((len(times), self.size))

    def grain(self, unit: float) -> float:
        return math.inf

    def cycle(self) -> Repetition:
        return Repetition(0.0, 0.0)

    def final(self) -> float:
        return 0.0


class ContactPhase(BaseDrive):
    """The bias U of a lead with `charge`, as the factor exp(i · charge · φ) on its contact, φ = ∫₀ᵗ U dt.

    This gauge leaves the lead itself constant, although its pairing would turn with exp(2iφ). The charge is
    that of the orbital on the device's side. For a hopping both sides have the same, and pairing across the
    contact then turns with the lead's condensate, to which it belongs.

    The two coefficients are cos φ − 1 and sin φ, which vanish at t = 0. `waveform` is U, and `phase` gives φ.
    `contact` is H[the lead's cell 0, device], placed in the region's matrix. `charge` is that of each orbital
    of the region, and `unit` is the system's energy unit.
    """

    size = 2

    def __init__(self, waveform: Waveform, contact: Sparse, charge: Array, unit: float) -> None:
        self.waveform = waveform
        self._contact = contact
        self._charge = charge
        self.phase = waveform.integrator(_PHASE_SPAN / unit)

    def entries(self) -> Entries:
        halves = self._contact, self._contact @ sparse.diags(1j * self._charge)
        cosine, sine = ((half + half.conj().T).tocoo() for half in halves)
        terms = np.repeat([0, 1], [cosine.nnz, sine.nnz])
        return Entries(
            np.r_[cosine.row, sine.row], np.r_[cosine.col, sine.col], terms, np.r_[cosine.data, sine.data]
        )

    @staticmethod
    def at_phases(phases: Array) -> Array:
        """Return the coefficients (phases, 2) at these values of φ, with all their digits at small φ."""
        return np.column_stack([-2 * np.sin(phases / 2) ** 2, np.sin(phases)])

    def coefficients(self, times: Array) -> Array:
        return self.at_phases(self.phase(times))

    def kinks(self) -> Array:
        return self.waveform._kinks()

    def grain(self, unit: float) -> float:
        return GRAIN / unit if self.waveform._opaque else math.inf

    def cycle(self) -> Repetition | None:
        """Return the repetition of exp(iφ), which needs U to repeat and φ to gain whole turns."""
        cycle = self.waveform._cycle()
        if cycle is None:
            return None
        since, period = max(cycle.since, 0.0), cycle.period
        if not period:
            final = self.waveform.final()
            voltage = abs(self.waveform(since) if final is None else final)
            return Repetition(since, 2 * np.pi / voltage if voltage else 0.0)
        before, after = self.phase(since + np.array([0, period]))
        turns = float(after - before) / (2 * np.pi)
        if abs(turns - round(turns)) < COMMENSURATE:
            return Repetition(since, period)
        return common_cycle([Repetition(since, period), Repetition(since, period / abs(turns))])

    def final(self) -> Array | None:
        """Return the coefficients at the phase that the history of the bias leaves, the limit of φ − U t.

        The final bias U itself is not in them: a stationary state puts it on the lead's orbitals.
        """
        if self.waveform.final() is None:
            return None
        parts = self.waveform.settled()
        late = max((float(part._kinks().max(initial=0)) for part in parts), default=0.0)
        phase = sum(part.integral(late) - late * (part.final() or 0.0) for part in parts)
        return self.at_phases(np.array([phase], float))[0]
