"""Splits a lead into independent wires, and gives the surface Green function of each."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import RunError
from ..model.system import Lead, System
from ..numerics.arrays import Array
from . import surface as surface_waves
from .dispersion import Bands, Dispersion, band_range

_ZERO = 1e-12  # relative size of a matrix element that counts as none
_ROUNDING = 2.2e-16
_LOWEST = 200  # height above the real axis, in units of rounding, that tells outgoing from incoming waves
_CROSSING = 3e-8  # that height within this distance of a crossing, in units of the hopping
_FAR = 1e-4  # the most that it may be of the distance to a band edge


class Wire:
    """A semi-infinite lead as seen from its `size` surface orbitals: those that `hop` arrives on.

    `intervals` (n, 2) lie between neighbouring `thresholds` and hold `channels` open channels. They
    are found when first needed, which is never for energies above the real axis.
    """

    name = "a lead"  # for messages

    def __init__(self, cell: Array, hop: Array, surface: Array | None = None) -> None:
        self.cell, self.hop = cell, hop
        left, strengths, _ = np.linalg.svd(hop)
        self.scale = float(strengths[0])
        self.surface = left[:, strengths > _ZERO * self.scale] if surface is None else surface
        self.size: int = self.surface.shape[1]

    def key(self) -> bytes:
        """Equal for wires that are the same."""
        return b"".join((matrix + 0).tobytes() for matrix in (self.cell, self.hop, self.surface))

    @cached_property
    def band_range(self) -> tuple[float, float]:
        """An interval that holds all bands. It is cheap, unlike `thresholds`."""
        return band_range(self.cell, self.hop)

    @cached_property
    def noise(self) -> float:
        """By how much rounding moves an energy."""
        return _ROUNDING * max(-self.band_range[0], self.band_range[1])

    @cached_property
    def _dispersion(self) -> Dispersion:
        return Dispersion(self.cell, self.hop)

    def bands_between(self, low: ArrayLike, high: ArrayLike) -> Bands:
        """Thresholds and channels that are right in and near these ranges, and rough elsewhere."""
        margin = _CROSSING / _FAR * self.scale
        return self._dispersion.bands(np.sort(np.ravel(low)) - margin, np.sort(np.ravel(high)) + margin)

    @cached_property
    def bands(self) -> Bands:
        return self.bands_between(-np.inf, np.inf)

    @property
    def thresholds(self) -> Array:
        return self.bands.thresholds

    @property
    def intervals(self) -> Array:
        return np.column_stack([self.thresholds[:-1], self.thresholds[1:]])[self.bands.channels[1:-1] > 0]

    @property
    def channels(self) -> Array:
        return self.bands.channels[self.bands.channels > 0]

    def open_channels(self, energies: Array) -> Array:
        """At a threshold, the smaller of the numbers on its two sides."""
        thresholds, channels, _ = self.bands_between(energies, energies)
        below, above = np.searchsorted(thresholds, energies), np.searchsorted(thresholds, energies, "right")
        return np.minimum(channels[below], channels[above])

    def reflection(self, energies: Array) -> Array:
        """S (energies, size, size), on or above the real axis; `surface.py` defines it."""
        z = np.array(energies, complex)
        heights = np.full(len(z), _LOWEST * self.noise)
        low = z.imag < heights
        if not low.any():
            return self._reflection(z)
        # S is analytic up to the nearest band edge, so it is continued from two heights. Near a
        # crossing they must be large, or rounding would mix the two waves.
        bands = self.bands_between(z.real[low], z.real[low])
        to_crossing = _distance(z.real, bands.thresholds[bands.crossing])
        tall = np.minimum(_CROSSING * self.scale, _FAR * _distance(z.real, bands.edges))
        heights = np.where(to_crossing < tall, np.maximum(tall, heights), heights)
        found = self._reflection(z + 1j * heights * low)
        found[low] = 2 * found[low] - self._reflection((z + 2j * heights)[low])
        return found

    def _reflection(self, z: Array) -> Array:
        leaving = self.hop.conj().T @ self.surface / self.scale
        try:
            return surface_waves.reflection(self.cell / self.scale, self.surface, leaving, z / self.scale)
        except np.linalg.LinAlgError:
            if len(z) > 1:
                return np.concatenate([self._reflection(point) for point in z[:, None]])
            raise self.failure(z[0].real, "its waves cannot be told apart") from None

    def flat_orders(self, energy: float, height: float) -> set[int]:
        """Each N > 1 for which a band is E − `energy` ∝ k^N. Its waves decay at a rate ∝ `height`^(1/N)."""
        z = (energy + 1j * height * np.array([1 / 16, 1, 16])) / self.scale
        leaving = self.hop.conj().T @ self.surface / self.scale
        rates = surface_waves.decay_rates(self.cell / self.scale, self.surface, leaving, z)
        near, far = np.diff(np.log(rates[:, (rates[0] > 0) & (rates[2] < 3)]), axis=0) / np.log(16)
        flat = (near > 0.015) & (near < 0.6) & (abs(far - near) < near / 4)
        powers = near[flat] - (far - near)[flat] / (16 ** (2 * near[flat]) - 1)  # less the term in k²
        # At a high order, only the slowest wave gives a good figure.
        return {round(1 / power) for k, power in enumerate(powers) if power > (0.15 if k else 0.01)}

    def failure(self, energy: float, cause: str) -> RunError:
        return RunError(
            f"Near E = {energy:.9g}, {self.name} cannot be solved: {cause}. "
            "Move mu or the energy a little, or take kT > 0 or a larger tol."
        )

    def green(self, energies: Array) -> Array:
        """The retarded surface Green function (energies, size, size), on or above the real axis."""
        return self.green_from(self.reflection(energies))

    def green_from(self, reflection: Array) -> Array:
        return -1j / self.scale * self._standing(reflection, np.eye(self.size) - reflection)

    def _standing(self, reflection: Array, waves: Array) -> Array:
        """(1 + S)⁻¹ · waves. The shift by rounding keeps it finite exactly on an end state."""
        return np.linalg.solve((1 + 2 * _ROUNDING) * np.eye(self.size) + reflection, waves)

    def channel_waves(self, energies: Array, reflection: Array) -> Array:
        """Y (energies, size, size) with Y Y† = 1 − S S†. Its columns grow, and are exactly 0 if closed."""
        loss, vectors = np.linalg.eigh(np.eye(self.size) - reflection @ reflection.conj().swapaxes(1, 2))
        is_open = np.arange(self.size)[::-1] < self.open_channels(energies)[:, None]
        return vectors * (np.sqrt(np.maximum(loss, 0)) * is_open)[:, None, :]

    def standing_waves(self, reflection: Array, channel_waves: Array) -> Array:
        """The cut wire's states on its surface, normalised to δ(E − E′): ρ_s = waves · waves†."""
        return self._standing(reflection, channel_waves) / np.sqrt(np.pi * self.scale)

    def eigenchannels(self, energies: Array) -> tuple[Array, Array]:
        """Roots of the eigenvalues of ρ_s(E), rising and exactly 0 if closed, and its eigenvectors."""
        reflection = self.reflection(energies)
        waves = self.standing_waves(reflection, self.channel_waves(energies, reflection))
        vectors, roots, _ = np.linalg.svd(waves)
        is_open = np.arange(self.size) < self.open_channels(energies)[:, None]
        return (roots * is_open)[:, ::-1], vectors[:, :, ::-1]

    def amplitude(self, energies: Array) -> Array:
        """The Hermitian root of the surface density of states ρ_s, smooth between thresholds."""
        roots, vectors = self.eigenchannels(energies)
        return (vectors * roots[:, None, :]) @ vectors.conj().swapaxes(1, 2)


