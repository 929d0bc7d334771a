"""A tight-binding device between semi-infinite leads."""

import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, real_number, whole_number
from ..numerics.arrays import Array
from ..numerics.memory import require_memory, require_room_for
from . import charges
from .displayed import Displayed
from .drives import Drive
from .keywords import explaining_keywords
from .matrices import as_hermitian, as_matrix, describe_matrix, largest, require_shape
from .waveforms import as_waveform

__all__ = ["Lead", "System"]

DEVICE = -1
_BYTES_PER_CELL_ENTRY = 640.0  # a lead's cell is solved with dense matrices
_NO_LEADS = "the system has no leads; give System(device, leads=[Lead(cell, hop, contact), ...])."


class Orbital(NamedTuple):
    """An orbital of a lead's cell, or of the device if `lead` is DEVICE."""

    lead: int
    cell: int
    within: int


class Lead:
    """A semi-infinite periodic lead, whose cells 0, 1, … run outwards.

    `cell` is H within a cell (n × n), `hop` is H[cell j+1, cell j] (n × n, may be singular) and
    `contact` is H[cell 0, device] (n × device orbitals). `bias` is a waveform that is added to
    every on-site energy. `mu` and `kT` replace those of the run for this lead alone.

    `charge` (+1 or −1 for each orbital of a cell) marks the particles and holes of a Bogoliubov–de Gennes
    lead. Its bias U then multiplies the contact by exp(i · charge · ∫U dt), and so turns its condensate.
    Pairing across the contact is part of that condensate.

    >>> lead = Lead([[0.0]], [[-1.0]], [[-1.0, 0.0]], bias=0.5)
    """

    @explaining_keywords
    def __init__(
        self,
        cell: Any,
        hop: Any,
        contact: Any,
        bias: Any = None,
        *,
        mu: float | None = None,
        kT: float | None = None,
        charge: ArrayLike | None = None,
    ) -> None:
        self.cell = as_hermitian(cell, "The lead's cell")
        self.size: int = self.cell.shape[0]
        require_memory(_BYTES_PER_CELL_ENTRY * self.size**2, f"A lead of {self.size} orbitals a cell")
        self.hop = as_matrix(hop, "The lead's hop")
        require_shape(self.hop, self.cell.shape, "The lead's hop")
        if not self.hop.nnz:
            raise InputError("The lead's hop is zero, so its cells are not connected.")
        self.contact = as_matrix(contact, "The lead's contact")
        require_shape(self.contact, (self.size, self.contact.shape[1]), "The lead's contact")
        self.bias = None if bias is None else as_waveform(bias, "a lead's bias")
        self.mu = None if mu is None else real_number(mu, "The lead's mu")
        self.kT = None if kT is None else real_number(kT, "The lead's kT", least=0)
        self.charge = None if charge is None else charges.as_charge(charge, self.size, "The lead's charge")
        if self.charge is not None:
            charges.check_lead(self.cell, self.hop, self.charge)
            if self.mu:
                raise InputError(
                    "A lead with charge has its mu inside its matrices, so give it a bias instead."
                )

    def __repr__(self) -> str:
        marks = ["superconducting"] * self.paired + ["biased"] * (self.bias is not None)
        return f"<Lead: {', '.join([_counted(self.size, 'orbital') + ' a cell', *marks])}>"

    @property
    def paired(self) -> bool:
        """Whether the lead joins particles with holes, and so has a condensate."""
        return self.charge is not None and any(
            charges.pairing(matrix, self.charge, self.charge).nnz for matrix in (self.cell, self.hop)
        )

    @property
    def turns_contact(self) -> bool:
        """Whether the bias acts as a phase on the contact, and not on the on-site energies."""
        return self.charge is not None and self.bias is not None

    def describe(self) -> dict[str, Any]:
        matrices = {name: describe_matrix(getattr(self, name)) for name in ("cell", "hop", "contact")}
        bias = self.bias.describe() if self.bias else None
        marks = {} if self.charge is None else {"charge": self.charge}
        return {**matrices, "bias": bias, "mu": self.mu, "kT": self.kT, **marks}


