"""The modes that stand for one wire in the closed basis: a filled and an empty train, and levels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...leads.fermi import Fermi
from ...leads.spectrum import FINEST, Spectrum, surface_spectrum
from ...leads.wires import Chain, Wire
from ...numerics.arrays import Array
from .remainders import Remainders, remainders
from .tails import Contact, Demand, close_train
from .train import Train

_OVERSTATED = 3.0  # the pole selection's worst-case estimate, over the error of a filling in any test
_REMAINDER = 0.1  # the weight, in units of tol, from which what the tails leave becomes a level


@dataclass(frozen=True)
class TrainLayout:
    """What the wires of one run share."""

    period: float
    centre: float  # energies are counted from here, so that amplitudes turn slowly
    mmax: int
    tail: int | None
    tol: float
    horizon: float
    features: Sequence[Fermi]  # every Fermi function in the initial state, the run's first
    step: float  # the width that stands for a sharp Fermi step


def supports(wire: Wire, fermi: Fermi, tol: float) -> dict[bool, tuple[float, float]]:
    """The energies of the filled (True) and the empty train, if it has any."""
    low, high = fermi.window(tol * 1e-4)
    found = {}
    for filled, (start, end) in ((True, (-np.inf, high)), (False, (low, np.inf))):
        inside = np.clip(wire.intervals, start, end)
        inside = inside[np.diff(inside)[:, 0] > FINEST * wire.scale]
        if len(inside):
            found[filled] = (float(inside.min()), float(inside.max()))
    return found


def estimated_modes(wires: Sequence[tuple[Wire, Fermi]], tol: float, mmax: int, tail: int | None) -> int:
    """The modes of all these wires, before they are built. The constants are fitted to built ones."""
    trains = []  # (surface orbitals, rays of poles, width)
    for wire, fermi in wires:
        # For a wide lead the rough thresholds will do, and cost far less.
        edges = (wire.bands if len(wire.cell) <= 16 else wire.bands_between([], [])).edges
        low, high = fermi.window(tol * 1e-4)
        for inside in (np.unique(np.minimum(edges, high)), np.unique(np.maximum(edges, low))):
            if len(inside) > 1:
                trains.append((wire.size, len(inside), np.ptp(inside)))
    digits, widest = -np.log10(tol / 2), max((width for _, _, width in trains), default=0)
    modes = 0.0
    for size, rays, width in trains:
        # The two ends of the widest train meet on the circle, and share their poles.
        poles = (
            digits * (digits + 6) / 9.5 * (1.0 + 1.8 * min(size, 5)) * (rays - 0.7 * (width > 0.999 * widest))
        )
        modes += size * (2 * mmax + 1) + 2 * (poles if tail is None else size * tail)
    return round(modes)


def wire_spectrum(wire: Wire, fermi: Fermi, layout: TrainLayout) -> Spectrum:
    """A quadrature over the wire's energies that resolves any mode which its trains may need."""
    finest = max(1e-12 * wire.scale, layout.tol * 0.1 / layout.horizon)
    singular = [(other.mu, max(other.kT / 8, finest)) for other in layout.features]
    singular += [(end, np.inf) for support in supports(wire, fermi, layout.tol).values() for end in support]
    if fermi.kT:  # the cut end of a Fermi tail can lie one turn of ζ from a band edge, under its poles
        turn = 2 * np.pi / layout.period
        singular += [(edge + side * turn, 1e-5 * wire.scale) for edge in wire.bands.edges for side in (1, -1)]
    windings = layout.mmax + 10 - np.log10(layout.tol) * len(wire.bands.edges)  # of a mode, at most
    widest = 2 * np.pi / layout.period / windings
    # A band that flattens out at mu needs a lump that holds the whole step, if that is to be sharpened.
    mu, kT = layout.features[0]
    flat = not isinstance(wire, Chain) and np.pi * kT < layout.step and wire.flat_orders(mu, layout.step)
    order, lumped = 16 if layout.tol > 3e-7 else 20, [(mu, 4 * layout.step)] if flat else []
    return surface_spectrum(wire, singular, widest, order, layout.tol, lumped)


