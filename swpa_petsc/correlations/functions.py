"""Two-time Green functions as a result: their values, their spectra, and their file."""

import warnings
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, ToleranceWarning, real_number, whole_number
from ..model.displayed import Displayed
from ..model.units import Units
from ..model.waveforms import real_array
from ..numerics.arrays import Array, Tree
from ..numerics.memory import require_memory, resident_memory
from ..results.comparison import first_difference
from ..results.files import PathLike, require_suffix
from ..results.one_writer import Place

__all__ = ["Green"]

KIND = "swpa-petsc Green function"
_STORED = ("times", "labels", "lesser", "greater", "spectrum", "info", "warnings", "input")
_REACH = 5.0  # widths beyond which a probe is left out
_ENERGIES_AT_ONCE = 1024  # so that the temporaries stay small
_MOST_ENERGIES = 10**6  # each costs a product with a matrix of times × times, at every time
_BYTES_PER_VALUE = 41  # the filled and the empty part, their sum, and the two arrays and mask of a quotient


@dataclass(frozen=True, repr=False, eq=False)
class Green(Displayed):
    """Arrays [t, t′, a, b] for one spin, with a and b in the order of `labels`:

        lesser = i⟨a|U(t) ρ U†(t′)|b⟩,    greater = −i⟨a|U(t) (1 − ρ) U†(t′)|b⟩.

    `spectrum` is an interval that holds all energies of the system.
    """

    times: Array
    labels: list[str]
    lesser: Array
    greater: Array
    spectrum: tuple[float, float]
    info: Tree
    warnings: list[str]
    input: Tree
    physical_units: Units = field(default_factory=Units)
    place: Place = field(default_factory=Place)

    def __repr__(self) -> str:
        return f"<Green: {len(self.times)} times up to {self.times[-1]:g}, orbitals {', '.join(self.labels)}>"

    @cached_property
    def retarded(self) -> Array:
        """G> − G< for t ≥ t′, and 0 before. At equal times it is −i δ_ab."""
        values = self.greater - self.lesser
        values[np.triu_indices(len(self.times), 1)] = 0
        return values

    def spectral_function(self, energies: ArrayLike, orbital: int = 0, width: float | None = None) -> Array:
        """A(t, E), shape (times, energies), of the orbital at this position in `labels`.

        It is what a probe g(s) = exp(−(s − t)²/(2 width²)) sees, and integrates to 1 over E:

            A = ∫∫ ds ds′ g(s) g(s′) exp(iE(s − s′)) i(G> − G<)(s, s′) / (2π ∫ g² ds).

        The probe is cut off at the first and last time. By default `width` is 1/20 of their distance.
        """
        filled, empty = self._probed(energies, orbital, width)
        return filled + empty

    def occupation(self, energies: ArrayLike, orbital: int = 0, width: float | None = None) -> Array:
        """The filled share of `spectral_function`, from 0 to 1; NaN where that is too small to tell."""
        filled, empty = self._probed(energies, orbital, width)
        total = filled + empty
        known = total > max(self.info["tol"], 1e-3) * total.max(initial=0)
        return np.clip(np.divide(filled, total, out=np.full_like(total, np.nan), where=known), 0, 1)

    def probe_width(self, width: float | None = None) -> float:
        """`width`, checked, or its default."""
        if len(self.times) < 2:
            raise InputError("A spectrum needs a Green function at more than one time.")
        return float(np.ptp(self.times)) / 20 if width is None else real_number(width, "width", positive=True)

    def _probed(self, energies: ArrayLike, orbital: int, width: float | None) -> tuple[Array, Array]:
        """The spectra (times, energies) of −i G< and of i G>."""
        with suppress(TypeError):  # a single energy has no length
            self._require_room(len(energies))  # type: ignore[arg-type]
        energies, times, width = real_array(energies, "The energies"), self.times, self.probe_width(width)
        a = whole_number(orbital, "The orbital's position in labels", most=len(self.labels) - 1)
        self._check_spacing(energies)
        weights = np.diff(np.r_[times[0], (times[1:] + times[:-1]) / 2, times[-1]])
        filled, empty = np.empty((2, len(times), len(energies)))
        for first in range(0, len(energies), _ENERGIES_AT_ONCE):
            part = slice(first, first + _ENERGIES_AT_ONCE)
            waves = np.exp(-1j * np.outer(times, energies[part]))
            for k, time in enumerate(times):
                near = slice(*np.searchsorted(times, time + _REACH * width * np.array([-1, 1]), "right"))
                envelope = np.exp(-(((times[near] - time) / width) ** 2) / 2)
                probe = waves[near] * (envelope * weights[near])[:, None]
                norm = 2 * np.pi * weights[near] @ envelope**2
                for spectrum, values, sign in ((filled, self.lesser, 1), (empty, self.greater, -1)):
                    seen = (probe.conj() * (values[near, near, a, a] @ probe)).imag.sum(axis=0)
                    spectrum[k, part] = sign * seen / norm
        return filled, empty

    def _require_room(self, count: int) -> None:
        """Refuse a number of energies whose spectrum would take too much memory or time."""
        if count > _MOST_ENERGIES:
            raise InputError(
                f"{count:.3g} energies are too many for a spectrum; the limit is {_MOST_ENERGIES:.0e}. "
                "It is smooth on the scale 1/width, so a few energies in each such step show all of it."
            )
        needed = _BYTES_PER_VALUE * len(self.times) * count + resident_memory()
        require_memory(needed, f"A spectrum at {len(self.times)} times and {count} energies")

    def _check_spacing(self, energies: Array) -> None:
        low, high = self.spectrum
        distance = np.maximum(energies - low, high - energies).max(initial=0)
        step = float(np.diff(self.times).max())
        if distance * step > 2 * np.pi:
            message = (
                f"Times {step:.3g} apart confuse energies {2 * np.pi / step:.3g} apart, "
                f"so this spectrum may hold false images. Take steps below {2 * np.pi / distance:.3g}."
            )
            warnings.warn(message, ToleranceWarning, stacklevel=4)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one HDF5 file, atomically. Every rank that calls this then finds the file."""
        from ..results import storage, tree  # h5py loads late

        def write(replacing: bool) -> None:
            with storage.creating(path, replacing, KIND) as file:
                for name in _STORED:
                    tree.write_tree(file, name, getattr(self, name))
                tree.write_tree(file, "physical_units", asdict(self.physical_units))

        def holds_it() -> bool:
            return first_difference(Green.load(path)._content(), self._content()) is None

        require_suffix(path, "HDF5")
        self.place.save(path, overwrite, write, holds_it, self._content())

    def _content(self) -> list[Any]:
        """What tells these functions from others. Their timings differ from rank to rank."""
        return ["\n".join([*self.labels, repr(self.physical_units)]), self.times, self.lesser, self.greater]

    @classmethod
    def load(cls, path: PathLike) -> "Green":
        """Read what `save` wrote."""
        from ..results import storage, tree

        with storage.reading(path, KIND) as file:
            data = {name: tree.read_tree(file, name) for name in _STORED}
            shape = (len(data["times"]),) * 2 + (len(data["labels"]),) * 2
            if not data["lesser"].shape == data["greater"].shape == shape:
                raise ValueError("the Green functions have the wrong shape")
            data["spectrum"] = tuple(data["spectrum"])
            return cls(**data, physical_units=Units(**tree.read_tree(file, "physical_units")))