def _distance(energies: Array, points: Array) -> Array:
    return np.abs(energies[:, None] - points).min(axis=1, initial=np.inf)


class Chain(Wire):
    """One orbital a cell: everything in closed form."""

    def __init__(self, onsite: float, hopping: float) -> None:
        self.onsite, self.scale = onsite, hopping
        self.cell, self.hop, self.surface = np.array([[onsite]]), np.array([[-hopping]]), np.ones((1, 1))
        self.size = 1
        self.band_range = (onsite - 2 * hopping, onsite + 2 * hopping)
        self.bands = Bands(np.array(self.band_range), np.array([0, 1, 0]), np.zeros(2, bool))

    def bands_between(self, low: ArrayLike, high: ArrayLike) -> Bands:
        return self.bands

    def green(self, energies: Array) -> Array:
        z = energies + 0j
        root = np.sqrt(z - self.thresholds[0]) * np.sqrt(z - self.thresholds[1])
        return (2 / (z - self.onsite + root))[:, None, None]

    def reflection(self, energies: Array) -> Array:
        green = 1j * self.scale * self.green(energies)
        return (1 - green) / (1 + green)

    def amplitude(self, energies: Array) -> Array:
        return np.sqrt(np.maximum(-self.green(energies).imag, 0) / np.pi) + 0j


