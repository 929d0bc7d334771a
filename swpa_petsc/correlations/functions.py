"""Two-time Green functions as a result: their values, their time-resolved spectra, and their file.

A spectrum at the time t is what a Gaussian probe g(s) = exp(−(s − t)²/(2 width²)) sees. Its filled part is

    ∫∫ ds ds′ g(s) g(s′) exp(iE(s − s′)) (−i) G<(s, s′) / (2π ∫ g² ds),

and its empty part is the same with i G> in the place of −i G<. Both are the norms of states, and so are never
negative. This is the signal of time-resolved photoemission (Freericks, Krishnamurthy and Pruschke, Phys. Rev.
Lett. 102, 136401, 2009). The integrals are taken by the trapezoidal rule on the stored times.
"""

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

KIND = "swpa-petsc Green function"  # the attribute `format` of its files
_STORED = ("times", "labels", "lesser", "greater", "spectrum", "info", "warnings", "input")
_REACH = 5.0  # widths beyond which a probe is left out, since it has fallen below 4e-6
_WIDTHS_IN_RANGE = 20  # default widths between the first and the last time; a compromise of the resolutions
_FAINTEST = 1e-3  # of the spectrum's peak; below this an occupation is left out even if `tol` is finer
_USER_FRAME = 4  # the stack level of a warning: `_check_spacing`, `_probed`, a public method, and its caller
_ENERGIES_AT_ONCE = 1024  # so that the temporaries stay small
_MOST_ENERGIES = 10**6  # each costs a product with a matrix of times × times, at every time
_BYTES_PER_VALUE = 41  # the filled and the empty part, their sum, and the two arrays and mask of a quotient