class System(Displayed):
    """H(t) = device + Σ waveform(t) · matrix over `drives`, coupled to `leads`.

    Biases and drives act from t = 0 on. `spin` is the degeneracy that multiplies currents and
    densities: use 1 if spin is among the orbitals. `positions` (orbitals × 1, 2 or 3) serve
    pictures. `sites` maps names to lists of device orbitals; a name then stands for their sum.

    `charge` (+1 or −1 for each orbital) marks the particles and holes of a Bogoliubov–de Gennes matrix;
    currents and densities then count charge. The block (c↑, c↓†) holds both spins, so `spin` has no effect.
    Say `doubled=True` if each orbital appears both as a particle and as a hole, as in (c↑, c↓, c↑†, c↓†).

    >>> level = System([[0.3]], leads=[Lead(0, -1, -0.5, bias=0.2), Lead(0, -1, -0.5)])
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
        self.drives = [self._drive(drive, k) for k, drive in enumerate(as_list(drives, "drives"))]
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
        counts = map(_counted, (self.size, len(self.leads), len(self.drives)), ("orbital", "lead", "drive"))
        return f"<{type(self).__name__}: {', '.join(counts)}>"

    def _check_charges(self) -> None:
        for k, lead in enumerate(self.leads):
            if (lead.charge is None) != (self.charge is None):
                has, lacks = (
                    ("The system", f"lead {k}") if lead.charge is None else (f"Lead {k}", "the system")
                )
                raise InputError(f"{has} has a charge for each orbital, so {lacks} needs one too.")
        if self.charge is None:
            if self.doubled:
                raise InputError("doubled=True describes a Bogoliubov–de Gennes matrix, so give its charge.")
            return
        if self.spin > 2:
            raise InputError(f"With charge the matrix holds both spins, so spin cannot be {self.spin}.")
        named = {"The device": self.device}
        named |= {f"The matrix of drive {k}": d.matrix for k, d in enumerate(self.drives) if type(d) is Drive}
        for name, matrix in named.items():
            charges.check_block(matrix, self.charge, self.doubled, name)
        for k, lead in enumerate(self.leads):
            charges.check_contact(lead.contact, lead.hop, lead.charge, self.charge, k)
            charges.check_block(lead.cell, lead.charge, self.doubled, f"The cell of lead {k}")

    def check_mu(self, mu: float) -> None:
        """A Bogoliubov–de Gennes matrix counts energies from the chemical potential."""
        if self.charge is not None and mu != 0:
            raise InputError(
                f"With charge, the chemical potential is inside the matrices: mu must be 0, not {mu:g}."
            )

    def charge_of(self, orbital: Orbital) -> int:
        """+1 for a particle, −1 for a hole."""
        charge = self.charge if orbital.lead == DEVICE else self.leads[orbital.lead].charge
        return 1 if charge is None else int(charge[orbital.within])

    def _drive(self, drive: Any, k: int) -> Drive:
        if isinstance(drive, Drive):
            return drive
        if not isinstance(drive, (tuple, list)) or len(drive) != 2:
            raise InputError(f"Drive {k} must be a pair (waveform, matrix).")
        waveform = as_waveform(drive[0], f"drive {k}")
        return Drive(waveform, as_hermitian(drive[1], f"The matrix of drive {k}", self.size))

    def _positions(self, positions: ArrayLike) -> Array:
        array = np.array(positions, float)
        array = array[:, None] if array.ndim == 1 else array
        if array.ndim != 2 or len(array) != self.size or not 1 <= array.shape[1] <= 3:
            raise InputError(f"positions has shape {array.shape}, but must be {self.size} × 1, 2 or 3.")
        if not np.isfinite(array).all():
            raise InputError("positions contains NaN or infinity.")
        return array

    @property
    def energy_unit(self) -> float:
        """The lead hopping in which `tol` is measured: the smallest among the leads."""
        return min((largest(lead.hop) for lead in self.leads), default=largest(self.device) or 1.0)

    def bonds(self) -> list[tuple[int, int]]:
        """Every pair a < b of device orbitals that the device or a drive connects."""
        ends = [self.device.nonzero(), *(drive.entries()[:2] for drive in self.drives)]
        rows, columns = (np.concatenate(side).astype(np.int64) for side in zip(*ends))
        a, b = np.divmod(np.unique((rows * self.size + columns)[rows < columns]), self.size)
        return list(zip(a.tolist(), b.tolist()))

    def orbitals(self, name: Any) -> list[Orbital]:
        """The orbitals that a user's name stands for."""
        if type(name) is int and 0 <= name < self.size:  # maps ask for millions
            return [Orbital(DEVICE, 0, name)]
        if isinstance(name, numbers.Integral) and not isinstance(name, bool):
            if not 0 <= int(name) < self.size:
                raise InputError(f"Unknown orbital {name}: the device has orbitals 0 to {self.size - 1}.")
            return [Orbital(DEVICE, 0, int(name))]
        try:
            return [Orbital(DEVICE, 0, i) for i in self.sites[name]]
        except (KeyError, TypeError):
            pass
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
        return [Orbital(lead, cell, within)]

    def lead(self, index: Any) -> Lead:
        if not self.leads:
            raise InputError(f"There is no lead {index!r}: {_NO_LEADS}")
        return self.leads[whole_number(index, "The number of a lead", most=len(self.leads) - 1)]

    def describe(self) -> dict[str, Any]:
        return {
            "device": describe_matrix(self.device),
            "leads": [lead.describe() for lead in self.leads],
            "drives": [drive.describe() for drive in self.drives],
            "spin": self.spin,
            "positions": self.positions,
            **({} if self.charge is None else {"charge": self.charge, "doubled": self.doubled}),
        }


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def as_list(items: Any, name: str) -> list[Any]:
    if type(items) is list:
        return items.copy()
    if isinstance(items, (str, bytes)) or not isinstance(items, Iterable):
        raise InputError(f"{name} must be a list, not {type(items).__name__}.")
    require_room_for(items, name)
    return list(items)


def require_system(system: Any) -> System:
    if not isinstance(system, System):
        raise InputError(f"Expected a System, not {type(system).__name__}; from_kwant converts Kwant's.")
    return system