class Port(NamedTuple):
    """A wire of a lead. `orbitals` (lead's cell, wire.size) are its surface orbitals."""

    wire: Wire
    orbitals: Array


def split_lead(lead: Lead) -> list[Port]:
    """The wires of a lead. Orbitals that no hop reaches belong to none."""
    cell, hop = lead.cell.toarray(), lead.hop.toarray()
    if lead.size == 1:
        return [Port(Chain(cell.item().real, abs(hop.item())), np.ones((1, 1)))]
    zero = _ZERO * max(np.abs(hop).max(), 1e-2 * np.abs(cell).max())
    ports = []
    for part in _blocks(cell, hop, np.eye(len(cell)), zero):
        for basis in _blocks(cell, hop, part @ _generic_eigenvectors(cell, hop, part), zero):
            basis = part if basis.shape == part.shape else basis
            wire_cell, wire_hop = (basis.conj().T @ matrix @ basis for matrix in (cell, hop))
            if np.abs(wire_hop).max() > zero:
                wire = _wire(wire_cell, wire_hop)
                ports.append(Port(wire, basis @ wire.surface))
    return ports


def split_leads(system: System) -> list[list[Port]]:
    """The wires of every lead. Equal wires are one object, so that they are solved once.

    Degenerate channels come out in any rotation: call this on one rank, and store what it returns.
    """
    return _shared([split_lead(lead) for lead in system.leads])


def _shared(ports: list[list[Port]]) -> list[list[Port]]:
    wires: dict[bytes, Wire] = {}
    for number, lead_ports in enumerate(ports):
        for k, (wire, orbitals) in enumerate(lead_ports):
            wire.name = f"lead {number}"
            lead_ports[k] = Port(wires.setdefault(wire.key(), wire), orbitals)
    return ports


def stored_ports(ports: list[list[Port]]) -> list[list[dict[str, Array]]]:
    """The ports as plain arrays, for a restart."""
    return [
        [{"cell": w.cell, "hop": w.hop, "surface": w.surface, "orbitals": orbitals} for w, orbitals in lead]
        for lead in ports
    ]


def restored_ports(stored: list[list[dict[str, Array]]]) -> list[list[Port]]:
    return _shared(
        [[Port(_wire(p["cell"], p["hop"], p["surface"]), p["orbitals"]) for p in lead] for lead in stored]
    )


def _wire(cell: Array, hop: Array, surface: Array | None = None) -> Wire:
    return Chain(cell.item().real, abs(hop.item())) if len(cell) == 1 else Wire(cell, hop, surface)


def _generic_eigenvectors(cell: Array, hop: Array, basis: Array) -> Array:
    """Those of a generic combination of cell and hop, which every symmetry of the lead preserves."""
    cell, hop = (basis.conj().T @ matrix @ basis for matrix in (cell, hop))
    cell = cell - np.trace(cell) / len(cell) * np.eye(len(cell))
    mixed: Array = (0.4839 + 0.3571j) * hop + (0.2713 - 0.1381j) * cell @ hop / (np.abs(hop).max() or 1)
    return np.linalg.eigh(cell + mixed + mixed.conj().T)[1]


def _blocks(cell: Array, hop: Array, basis: Array, zero: float) -> list[Array]:
    from scipy.sparse import csgraph

    linked = sum(np.abs(basis.conj().T @ matrix @ basis) for matrix in (cell, hop)) > zero
    count, labels = csgraph.connected_components(linked, directed=False)
    return [basis[:, labels == k] for k in range(count)]


def needs_first_cell(lead: Lead, ports: list[Port]) -> bool:
    """Whether the contact touches more than the surface orbitals, so cell 0 must join the device."""
    contact = lead.contact[:, np.unique(lead.contact.indices)].toarray()
    rest = contact - sum(port.orbitals @ (port.orbitals.conj().T @ contact) for port in ports)
    return bool(np.abs(rest).max(initial=0) > _ZERO * np.abs(contact).max(initial=0))
