"""A tight-binding device between semi-infinite leads, and the names by which users mean its orbitals."""

import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, whole_number
from ..numerics.arrays import Array
from . import charges
from .displayed import Displayed
from .drives import BaseDrive, Drive
from .keywords import explaining_keywords
from .lead import Lead, counted
from .lists import as_list
from .matrices import as_hermitian, describe_matrix, largest, require_shape
from .waveforms import as_waveform

__all__ = ["System"]

DEVICE = -1  # stands for the device where the number of a lead is expected
_NO_LEADS = "the system has no leads; give System(device, leads=[Lead(cell, hop, contact), ...])."


class Orbital(NamedTuple):
    """Orbital number `within` of a lead's `cell`, or of the device if `lead` is DEVICE and `cell` is 0."""

    lead: int
    cell: int
    within: int


class System(Displayed):
    """A tight-binding device with N orbitals, coupled to semi-infinite leads.

    The device's Hamiltonian is H(t) = device + Σ waveform(t) · matrix, summed over the `drives`. Drives and
    the leads' biases act from t = 0 on; before, the coupled system is at rest. The orbitals are orthonormal.
    Matrices may be dense or SciPy sparse, real or complex, and in any one unit of energy. With ħ = 1, times
    are then in its inverse.

    Observables name an orbital by its index in the device (from 0), by (lead, cell, index within the cell),
    or by a key of `sites`.

    Parameters
    ----------
    device : array_like, shape (N, N)
        The Hermitian Hamiltonian of the device before t = 0.
    leads : list of Lead, optional
        The leads, which are numbered from 0 in this order.
    drives : list of (waveform, matrix), optional
        The time-dependent terms. Each waveform is a `Waveform`, a real function of time or a number, and
        each matrix is Hermitian and of shape (N, N). A gate is a diagonal matrix.
    spin : int, optional
        The degeneracy that multiplies currents and densities. Use 1 if spin is among the orbitals, or for
        spinless electrons.
    positions : array_like, shape (N,) or (N, d) with d ≤ 3, optional
        The place of each orbital, for pictures and maps.
    sites : dict, optional
        Names for lists of device orbitals. In an observable a name stands for the sum over its orbitals.
    charge : array_like, shape (N,), optional
        For a Bogoliubov–de Gennes Hamiltonian, +1 for each orbital that is a particle and −1 for each hole.
        Every lead then needs a charge too, energies count from the chemical potential, and currents and
        densities count the electrons' charge. The matrix is taken to be the block (c↑, c↓†), which holds
        both spins, so `spin` has no effect. `superconducting` makes such a system from a normal one.
    doubled : bool, optional
        With `charge`: whether each orbital appears both as a particle and as a hole, as in
        (c↑, c↓, c↑†, c↓†) or a spinless (c, c†). Each state then counts one half.

    Attributes
    ----------
    device : scipy.sparse.csr_matrix
        A complex copy of the Hamiltonian.
    size : int
        The number N of orbitals in the device.
    leads : list of Lead
    drives : list
        One object for each drive. A pair has become one with the attributes `waveform` and `matrix`.
    spin : float
        The factor of currents and densities. With `charge` it is 1, or 1/2 if `doubled`.
    positions : ndarray, shape (N, d), or None
    sites : dict
    charge : ndarray or None
    doubled : bool

    Examples
    --------
    A level at the energy 0.3 between two chains, with a bias on the first and an oscillating gate:

    >>> import swpa_petsc as swpa
    >>> leads = [swpa.Lead(0, -1, -0.5, bias=0.2), swpa.Lead(0, -1, -0.5)]
    >>> swpa.System([[0.3]], leads, drives=[(swpa.Sine(0.1, omega=0.5), [[1]])])
    <System: 1 orbital, 2 leads, 1 drive>
    """

    @explaining_keywords
    def __init__(
        self,
        device: Any,
        leads: Iterable[Lead] = (),
        drives: Iterable[Any] = (),
        *,
        spin: int = 2,
        positions: ArrayLike | None = None,
        sites: Mapping[Hashable, Sequence[int]] | None = None,
        charge: ArrayLike | None = None,
        doubled: bool = False,
    ) -> None:
        self.device = as_hermitian(device, "The device")
        self.size: int = self.device.shape[0]
        self.leads = as_list(leads, "leads")
        for k, lead in enumerate(self.leads):
            if not isinstance(lead, Lead):
                raise InputError(f"Lead {k} must be a Lead, not {type(lead).__name__}.")
            require_shape(lead.contact, (lead.size, self.size), f"The contact of lead {k}")
        self.drives: list[Any] = [self._drive(drive, k) for k, drive in enumerate(as_list(drives, "drives"))]
        self.spin: float = whole_number(spin, "spin", least=1)
        self.positions = None if positions is None else self._positions(positions)
        self.sites = {
            name: [whole_number(i, f"An orbital of site {name!r}", most=self.size - 1) for i in orbitals]
            for name, orbitals in (sites or {}).items()
        }
        self.charge = None if charge is None else charges.as_charge(charge, self.size, "The system's charge")
        if not isinstance(doubled, (bool, np.bool_)):
            raise InputError(f"doubled must be True or False, not {doubled!r}.")
        self.doubled = bool(doubled)
        self._check_charges()
        if self.charge is not None:
            self.spin = 0.5 if doubled else 1

    def __repr__(self) -> str:
        counts = map(counted, (self.size, len(self.leads), len(self.drives)), ("orbital", "lead", "drive"))
        return f"<{type(self).__name__}: {', '.join(counts)}>"

    def _drive(self, drive: Any, k: int) -> BaseDrive:
        """Return drive number `k` from what the user gave for it."""
        if isinstance(drive, BaseDrive):
            return drive
        if not isinstance(drive, (tuple, list)) or len(drive) != 2:
            raise InputError(f"Drive {k} must be a pair (waveform, matrix).")
        waveform, matrix = drive
        return Drive(
            as_waveform(waveform, f"drive {k}"), as_hermitian(matrix, f"The matrix of drive {k}", self.size)
        )

    def _positions(self, positions: ArrayLike) -> Array:
        """Return the checked positions, shape (orbitals, dimensions)."""
        array = np.array(positions, float)
        array = array[:, None] if array.ndim == 1 else array
        if array.ndim != 2 or len(array) != self.size or not 1 <= array.shape[1] <= 3:
            raise InputError(f"positions has shape {array.shape}, but must be {self.size} × 1, 2 or 3.")
        if not np.isfinite(array).all():
            raise InputError("positions contains NaN or infinity.")
        return array

    def _check_charges(self) -> None:
        """Refuse charges that only some parts have, or that any of the matrices contradicts."""
        for k, lead in enumerate(self.leads):
            if self.charge is not None and lead.charge is None:
                raise InputError(f"The system has a charge for each orbital, so lead {k} needs one too.")
            if self.charge is None and lead.charge is not None:
                raise InputError(f"Lead {k} has a charge for each orbital, so the system needs one too.")
        if self.charge is None:
            if self.doubled:
                raise InputError("doubled=True describes a Bogoliubov–de Gennes matrix, so give its charge.")
            return
        if self.spin > 2:
            raise InputError(f"With charge the matrix holds both spins, so spin cannot be {self.spin}.")
        charges.check_block(self.device, self.charge, self.doubled, "The device")
        for k, drive in enumerate(self.drives):
            drive.check_charge(self.charge, self.doubled, f"The matrix of drive {k}")
        for k, lead in enumerate(self.leads):
            charges.check_contact(lead.contact, lead.hop, lead.charge, self.charge, k)
            charges.check_block(lead.cell, lead.charge, self.doubled, f"The cell of lead {k}")

    @property
    def energy_unit(self) -> float:
        """The energy in which `tol` is measured: the hopping of the lead that has the smallest.

        The hopping of a lead is the largest modulus in its `hop`. Without leads the largest entry of the
        device serves, or 1 if that is zero.
        """
        return min((largest(lead.hop) for lead in self.leads), default=largest(self.device) or 1.0)

    def bonds(self) -> list[tuple[int, int]]:
        """Return every pair of device orbitals that the device or a drive connects.

        Returns
        -------
        list of (int, int)
            The pairs (a, b) with a < b, sorted. As `currents`, they give a map of the current.
        """
        driven = [drive.entries() for drive in self.drives]
        places = [self.device.nonzero(), *((entries.rows, entries.columns) for entries in driven)]
        rows, columns = (np.concatenate(side).astype(np.int64) for side in zip(*places))
        keys = rows * self.size + columns
        a, b = np.divmod(np.unique(keys[rows < columns]), self.size)
        return list(zip(a.tolist(), b.tolist()))

    def lead(self, index: Any) -> Lead:
        """Return a lead, or raise an `InputError` if there is none of that number.

        Parameters
        ----------
        index : int
            The number of the lead, from 0.

        Returns
        -------
        Lead
        """
        if not self.leads:
            raise InputError(f"There is no lead {index!r}: {_NO_LEADS}")
        return self.leads[whole_number(index, "The number of a lead", most=len(self.leads) - 1)]

    def orbitals(self, name: Any) -> list[Orbital]:
        """Return the orbitals that a name stands for in an observable.

        Parameters
        ----------
        name : int, tuple or key of `sites`
            An index in the device, (lead, cell, index within the cell), or the name of a site.

        Returns
        -------
        list of tuple
            The named tuples (lead, cell, within). An orbital of the device has lead −1 and cell 0.
        """
        if type(name) is int and 0 <= name < self.size:  # maps ask for millions, so this comes first
            return [Orbital(DEVICE, 0, name)]
        if isinstance(name, numbers.Integral) and not isinstance(name, bool):
            if not 0 <= int(name) < self.size:
                raise InputError(f"Unknown orbital {name}: the device has orbitals 0 to {self.size - 1}.")
            return [Orbital(DEVICE, 0, int(name))]
        try:
            return [Orbital(DEVICE, 0, i) for i in self.sites[name]]
        except (KeyError, TypeError):  # no such site, or a list, which cannot be a key
            pass
        return [self._lead_orbital(name)]

    def _lead_orbital(self, name: Any) -> Orbital:
        """Return the orbital for a name that can now only be (lead, cell, index within the cell)."""
        parts = list(name) if isinstance(name, (list, tuple)) or np.ndim(name) == 1 else []
        if len(parts) != 3 or not all(isinstance(part, numbers.Integral) for part in parts):
            raise InputError(
                f"Unknown orbital {name!r}: give a device index, [lead, cell, index] or a site of the system."
            )
        lead, cell, within = parts = [int(part) for part in parts]
        if not self.leads:
            raise InputError(f"Unknown orbital {parts}: {_NO_LEADS}")
        if not 0 <= lead < len(self.leads):
            raise InputError(f"Unknown orbital {parts}: the system has {len(self.leads)} leads, from 0.")
        if cell < 0 or not 0 <= within < self.leads[lead].size:
            raise InputError(
                f"Unknown orbital {parts}: lead {lead} has cells from 0, "
                f"with orbitals 0 to {self.leads[lead].size - 1}."
            )
        return Orbital(lead, cell, within)

    def charge_of(self, orbital: Orbital) -> int:
        """Return whether an orbital is a particle or a hole.

        Parameters
        ----------
        orbital : tuple
            One of those that `orbitals` returns.

        Returns
        -------
        int
            −1 for a hole, and +1 for a particle or any orbital of a system without `charge`.
        """
        charge = self.charge if orbital.lead == DEVICE else self.leads[orbital.lead].charge
        return 1 if charge is None else int(charge[orbital.within])

    def check_mu(self, mu: float) -> None:
        """Raise an `InputError` if the system cannot be filled to this chemical potential.

        Parameters
        ----------
        mu : float
            The chemical potential. With `charge` it must be 0, since the matrices count energies from it.
        """
        if self.charge is not None and mu != 0:
            raise InputError(
                f"With charge, the chemical potential is inside the matrices: mu must be 0, not {mu:g}."
            )

    def describe(self) -> dict[str, Any]:
        """Return the system as a result records it.

        Returns
        -------
        dict
            Plain numbers and arrays, under the names of the parameters. It lacks `sites`, and of a function
            of time it says only that it is one.
        """
        description = {
            "device": describe_matrix(self.device),
            "leads": [lead.describe() for lead in self.leads],
            "drives": [drive.describe() for drive in self.drives],
            "spin": self.spin,
            "positions": self.positions,
        }
        if self.charge is not None:
            description |= {"charge": self.charge, "doubled": self.doubled}
        return description


def require_system(system: Any) -> System:
    """Return a user's argument if it is a System, and refuse it otherwise."""
    if not isinstance(system, System):
        raise InputError(f"Expected a System, not {type(system).__name__}; from_kwant converts Kwant's.")
    return system