class WireModes:
    """The trains' modes in turn, their remainders and the faint levels, together the `packets`; then the
    spectrum's levels.

    The tails grow until the estimated error of any filling is within `filling`, and no further pole would
    find the share `missing` of the surface orbitals' weight.
    """

    def __init__(
        self,
        wire: Wire,
        fermi: Fermi,
        layout: TrainLayout,
        spectrum: Spectrum,
        filling: float,
        missing: float,
    ) -> None:
        self.wire, self.fermi, self.layout, self.spectrum = wire, fermi, layout, spectrum
        self._supports = supports(wire, fermi, layout.tol)
        for filled in list(self._supports):
            if not self._inside(filled, spectrum.energies).any():  # it lies within a lump
                del self._supports[filled]
        self.trains: list[Train] = []
        self._remainders: list[tuple[bool, Remainders]] = []
        self._faint, self._mended = np.empty(0), np.empty((wire.size, 0), complex)
        self.error = self.missing = 0.0
        per_angle = layout.period / (2 * np.pi)
        least = min(_REMAINDER * layout.tol, missing) * per_angle
        demand = Demand(filling, layout.horizon / layout.period / 2, missing * per_angle)
        for filled in self._supports:
            contact = self._to_span(filled)
            train, error, left = close_train(contact, filled, layout.mmax, layout.tail, demand)
            self.trains.append(train)
            if layout.tail is None and len(contact.holes) and left > least:
                self._remainders.append((filled, remainders(train, contact, least)))
            self.error, self.missing = max(self.error, error / _OVERSTATED), self.missing + left
        blur = sum(lump.blur for lump in spectrum.lumps) * layout.horizon**2
        self.defect = spectrum.defect + blur

    def mend(self, faint: Array, changes: Array) -> None:
        """Add levels at the `faint` energies, and note the `changes` of ⟨surface|level⟩ for all `levels`.

        They come from `mending.py`, and `contact` does not include them.
        """
        self._faint, self._mended = faint, changes

    @property
    def levels(self) -> Array:
        """The energies of all modes after the trains'."""
        left = [self.layout.centre + rest.angles / self.layout.period for _, rest in self._remainders]
        return np.concatenate([*left, self._faint, self.spectrum.levels])

    @property
    def size(self) -> int:
        return sum(len(train.poles) for train in self.trains) + len(self.levels)

    @property
    def packets(self) -> int:
        return self.size - len(self.spectrum.levels)

    def _inside(self, filled: bool, energies: Array) -> Array:
        """Whether each energy belongs to the train. The spectrum's own nodes go with their panels."""
        start, end = self._supports[filled]
        if energies is self.spectrum.energies:  # in a sliver of a panel, a node may be rounded onto its end
            panels = self.spectrum.panels
            energies = np.repeat(panels.mean(axis=1), len(energies) // max(len(panels), 1))
        return (energies > start) & (energies < end)

    def share(self, filled: bool, energies: Array) -> Array:
        """√f for the filled train and √(1 − f) for the empty one."""
        mirrored = energies if filled else 2 * self.fermi.mu - energies
        alone = ~self._inside(not filled, energies) if len(self._supports) == 2 else True
        return np.where(alone, 1, np.sqrt(self.fermi(mirrored))) * self._inside(filled, energies)

    def _angles(self, energies: Array) -> Array:
        return (energies - self.layout.centre) * self.layout.period

    def _to_span(self, filled: bool) -> Contact:
        spectrum, (start, end) = self.spectrum, self._supports[filled]
        inside = self._inside(filled, spectrum.energies)
        energies, amplitude = spectrum.energies[inside], spectrum.amplitude[inside]
        edges = np.r_[spectrum.singular, self.fermi.mu]
        centres, radii = spectrum.holes.T
        margin = 2 * radii.max(initial=FINEST * self.wire.scale)
        # With h ∝ 1/√|E − centre| at worst, a side of a hole lacks twice its radius times h at its rim.
        beside = np.clip(np.searchsorted(energies, centres)[:, None] - [1, 0], 0, len(energies) - 1)
        rims = np.linalg.norm(amplitude[beside], axis=(2, 3))
        rims *= np.abs(energies[beside] - centres[:, None]) < 2 * radii[:, None]
        areas = 2 * radii * rims.sum(axis=1) * self.layout.period / (2 * np.pi)
        return Contact(
            self._angles(energies),
            spectrum.weights[inside] * self.layout.period / (2 * np.pi),
            amplitude * self.share(filled, energies)[:, None, None],
            (np.abs(amplitude) ** 2).sum(axis=(1, 2)) / self.wire.size,
            self._angles(spectrum.panels[self._inside(filled, spectrum.panels.mean(axis=1))]),
            self._angles(edges[(edges > start - margin) & (edges < end + margin)]),
            np.column_stack([self._angles(centres), areas]),
        )

    def packet_functions(self, energies: Array, left: Array, kernel: Array | None = None) -> Array:
        """√(τ/2π) · left · share · Φ_j as (energies, rows, packets), or `kernel` times that."""
        rows = left.shape[1]
        values = np.zeros((self.packets, rows, len(energies if kernel is None else kernel)), complex)
        first = 0
        for train in self.trains:
            inside = np.flatnonzero(self._inside(train.filled, energies))
            scale = np.sqrt(self.layout.period / (2 * np.pi)) * self.share(train.filled, energies[inside])
            factor = None if kernel is None else kernel[:, inside].T.astype(complex)
            zeta = np.exp(-1j * self._angles(energies[inside]))
            for modes, functions in train.functions(left[inside] * scale[:, None, None], zeta):
                if factor is None:
                    values[first + modes[:, None, None], np.arange(rows)[:, None], inside] = functions
                else:
                    flat = functions.reshape(len(modes) * rows, len(inside))
                    values[first + modes] = (flat @ factor).reshape(len(modes), rows, -1)
            first += len(train.poles)
        for filled, rest in self._remainders:
            inside = np.flatnonzero(self._inside(filled, energies))
            scale = np.sqrt(self.layout.period / (2 * np.pi)) * self.share(filled, energies[inside])
            functions = left[inside] @ rest.at(
                self._angles(energies[inside]), energies is self.spectrum.energies
            )
            functions = (functions * scale[:, None, None]).T
            block = values[first : first + len(rest.angles)]
            if kernel is None:
                block[:, :, inside] = functions
            else:
                block[...] = functions @ kernel[:, inside].T
            first += len(rest.angles)
        return values.T

    def contact(self, times: Array) -> Array:
        """g_j(t) = ⟨surface| exp(−i(H − centre)t) |mode j⟩, shape (times, surface orbitals, modes)."""
        spectrum = self.spectrum
        waves, levels = (
            np.exp(-1j * np.outer(times, energies - self.layout.centre))
            for energies in (spectrum.energies, spectrum.levels)
        )
        packets = self.packet_functions(spectrum.energies, spectrum.amplitude, waves * spectrum.weights)
        return np.dstack([packets, levels[:, None] * spectrum.states])

    def remap(self) -> tuple[Array, Array]:
        """What a remap makes of the modes, and of the filled packets that enter."""
        remap = np.zeros((self.size, self.size), complex)
        fresh = np.zeros((self.size, self.wire.size * (True in self._supports)), complex)
        first = 0
        for train in self.trains:
            block = slice(first, first + len(train.poles))
            remap[block, block], entering = train.remap()
            if train.filled:
                fresh[block] = entering
            first = block.stop
        remap[first:, first:] = np.diag(np.exp(-1j * self._angles(self.levels)))
        return remap, fresh

    @property
    def longest_tail(self) -> int:
        packets = self.wire.size * self.layout.mmax
        outgoing = [len(train.poles) - train.incoming - self.wire.size for train in self.trains]
        return max([packets, *outgoing, *(train.incoming for train in self.trains)]) - packets

    def filling(self) -> Array:
        """The diagonal of ρ for the cut wire, before the contour adds its part to the levels."""
        packets = [np.full(len(train.poles), float(train.filled)) for train in self.trains]
        packets += [np.full(len(rest.angles), float(filled)) for filled, rest in self._remainders]
        return np.concatenate([*packets, self.fermi(self._faint), np.full(len(self.spectrum.levels), 0.5)])

    def _level_green(self, z: Array, beyond: Array | None = None) -> tuple[Array, Array, Array]:
        """(z − H)⁻¹ as ⟨surface| · |level⟩, the transpose of ⟨level| · |surface⟩, and ⟨level| · |level⟩."""
        spectrum = self.spectrum
        poles = 1 / (z[:, None, None] - spectrum.levels)
        into, out_of, between = (
            spectrum.states * poles,
            spectrum.states.conj() * poles,
            np.eye(poles.shape[2]) * poles,
        )
        first = 0
        for lump in spectrum.lumps:
            block, green = slice(first, first + len(lump.levels)), lump.green(z)
            if beyond is not None and len(beyond) and lump.start < beyond[0].real < lump.end:
                green[-len(beyond) :] += self.wire.green(beyond) - self.wire.green(z[-1:])
            into[:, :, block], out_of[:, :, block] = (
                green @ lump.duals,
                green.swapaxes(1, 2) @ lump.duals.conj(),
            )
            between[:, block, block], first = lump.duals.conj().T @ into[:, :, block], block.stop
        return into, out_of, between

    def off_axis(self, z: Array, weights: Array, sharpening: int) -> tuple[Array, Array, Array]:
        """⟨surface| (z − H)⁻¹ |mode⟩ and the transpose of ⟨mode| (z − H)⁻¹ |surface⟩, each (z, surface
        orbitals, modes); and Σ weights · (z − H)⁻¹ between the levels.

        The last `sharpening` poles lie far up, but stand for a change of ρ at mu alone. So every mode is
        taken at the lowest of them, and the lump at mu gets all that g changes `beyond` that.
        """
        spectrum, (z, beyond) = self.spectrum, np.split(z, [len(z) - sharpening])
        z = np.r_[z, beyond[:1].repeat(sharpening)]
        kernel = spectrum.weights / (np.r_[z, z.conj()][:, None] - spectrum.energies)
        above, below = np.split(self.packet_functions(spectrum.energies, spectrum.amplitude, kernel), 2)
        into, out_of, between = self._level_green(z, beyond)
        into, out_of = np.dstack([above, into]), np.dstack([below.conj(), out_of])
        if count := self._mended.shape[1]:
            # A bound state has its share in the mended weight too. At mu the sum over z would blow up.
            apart = np.abs(self.levels - z[0].real) > np.linalg.norm(self._mended, axis=0)
            poles = apart / (z[:, None, None] - self.levels)
            into[:, :, -count:] += self._mended * poles
            out_of[:, :, -count:] += self._mended.conj() * poles
        return into, out_of, np.tensordot(weights, between, 1)

    def on_axis(self, energies: Array) -> Array:
        """⟨mode| (E + i0 − H)⁻¹ |surface⟩ for real E, shape (energies, modes, surface orbitals)."""
        spectrum = self.spectrum
        with np.errstate(divide="ignore"):
            cauchy = np.nan_to_num(1 / (energies[:, None] - spectrum.energies), posinf=0, neginf=0)
        nearly = self.packet_functions(spectrum.energies, spectrum.amplitude, cauchy * spectrum.weights)
        # The quadrature is exact for F(E′) − F(E); mend what it makes of the constant F(E).
        gaps = np.abs(energies[:, None, None] - spectrum.panels) + 1e-300
        exact = np.log(gaps[..., 0] / gaps[..., 1]).sum(axis=1) + 1j * np.pi
        here = self.packet_functions(energies, self.wire.amplitude(energies))
        packets = nearly + here * (exact - cauchy @ spectrum.weights)[:, None, None]
        return np.dstack([packets.conj(), self._level_green(energies + 0j)[1]]).swapaxes(1, 2)
