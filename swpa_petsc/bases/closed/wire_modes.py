"""The modes that stand for one wire in the closed basis: a filled and an empty train, and single levels.

H is the Hamiltonian of the wire, cut from the device, and ρ_s its density of states on the surface orbitals.
A mode of a train is a superposition of the wire's states |E⟩, with the amplitudes √(τ/2π) · share(E) · Φ_j.
The share is √f for the filled train and √(1 − f) for the empty one, and the Φ_j are those of `train.py`. So
whatever is needed of such a mode is an integral over E, which the quadrature of `layout.py` does.

The modes come in this order:

1. the trains;
2. the levels of `remainders.py`;
3. the faint levels that `level_fit.py` adds;
4. the levels of the spectrum, which stand for end states and for tiny ranges around singular energies.

The first three kinds are called `packets` together. Their filling is known without a sum over the Fermi sea.
"""

from collections.abc import Iterator

import numpy as np

from ...leads.fermi import Fermi
from ...leads.spectrum import FINEST, Spectrum
from ...leads.wires import Wire
from ...numerics.arrays import Array
from ...numerics.panels import interpolate
from .layout import TrainLayout, train_ranges
from .remainders import Remainders, find_remainders
from .tail_poles import TailTargets, TrainCoupling
from .tails import close_train
from .train import Train

_OVERSTATED = 3.0  # the worst-case estimate of `tails.py`, over the error of a filling in any test
_LEAST_REMAINDER = 0.1  # the weight, in units of tol, from which what the tails leave becomes a level
_TINY = 1e-300  # keeps a logarithm finite at the very end of a panel


