"""Splits a lead into independent wires, each with its bands, surface Green function and waves.

A *wire* is a part of a lead that neither `cell` nor `hop` joins to the rest, in a suitable basis of the cell.
Its *surface orbitals* are those on which `hop` arrives. On them, g(z) is the Green function of the wire cut
off from the device, ρ_s = i (g − g†)/2π is its density of states, and S is its reflection matrix.
`surface.py` has the formulas. `Wire` is the general case; `Chain` and `PairedChain` know g in closed form.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import RunError
from ..model.system import Lead, System
from ..numerics.arrays import Array
from . import surface as surface_waves
from .dispersion import Bands, Dispersion, band_range

ROUNDING = 2.2e-16  # the relative spacing of floats
_ZERO = 1e-12  # relative size of a matrix element that counts as none
_CELL_SHARE = 1e-2  # of the cell's largest entry, which sets that size if the hops are weaker still
_EXACT = 1e-14  # relative deviation from an s-wave chain that only rounding has made

# A real energy is approached from above. These heights are empirical.
_LOWEST = 200  # in units of a wire's noise: the height that tells outgoing from incoming waves
_CROSSING = 3e-8  # in hoppings: the height within the same distance of a crossing of two bands
_FAR = 1e-4  # the largest ratio of a height to the distance from a band edge

# A band E ∝ k^N shows as a wave whose decay rate grows with the power 1/N of the height.
_HEIGHT_RATIO = 16  # between the three heights from which that power is measured
_FASTEST_DECAY = 3  # for each cell: a wave that decays faster belongs to no nearby band
_FLAT_POWERS = (0.015, 0.6)  # a wave in a gap has the power 0, and a moving one the power 1
_LEAST_POWERS = (0.01, 0.15)  # that are trusted for the slowest wave, and for the others

_MIXTURE = (0.4839 + 0.3571j, 0.2713 - 0.1381j)  # any two numbers that no symmetry prefers


class Wire:
    """A semi-infinite wire with the matrices `cell` and `hop`, as seen from its `size` surface orbitals.

    `surface` (cell, size) holds those orbitals, and `scale` is the largest hopping. The bands are found when
    they are first needed, which is never for energies above the real axis.
    """

    name = "a lead"  # for messages

    def __init__(self, cell: Array, hop: Array, surface: Array | None = None) -> None:
        self.cell, self.hop = cell, hop
        left, strengths, _ = np.linalg.svd(hop)
        self.scale = float(strengths[0])
        self.surface = left[:, strengths > _ZERO * self.scale] if surface is None else surface
        self.size: int = self.surface.shape[1]

    def key(self) -> bytes:
        """Return bytes that are equal for equal wires. Adding 0 turns −0.0 into 0.0."""
        return b"".join((matrix + 0).tobytes() for matrix in (self.cell, self.hop, self.surface))

    @cached_property
    def band_range(self) -> tuple[float, float]:
        """An interval that holds all bands. It is cheap to find, unlike `thresholds`."""
        return band_range(self.cell, self.hop)

    @cached_property
    def noise(self) -> float:
        """The amount by which rounding moves an energy of the wire."""
        low, high = self.band_range
        return ROUNDING * max(-low, high)

    @cached_property
    def _dispersion(self) -> Dispersion:
        """The samples of the bands, which are refined where they are asked for."""
        return Dispersion(self.cell, self.hop)

    def bands_between(self, low: ArrayLike, high: ArrayLike) -> Bands:
        """Return bands that are right from each energy in `low` to that in `high`, and rough elsewhere."""
        margin = _CROSSING / _FAR * self.scale
        return self._dispersion.bands(np.sort(np.ravel(low)) - margin, np.sort(np.ravel(high)) + margin)

    @cached_property
    def bands(self) -> Bands:
        """The thresholds and the numbers of open channels at all energies."""
        return self.bands_between(-np.inf, np.inf)

    @property
    def thresholds(self) -> Array:
        """The rising energies at which channels open, close or cross."""
        return self.bands.thresholds

    @property
    def intervals(self) -> Array:
        """The ranges (n, 2) between neighbouring thresholds in which a channel is open."""
        return np.column_stack([self.thresholds[:-1], self.thresholds[1:]])[self.bands.channels[1:-1] > 0]

    def open_channels(self, energies: Array) -> Array:
        """Return the number of open channels at each energy; on a threshold, the smaller of the two."""
        bands = self.bands_between(energies, energies)
        below = np.searchsorted(bands.thresholds, energies)
        above = np.searchsorted(bands.thresholds, energies, "right")
        return np.minimum(bands.channels[below], bands.channels[above])

    def reflection(self, energies: Array) -> Array:
        """Return S (energies, size, size), on or above the real axis."""
        z = np.array(energies, complex)
        heights = np.full(len(z), _LOWEST * self.noise)
        low = z.imag < heights
        if not low.any():
            return self._reflection_above_axis(z)
        # S is analytic up to the nearest band edge, so it is continued from two heights. Near a
        # crossing they must be large, or rounding would mix the two waves.
        bands = self.bands_between(z.real[low], z.real[low])
        to_crossing = _distance(z.real, bands.thresholds[bands.crossing])
        tall = np.minimum(_CROSSING * self.scale, _FAR * _distance(z.real, bands.edges))
        heights = np.where(to_crossing < tall, np.maximum(tall, heights), heights)
        found = self._reflection_above_axis(np.where(low, z + 1j * heights, z))
        found[low] = 2 * found[low] - self._reflection_above_axis((z + 2j * heights)[low])
        return found

    @property
    def _scaled(self) -> tuple[Array, Array, Array]:
        """The cell and the two factors of the hop in units of `scale`, as `surface.py` takes them."""
        return self.cell / self.scale, self.surface, self.hop.conj().T @ self.surface / self.scale

    def _reflection_above_axis(self, z: Array) -> Array:
        """Return S. If LAPACK fails, go through the energies one by one to name the one that is at fault."""
        try:
            return surface_waves.reflection(*self._scaled, z / self.scale)
        except np.linalg.LinAlgError:
            if len(z) > 1:
                return np.concatenate([self._reflection_above_axis(point) for point in z[:, None]])
            raise self.failure(z[0].real, "its waves cannot be told apart") from None

    def flat_orders(self, energy: float, height: float) -> set[int]:
        """Return each N > 1 for which a band is E − `energy` ∝ k^N, as seen from `height` above the axis."""
        z = energy + 1j * height * float(_HEIGHT_RATIO) ** np.arange(-1, 2)
        rates = surface_waves.decay_rates(*self._scaled, z / self.scale)
        slow = (rates[0] > 0) & (rates[-1] < _FASTEST_DECAY)
        near, far = np.diff(np.log(rates[:, slow]), axis=0) / np.log(_HEIGHT_RATIO)
        flat = (near > _FLAT_POWERS[0]) & (near < _FLAT_POWERS[1]) & (abs(far - near) < near / 4)
        # The next term of the band, higher by k², makes the two measured powers differ. Take it out.
        powers = near[flat] - (far - near)[flat] / (_HEIGHT_RATIO ** (2 * near[flat]) - 1)
        return {round(1 / power) for k, power in enumerate(powers) if power > _LEAST_POWERS[min(k, 1)]}

    def failure(self, energy: float, cause: str) -> RunError:
        """Return the error for a wire that cannot be solved near `energy`."""
        return RunError(
            f"Near E = {energy:.9g}, {self.name} cannot be solved: {cause}. "
            "Move mu or the energy a little, or take kT > 0 or a larger tol."
        )

    def green(self, energies: Array) -> Array:
        """Return the retarded surface Green function g (energies, size, size), on or above the real axis."""
        return self.green_from(self.reflection(energies))

    def green_from(self, reflection: Array) -> Array:
        """Return g from the reflection matrices S."""
        return -1j / self.scale * self._reflected_for_ever(reflection, np.eye(self.size) - reflection)

    def _reflected_for_ever(self, reflection: Array, waves: Array) -> Array:
        """Return (1 + S)⁻¹ · waves. A shift by rounding keeps it finite exactly on an end state."""
        return np.linalg.solve((1 + 2 * ROUNDING) * np.eye(self.size) + reflection, waves)

    def _open_root(self, energies: Array, matrices: Array) -> Array:
        """Return Y with Y Y† = `matrices`, whose rank is the number of open channels.

        The columns of Y grow, and those of closed channels are exactly 0.
        """
        values, vectors = np.linalg.eigh(matrices)
        is_open = np.arange(self.size)[::-1] < self.open_channels(energies)[:, None]
        return vectors * (np.sqrt(np.maximum(values, 0)) * is_open)[:, None, :]

    def channel_waves(self, energies: Array, reflection: Array) -> Array:
        """Return Y (energies, size, size) with Y Y† = 1 − S S†: the waves that the open channels send in."""
        return self._open_root(energies, np.eye(self.size) - reflection @ reflection.conj().swapaxes(1, 2))

    def standing_waves(self, reflection: Array, channel_waves: Array) -> Array:
        """Return the states w of the cut wire on its surface, normalised to δ(E − E′), so that ρ_s = w w†."""
        return self._reflected_for_ever(reflection, channel_waves) / np.sqrt(np.pi * self.scale)

    def standing_waves_from_green(self, energies: Array, green: Array) -> Array:
        """Return the `standing_waves` from g instead of S, for a wire whose g is known in closed form."""
        return self._open_root(energies, 1j * (green - green.conj().swapaxes(1, 2)) / (2 * np.pi))

    def eigenchannels(self, energies: Array) -> tuple[Array, Array]:
        """Return the roots of the eigenvalues of ρ_s(E), rising and exactly 0 if closed, and its vectors."""
        reflection = self.reflection(energies)
        waves = self.standing_waves(reflection, self.channel_waves(energies, reflection))
        vectors, roots, _ = np.linalg.svd(waves)
        is_open = np.arange(self.size) < self.open_channels(energies)[:, None]
        return (roots * is_open)[:, ::-1], vectors[:, :, ::-1]

    def amplitude(self, energies: Array) -> Array:
        """Return the Hermitian root (energies, size, size) of ρ_s, which is smooth between thresholds."""
        roots, vectors = self.eigenchannels(energies)
        return (vectors * roots[:, None, :]) @ vectors.conj().swapaxes(1, 2)


def _distance(energies: Array, points: Array) -> Array:
    """Return the distance from each energy to the nearest of the `points`."""
    return np.abs(energies[:, None] - points).min(axis=1, initial=np.inf)


class Chain(Wire):
    """A wire with one orbital a cell, for which everything is known in closed form."""

    def __init__(self, onsite: float, hopping: float) -> None:
        self.onsite = onsite
        self.scale = hopping
        self.cell, self.hop = np.array([[onsite]]), np.array([[-hopping]])
        self.surface = np.ones((1, 1))
        self.size = 1
        self.band_range = (onsite - 2 * hopping, onsite + 2 * hopping)
        self.bands = Bands(np.array(self.band_range), np.array([0, 1, 0]), np.zeros(2, bool))

    def bands_between(self, low: ArrayLike, high: ArrayLike) -> Bands:
        return self.bands

    def green(self, energies: Array) -> Array:
        return surface_waves.chain_green(energies + 0j, self.onsite, self.scale)[:, None, None]

    def reflection(self, energies: Array) -> Array:
        green = 1j * self.scale * self.green(energies)
        return (1 - green) / (1 + green)

    def standing_waves_from_green(self, energies: Array, green: Array) -> Array:
        """Return √ρ_s with the phase of 1/(1 + S), which `standing_waves` gives to every other wire."""
        phase = 1 + 1j * self.scale * green
        return np.sqrt(np.maximum(-green.imag, 0) / np.pi) * phase / np.abs(phase)

    def amplitude(self, energies: Array) -> Array:
        return np.sqrt(np.maximum(-self.green(energies).imag, 0) / np.pi) + 0j


class PairedChain(Wire):
    """An s-wave chain, of which most superconducting leads consist. Its g is known in closed form."""

    def green(self, energies: Array) -> Array:
        cell, hop = (self.surface.conj().T @ matrix @ self.surface for matrix in (self.cell, self.hop))
        return surface_waves.paired_chain_green(energies, cell, hop)


def _wire(cell: Array, hop: Array, surface: Array | None = None) -> Wire:
    """Return the wire with these matrices, of the most special kind that fits."""
    if len(cell) == 1:
        return Chain(cell.item().real, abs(hop.item()))
    if len(cell) == 2:
        tau = hop / np.linalg.norm(hop, 2)
        if (
            max(np.abs(part).max() for part in (tau - tau.conj().T, tau @ tau - np.eye(2), tau.trace()))
            <= _EXACT
        ):
            return PairedChain(cell, hop, surface)
    return Wire(cell, hop, surface)


class Port(NamedTuple):
    """A wire of a lead. `orbitals` (lead's cell, wire.size) are its surface orbitals in the lead's cell."""

    wire: Wire
    orbitals: Array


def split_lead(lead: Lead) -> list[Port]:
    """Return the wires of a lead. Orbitals that no hop reaches belong to none.

    The cell is split by the entries that are zero, and each part again by the lead's symmetries.
    """
    cell, hop = lead.cell.toarray(), lead.hop.toarray()
    if lead.size == 1:
        return [Port(_wire(cell, hop), np.ones((1, 1)))]
    zero = _ZERO * max(np.abs(hop).max(), _CELL_SHARE * np.abs(cell).max())
    ports = []
    for part in _uncoupled_blocks(cell, hop, np.eye(len(cell)), zero):
        for basis in _uncoupled_blocks(cell, hop, part @ _generic_eigenvectors(cell, hop, part), zero):
            basis = part if basis.shape == part.shape else basis
            wire_cell, wire_hop = (basis.conj().T @ matrix @ basis for matrix in (cell, hop))
            if np.abs(wire_hop).max() > zero:
                wire = _wire(wire_cell, wire_hop)
                ports.append(Port(wire, basis @ wire.surface))
    return ports


def _generic_eigenvectors(cell: Array, hop: Array, basis: Array) -> Array:
    """Return the eigenvectors, within `basis`, of a generic Hermitian combination of cell and hop.

    That combination has every symmetry of the lead and no other, so each eigenvector lies in one wire.
    """
    cell, hop = (basis.conj().T @ matrix @ basis for matrix in (cell, hop))
    cell = cell - np.trace(cell) / len(cell) * np.eye(len(cell))
    mixed: Array = _MIXTURE[0] * hop + _MIXTURE[1] * cell @ hop / (np.abs(hop).max() or 1)
    return np.linalg.eigh(cell + mixed + mixed.conj().T)[1]


def _uncoupled_blocks(cell: Array, hop: Array, basis: Array, zero: float) -> list[Array]:
    """Return the columns of `basis` in groups that no matrix element above `zero` joins."""
    from scipy.sparse import csgraph

    linked = sum(np.abs(basis.conj().T @ matrix @ basis) for matrix in (cell, hop)) > zero
    count, labels = csgraph.connected_components(linked, directed=False)
    return [basis[:, labels == k] for k in range(count)]


def split_leads(system: System) -> list[list[Port]]:
    """Return the wires of every lead. Equal wires are one object, so that they are solved once.

    Degenerate channels come out in any rotation: call this on one rank, and store what it returns.
    """
    return _with_shared_wires([split_lead(lead) for lead in system.leads])


def _with_shared_wires(ports: list[list[Port]]) -> list[list[Port]]:
    """Name each wire after its lead, and replace it by the first wire that equals it."""
    wires: dict[bytes, Wire] = {}
    for number, lead_ports in enumerate(ports):
        for k, (wire, orbitals) in enumerate(lead_ports):
            wire.name = f"lead {number}"
            lead_ports[k] = Port(wires.setdefault(wire.key(), wire), orbitals)
    return ports


def stored_ports(ports: list[list[Port]]) -> list[list[dict[str, Array]]]:
    """Return the ports as plain arrays, for a restart."""
    return [
        [{"cell": w.cell, "hop": w.hop, "surface": w.surface, "orbitals": orbitals} for w, orbitals in lead]
        for lead in ports
    ]


def restored_ports(stored: list[list[dict[str, Array]]]) -> list[list[Port]]:
    """Return the ports from what `stored_ports` made of them."""
    return _with_shared_wires(
        [[Port(_wire(p["cell"], p["hop"], p["surface"]), p["orbitals"]) for p in lead] for lead in stored]
    )


def needs_first_cell(lead: Lead, ports: list[Port]) -> bool:
    """Return whether the contact touches more than the surface orbitals, so cell 0 must join the region."""
    contact = lead.contact[:, np.unique(lead.contact.indices)].toarray()
    rest = contact - sum(port.orbitals @ (port.orbitals.conj().T @ contact) for port in ports)
    return bool(np.abs(rest).max(initial=0) > _ZERO * np.abs(contact).max(initial=0))