@dataclass(frozen=True, repr=False, eq=False)
class Green(Displayed):
    """Two-time Green functions for one spin, as `green` returns them.

    With U the propagator of one electron and ρ the initial density matrix,

        lesser[t, t′, a, b] = i ⟨a|U(t) ρ U†(t′)|b⟩,
        greater[t, t′, a, b] = −i ⟨a|U(t) (1 − ρ) U†(t′)|b⟩.

    Attributes
    ----------
    times : ndarray, shape (times,)
        The times t and t′, in units of ħ over the unit of energy.
    labels : list of str
        The names of the orbitals a and b, in their order.
    lesser, greater : ndarray of complex, shape (times, times, orbitals, orbitals)
        G< and G>, which have no unit.
    spectrum : tuple of float
        The ends of an interval that holds all energies of the system at each of the `times`.
    info : dict
        Facts about the run, as in `Result.info`.
    warnings : list of str
        The reasons, if any, why `tol` may have been missed.
    input : dict
        Everything that decided the numbers, as plain data.
    physical_units : Units
        The units in which pictures are labelled.
    place : Place
        The rank that holds this copy, so that only one rank writes a file.

    Examples
    --------
    The spectrum of a weakly coupled level peaks at the level's energy, and is filled below mu.

    >>> from swpa_petsc import Lead, System, green
    >>> level = System([[-0.5]], [Lead(0, -1, -0.2)])
    >>> functions = green(level, np.arange(21.0), [0], tol=1e-2)
    >>> energies = [-1.0, -0.5, 0.0, 0.5]
    >>> energies[functions.spectral_function(energies, width=4)[10].argmax()]
    -0.5
    >>> round(float(functions.occupation(energies, width=4)[10, 1]), 1)
    1.0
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
        """The retarded function, with the shape of `lesser`: G> − G< for t ≥ t′, and 0 for t < t′.

        At equal times it is −i δ_ab.
        """
        values = self.greater - self.lesser
        values[np.triu_indices(len(self.times), 1)] = 0
        return values

    def spectral_function(self, energies: ArrayLike, orbital: int = 0, width: float | None = None) -> Array:
        """Return the time-resolved spectral function of one orbital.

        It is what a probe g(s) = exp(−(s − t)²/(2 width²)) sees, and integrates to 1 over E:

            A(t, E) = ∫∫ ds ds′ g(s) g(s′) exp(iE(s − s′)) i(G> − G<)(s, s′) / (2π ∫ g² ds).

        The probe is cut off at the first and the last time. A `ToleranceWarning` tells if the times are too
        far apart for these energies.

        Parameters
        ----------
        energies : array_like, shape (energies,)
            The energies E.
        orbital : int, optional
            The position of the orbital in `labels`.
        width : float, optional
            The probe's width in time, which blurs energies by about 1/width. By default it is a twentieth of
            the distance between the first and the last time.

        Returns
        -------
        ndarray, shape (times, energies)
            A(t, E), in states per unit of energy.
        """
        filled, empty = self._probed(energies, orbital, width)
        return filled + empty

    def occupation(self, energies: ArrayLike, orbital: int = 0, width: float | None = None) -> Array:
        """Return the filled share of the `spectral_function` of one orbital.

        Parameters
        ----------
        energies : array_like, shape (energies,)
            The energies E.
        orbital : int, optional
            The position of the orbital in `labels`.
        width : float, optional
            The probe's width in time, which blurs energies by about 1/width. By default it is a twentieth of
            the distance between the first and the last time.

        Returns
        -------
        ndarray, shape (times, energies)
            Values from 0 to 1, and NaN where the spectral function is too small to tell.
        """
        filled, empty = self._probed(energies, orbital, width)
        total = filled + empty
        known = total > max(self.info["tol"], _FAINTEST) * total.max(initial=0)
        return np.clip(np.divide(filled, total, out=np.full_like(total, np.nan), where=known), 0, 1)

    def probe_width(self, width: float | None = None) -> float:
        """Return the width of the probe that a spectrum uses.

        Parameters
        ----------
        width : float, optional
            The width that is asked for, as a time. It must be positive.

        Returns
        -------
        float
            `width`, or by default a twentieth of the distance between the first and the last time.
        """
        if len(self.times) < 2:
            raise InputError("A spectrum needs a Green function at more than one time.")
        if width is None:
            return float(np.ptp(self.times)) / _WIDTHS_IN_RANGE
        return real_number(width, "width", positive=True)

    def _probed(self, energies: ArrayLike, orbital: int, width: float | None) -> tuple[Array, Array]:
        """Return the filled and the empty part (times, energies) of an orbital's spectrum."""
        with suppress(TypeError):  # a single energy has no length
            self._require_room(len(energies))  # type: ignore[arg-type]
        energies, times = real_array(energies, "The energies"), self.times
        width = self.probe_width(width)
        a = whole_number(orbital, "The orbital's position in labels", most=len(self.labels) - 1)
        self._check_spacing(energies)
        weights = np.diff(np.r_[times[0], (times[1:] + times[:-1]) / 2, times[-1]])  # trapezoidal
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
        """Warn if the times are so far apart that an energy of the system can pass for one of `energies`."""
        low, high = self.spectrum
        distance = np.maximum(energies - low, high - energies).max(initial=0)
        step = float(np.diff(self.times).max())
        if distance * step > 2 * np.pi:
            message = (
                f"Times {step:.3g} apart confuse energies {2 * np.pi / step:.3g} apart, "
                f"so this spectrum may hold false images. Take steps below {2 * np.pi / distance:.3g}."
            )
            warnings.warn(message, ToleranceWarning, stacklevel=_USER_FRAME)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the functions to one HDF5 file, atomically. Every rank that calls this then finds the file.

        Parameters
        ----------
        path : str or path-like
            The file, which `load` reads.
        overwrite : bool, optional
            Whether an existing file may be replaced.
        """
        from ..results import storage, tree  # h5py is slow to import

        def write(replacing: bool) -> None:
            """Create the file; only one rank does."""
            with storage.creating(path, replacing, KIND) as file:
                for name in _STORED:
                    tree.write_tree(file, name, getattr(self, name))
                tree.write_tree(file, "physical_units", asdict(self.physical_units))

        def holds_it() -> bool:
            """Tell whether the file holds these very functions."""
            return first_difference(Green.load(path)._content(), self._content()) is None

        require_suffix(path, "HDF5")
        self.place.save(path, overwrite, write, holds_it, self._content())

    def _content(self) -> list[Any]:
        """Return what tells these functions from others. `info` is left out, since timings differ by rank."""
        return ["\n".join([*self.labels, repr(self.physical_units)]), self.times, self.lesser, self.greater]

    @classmethod
    def load(cls, path: PathLike) -> "Green":
        """Read Green functions from a file.

        Parameters
        ----------
        path : str or path-like
            A file that `save` or the command `swpa green` has written.

        Returns
        -------
        Green
            The stored functions.
        """
        from ..results import storage, tree

        with storage.reading(path, KIND) as file:
            data = {name: tree.read_tree(file, name) for name in _STORED}
            shape = (len(data["times"]),) * 2 + (len(data["labels"]),) * 2
            if not data["lesser"].shape == data["greater"].shape == shape:
                raise ValueError("the Green functions have the wrong shape")
            data["spectrum"] = tuple(data["spectrum"])
            return cls(**data, physical_units=Units(**tree.read_tree(file, "physical_units")))