class WireModes:
    """The modes of one wire, whose states are filled by `fermi`.

    The tails grow until the estimated error of any filling is within `filling_error`, and no further pole
    would find the share `missing` of the surface orbitals' weight. The attributes `filling_error` and
    `missing` say what was reached. `defect` is the error of the spectrum itself: in its sum rule, and in
    what its levels do within the horizon.
    """

    def __init__(
        self,
        wire: Wire,
        fermi: Fermi,
        layout: TrainLayout,
        spectrum: Spectrum,
        filling_error: float,
        missing: float,
    ) -> None:
        self.wire, self.fermi, self.layout, self.spectrum = wire, fermi, layout, spectrum
        self._ranges = train_ranges(wire, fermi, layout.tol)
        for filled in list(self._ranges):
            if not len(self._nodes(filled)):  # the levels of the spectrum hold all of this train
                del self._ranges[filled]
        self._measure = layout.period / (2 * np.pi)  # dE times this is the measure on the unit circle
        targets = TailTargets(filling_error, layout.horizon / layout.period / 2, missing * self._measure)
        least_remainder = min(_LEAST_REMAINDER * layout.tol, missing) * self._measure

        self._trains: dict[bool, Train] = {}
        self._remainders: dict[bool, Remainders] = {}
        self.filling_error = self.missing = 0.0
        for filled in self._ranges:
            coupling = self._coupling(filled)
            closed = close_train(coupling, layout.mmax, layout.tail, targets)
            self._trains[filled] = closed.train
            if layout.tail is None and len(coupling.holes) and closed.missing > least_remainder:
                self._remainders[filled] = find_remainders(closed.train, coupling, least_remainder)
            self.filling_error = max(self.filling_error, closed.filling_error / _OVERSTATED)
            self.missing += closed.missing
        counts = [len(train.poles) for train in self._trains.values()]
        counts += [len(remainders.angles) for remainders in self._remainders.values()]
        self._is_filled = np.repeat(np.array([*self._trains, *self._remainders], bool), counts)

        self._faint_levels = np.empty(0)
        self._corrections = np.empty((wire.size, 0), complex)
        self.defect = spectrum.defect + sum(lump.blur for lump in spectrum.lumps) * layout.horizon**2

    def correct_levels(self, faint_levels: Array, corrections: Array) -> None:
        """Add faint levels at these energies, and corrections (orbitals, `levels`) to ⟨surface|level⟩.

        The corrections enter the initial state through `off_axis`. The result of `contact` lacks them.
        """
        self._faint_levels, self._corrections = faint_levels, corrections

    @property
    def levels(self) -> Array:
        """The energies of all modes that belong to no train."""
        layout = self.layout
        remainders = [layout.centre + part.angles / layout.period for part in self._remainders.values()]
        return np.concatenate([*remainders, self._faint_levels, self.spectrum.levels])

    @property
    def packets(self) -> int:
        """The number of modes before the levels of the spectrum."""
        return len(self._is_filled) + len(self._faint_levels)

    @property
    def size(self) -> int:
        """The number of all modes."""
        return self.packets + len(self.spectrum.levels)

    @property
    def longest_tail(self) -> int:
        """The largest number of tail modes at one end of a train."""
        trains = self._trains.values()
        incoming = [train.incoming for train in trains]
        outgoing = [len(train.poles) - train.incoming - self.wire.size for train in trains]  # less m = 0
        packets = self.wire.size * self.layout.mmax
        return max([packets, *incoming, *outgoing]) - packets

    def filling(self) -> Array:
        """Return the diagonal of ρ for the cut wire.

        The levels of the spectrum get ½, to which the sum over the poles of the Fermi function adds the rest.
        """
        halves = np.full(len(self.spectrum.levels), 0.5)
        return np.concatenate([self._is_filled, self.fermi(self._faint_levels), halves])

    def remap(self) -> tuple[Array, Array]:
        """Return what a period makes of the modes (modes, modes), and the fresh electrons (modes, electrons).

        The filled train brings one electron for each surface orbital. A level only turns its phase.
        """
        remap = np.zeros((self.size, self.size), complex)
        fresh = np.zeros((self.size, self.wire.size if True in self._trains else 0), complex)
        first = 0
        for filled, train in self._trains.items():
            block = slice(first, first + len(train.poles))
            remap[block, block], entering = train.remap()
            if filled:
                fresh[block] = entering
            first = block.stop
        remap[first:, first:] = np.diag(np.exp(-1j * self._angles(self.levels)))
        return remap, fresh

    def _angles(self, energies: Array) -> Array:
        """Return Eτ, with E counted from the centre."""
        return (energies - self.layout.centre) * self.layout.period

    def _inside(self, filled: bool, energies: Array) -> Array:
        """Return whether each energy belongs to the filled train, or to the empty one."""
        start, end = self._ranges[filled]
        return (energies > start) & (energies < end)

    def _nodes(self, filled: bool) -> Array:
        """Return the numbers of the quadrature's nodes that belong to a train.

        They go with their panels, since in a sliver of a panel a node may be rounded onto its end.
        """
        centres = self.spectrum.panels.mean(axis=1)
        order = len(self.spectrum.energies) // max(len(centres), 1)
        return np.flatnonzero(np.repeat(self._inside(filled, centres), order))

    def _share(self, filled: bool, energies: Array) -> Array:
        """Return √f for the filled train and √(1 − f) for the empty one, but 1 beyond the other's end."""
        mirrored = energies if filled else 2 * self.fermi.mu - energies
        shared = self._inside(not filled, energies) if len(self._ranges) == 2 else False
        return np.where(self._inside(filled, energies), np.where(shared, np.sqrt(self.fermi(mirrored)), 1), 0)

    def _coupling(self, filled: bool) -> TrainCoupling:
        """Return h = share · √ρ_s of one train, with all that the choice of its tails needs."""
        spectrum, nodes = self.spectrum, self._nodes(filled)
        energies, amplitude = spectrum.energies[nodes], spectrum.amplitude[nodes]
        centres, radii = spectrum.holes.T

        start, end = self._ranges[filled]
        margin = 2 * radii.max(initial=FINEST * self.wire.scale)
        singular = np.r_[spectrum.singular, self.fermi.mu]
        singular = singular[(singular > start - margin) & (singular < end + margin)]

        # With h ∝ 1/√|E − centre| at worst, a side of a hole lacks twice its radius times h at its rim.
        beside = np.clip(np.searchsorted(energies, centres)[:, None] - [1, 0], 0, len(energies) - 1)
        is_at_rim = np.abs(energies[beside] - centres[:, None]) < 2 * radii[:, None]
        on_rims = np.where(is_at_rim, np.linalg.norm(amplitude[beside], axis=(2, 3)), 0)
        return TrainCoupling(
            angles=self._angles(energies),
            weights=spectrum.weights[nodes] * self.layout.period / (2 * np.pi),
            amplitude=amplitude * self._share(filled, energies)[:, None, None],
            density=(np.abs(amplitude) ** 2).sum(axis=(1, 2)) / self.wire.size,
            panels=self._angles(spectrum.panels[self._inside(filled, spectrum.panels.mean(axis=1))]),
            singular=self._angles(singular),
            holes=self._angles(centres),
            hole_areas=2 * radii * on_rims.sum(axis=1) * self._measure,
        )

    def _functions(
        self, filled: bool, energies: Array, left: Array, on_nodes: bool
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the numbers of some modes at a time, with left · ⟨E|mode⟩ as (modes, rows, energies).

        The modes are those of one train and of its remainders. `on_nodes` says that the energies are the
        train's own nodes, on which the remainders need no interpolation.
        """
        numbers = np.flatnonzero(self._is_filled == filled)
        train, angles = self._trains[filled], self._angles(energies)
        left = left * (np.sqrt(self._measure) * self._share(filled, energies))[:, None, None]
        for modes, functions in train.functions(left, np.exp(-1j * angles)):
            yield numbers[modes], functions
        if filled in self._remainders:
            _, panels, functions = self._remainders[filled]
            functions = functions if on_nodes else interpolate(panels, functions, angles)
            yield numbers[len(train.poles) :], (left @ functions).T

    def packet_functions(self, energies: Array, left: Array) -> Array:
        """Return left · ⟨E|packet⟩ as (energies, rows, packets). `left` is (energies, rows, orbitals)."""
        rows = np.arange(left.shape[1])
        values = np.zeros((self.packets, len(rows), len(energies)), complex)
        for filled in self._trains:
            inside = np.flatnonzero(self._inside(filled, energies))
            for modes, functions in self._functions(filled, energies[inside], left[inside], on_nodes=False):
                values[np.ix_(modes, rows, inside)] = functions
        return values.T

    def _on_surface(self, weighted: Array) -> Array:
        """Return ⟨surface|F(H)|packet⟩ for several functions F, as (functions, surface orbitals, packets).

        `weighted` (functions, nodes) holds each F on the quadrature's nodes, times their weights.
        """
        spectrum, orbitals = self.spectrum, self.wire.size
        values = np.zeros((self.packets, orbitals, len(weighted)), complex)
        for filled in self._trains:
            nodes = self._nodes(filled)
            rule = weighted[:, nodes].T.astype(complex)
            energies, amplitude = spectrum.energies[nodes], spectrum.amplitude[nodes]
            for modes, functions in self._functions(filled, energies, amplitude, on_nodes=True):
                integrals = functions.reshape(len(modes) * orbitals, len(nodes)) @ rule
                values[modes] = integrals.reshape(len(modes), orbitals, len(weighted))
        return values.T

    def phases(self, times: Array, energies: Array) -> Array:
        """Return exp(−i(E − centre)t) as (times, energies)."""
        return np.exp(-1j * np.outer(times, energies - self.layout.centre))

    def contact(self, times: Array) -> Array:
        """Return g_j(t) = ⟨surface| exp(−i(H − centre)t) |mode j⟩ as (times, surface orbitals, modes)."""
        spectrum = self.spectrum
        packets = self._on_surface(self.phases(times, spectrum.energies) * spectrum.weights)
        return np.dstack([packets, self.phases(times, spectrum.levels)[:, None] * spectrum.states])

    def _level_green(self, z: Array, far_poles: Array) -> tuple[Array, Array, Array]:
        """Return G = (z − H)⁻¹ for the levels of the spectrum; `off_axis` explains the `far_poles`.

        The three arrays are ⟨surface|G|level⟩ and the transpose of ⟨level|G|surface⟩, both (z, surface
        orbitals, levels), and ⟨level|G|level⟩. A level that stands for a range of energies is no eigenstate
        of H, so it takes its G from the wire's true one.
        """
        spectrum = self.spectrum
        poles = 1 / (z[:, None, None] - spectrum.levels)
        into, out_of = spectrum.states * poles, spectrum.states.conj() * poles
        between = np.eye(len(spectrum.levels)) * poles
        first = 0
        for lump in spectrum.lumps:
            block, green = slice(first, first + len(lump.levels)), lump.green(z)
            if len(far_poles) and lump.start < far_poles[0].real < lump.end:
                green[-len(far_poles) :] += self.wire.green(far_poles) - self.wire.green(z[-1:])
            into[:, :, block] = green @ lump.duals
            out_of[:, :, block] = green.swapaxes(1, 2) @ lump.duals.conj()
            between[:, block, block] = lump.duals.conj().T @ into[:, :, block]
            first = block.stop
        return into, out_of, between

    def off_axis(self, z: Array, weights: Array, sharpening: int) -> tuple[Array, Array, Array]:
        """Return what the sum over the poles z of the Fermi function needs of G = (z − H)⁻¹.

        The three arrays are ⟨surface|G|mode⟩ and the transpose of ⟨mode|G|surface⟩, both (z, surface
        orbitals, modes), and Σ weights · G between the levels of the spectrum.

        The last `sharpening` poles lie far up, but stand for a change of ρ at mu alone. So every mode is
        taken at the lowest of them, and the levels at mu get all that G changes from there to each pole.
        """
        spectrum = self.spectrum
        z, far_poles = np.split(z, [len(z) - sharpening])
        z = np.r_[z, far_poles[:1].repeat(sharpening)]
        cauchy = spectrum.weights / (np.r_[z, z.conj()][:, None] - spectrum.energies)
        above, below = np.split(self._on_surface(cauchy), 2)
        into, out_of, between = self._level_green(z, far_poles)
        into, out_of = np.dstack([above, into]), np.dstack([below.conj(), out_of])
        if count := self._corrections.shape[1]:
            # A bound state has its share in the corrected weight too. At mu the sum over z would blow up.
            is_off_mu = np.abs(self.levels - z[0].real) > np.linalg.norm(self._corrections, axis=0)
            poles = np.where(is_off_mu, 1 / (z[:, None, None] - self.levels), 0)
            into[:, :, -count:] += self._corrections * poles
            out_of[:, :, -count:] += self._corrections.conj() * poles
        return into, out_of, np.tensordot(weights, between, 1)

    def on_axis(self, energies: Array) -> Array:
        """Return ⟨mode| (E + i0 − H)⁻¹ |surface⟩ for real E, as (energies, modes, surface orbitals).

        For a packet this is a Cauchy integral ∫ F(E′)/(E − E′) dE′. The quadrature is accurate for
        F(E′) − F(E), so what it makes of the constant F(E) is replaced by the exact logarithm.
        """
        spectrum = self.spectrum
        with np.errstate(divide="ignore"):
            cauchy = np.nan_to_num(1 / (energies[:, None] - spectrum.energies), posinf=0, neginf=0)
        to_ends = np.abs(energies[:, None, None] - spectrum.panels) + _TINY
        exact = np.log(to_ends[..., 0] / to_ends[..., 1]).sum(axis=1) + 1j * np.pi
        at_energy = self.packet_functions(energies, self.wire.amplitude(energies))
        packets = self._on_surface(cauchy * spectrum.weights)
        packets += at_energy * (exact - cauchy @ spectrum.weights)[:, None, None]
        _, levels, _ = self._level_green(energies + 0j, np.empty(0))
        return np.dstack([packets.conj(), levels]).swapaxes(1, 2)
