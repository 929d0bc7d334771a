"""The integral over real energies, at a cost that does not grow as resonances narrow.

Near a threshold E runs as u², and near a resonance as sinh u, which makes either smooth in u. A resonance
is found by the pole of G that it brings, which is as strong for a narrow one as for a broad one.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..errors import RunError
from ..leads.fermi import Fermi
from ..linalg.ranks import Communicator, shared_out
from ..numerics.arrays import Array
from .ladder import Ladder
from .poles import Pole, Trapped, locate, states_in_hole
from .readings import Reading, Waves

_NODES, _WEIGHTS = legendre.leggauss(16)
_TAIL = (legendre.legvander(_NODES, 15) * _WEIGHTS[:, None] * (np.arange(16) + 0.5)).T[-3:]
_MOST_PANELS = 200  # for each threshold, resonance or step, and for each 50 orbitals
_ENTRIES = 2**21  # of the states that are read at once
_MOST_ENTRIES = 2**26  # where they must all be
_STEPS = np.array([-24, -8, -2, 2, 8, 24])  # edges of the first panels around mu, in kT
_NEAR_PEAK = (1.5, 4.0, 9.0, 16.0)  # edges in u of the first panels beside a resonance


class Anchor(NamedTuple):
    """E = energy ± u^power, or energy ± reach · sinh u for a resonance, from u = `start` on."""

    energy: float
    power: int = 1
    reach: float = 0.0
    start: float = 0.0

    def distance(self, u: Array) -> tuple[Array, Array]:
        """|E − energy| and its derivative."""
        if self.reach:
            return self.reach * np.sinh(u), self.reach * np.cosh(u)
        return u**self.power, self.power * u ** (self.power - 1)

    def coordinate(self, distance: Array) -> Array:
        return np.arcsinh(distance / self.reach) if self.reach else distance ** (1 / self.power)


class Panel(NamedTuple):
    anchor: Anchor
    side: int
    start: float
    end: float

    def halves(self) -> list["Panel"]:
        middle = (self.start + self.end) / 2
        return [self._replace(end=middle), self._replace(start=middle)]


class Piece(NamedTuple):
    """The integrals over a panel or a hole."""

    values: Array
    spill: Array  # the electrons or holes excited on the ladder's ends, by site
    resolved: bool = True
    doubt: float = 0.0
    pole: Pole | None = None
    trapped: Trapped | None = None


class Zone:
    """The energies `start` … `end`, with sources on the `counted` rungs; together they cover each once."""

    def __init__(self, ladder: Ladder, start: float, end: float, counted: Array, base: Fermi) -> None:
        self.ladder, self.start, self.end, self._counted, self._base = ladder, start, end, counted, base
        self.poles: list[Pole] = []
        self.solved = 0  # energies
        self._thresholds = self._folded(ladder.leads.thresholds)
        fermis = {base, *(outlet.fermi for outlet in ladder.leads.outlets)}
        steps = [self._folded(f.mu + f.kT * _STEPS, f.kT) for f in fermis if 16 * f.kT < end - start]
        self._steps = np.concatenate([[], *steps])
        self._probes = ladder.generic(2)

    def _folded(self, energies: Array, apart: float = 0.0) -> Array:
        """Where in the zone some rung is at one of the `energies`."""
        points = np.sort((energies[:, None] - self.ladder.offsets).ravel())
        points = points[(points > self.start) & (points < self.end)]
        return points[np.diff(points, prepend=-np.inf) > max(apart, 1e-13 * self.ladder.unit)]

    def integrate(self, reading: Reading, accuracy: float, tol: float, world: Communicator) -> list[Piece]:
        """Pieces that are each within `accuracy`, or within `tol` of their own size."""
        known: dict[Panel, Piece] = {}
        pieces: list[Piece] = []
        pending = list(self._panels())
        while pending:
            new = [panel for panel in pending if panel not in known]
            known |= zip(
                new, shared_out(world, [partial(self._piece, p, reading, accuracy, tol) for p in new])
            )
            self.solved += len(new) * len(_NODES)
            if len(known) > _MOST_PANELS * (
                5 + len(self.poles) + len(self._thresholds) + len(self._steps)
            ) * max(1, self.ladder.orbitals // 50):
                raise RunError(
                    "The energy integral of the periodic state does not converge; take a larger tol."
                )
            if any([self._adopt(known[panel].pole) for panel in new]):  # noqa: C419, all are to be adopted
                pending, pieces = list(self._panels()), []
                continue
            pieces += [known[panel] for panel in pending if known[panel].resolved]
            pending = [half for panel in pending if not known[panel].resolved for half in panel.halves()]
        return pieces + shared_out(
            world, [partial(self._hole, pole, reading) for pole in self.poles if pole.hole]
        )

    def _adopt(self, pole: Pole | None) -> bool:
        """Of poles that coincide, the narrowest resolves all."""
        if pole is None or not self.start < pole.energy < self.end:
            return False
        if np.abs(self._thresholds - pole.energy).min(initial=np.inf) < 3 * pole.reach:
            return False
        close = [
            other for other in self.poles if abs(other.energy - pole.energy) < max(other.reach, pole.reach)
        ]
        if any(other.hole or other.width < 3 * pole.width for other in close):
            return False
        self.poles = [other for other in self.poles if other not in close] + [pole]
        return True

    def _panels(self) -> Iterator[Panel]:
        anchors = [Anchor(self.start), Anchor(self.end), *(Anchor(energy, 2) for energy in self._thresholds)]
        anchors += [Anchor(p.energy, 1, p.reach, float(np.arcsinh(1)) if p.hole else 0.0) for p in self.poles]
        anchors.sort()
        for below, above in zip(anchors, anchors[1:]):
            # The zone's own ends are smooth, so a threshold or resonance serves all the way to them.
            plain = [anchor.power == 1 and not anchor.reach for anchor in (below, above)]
            share = 1.0 if plain[1] else 0.0 if plain[0] else 0.5
            for anchor, side, part in ((below, 1, share), (above, -1, 1 - share)):
                length, steps = part * (above.energy - below.energy), side * (self._steps - anchor.energy)
                steps = steps[(steps > self.ladder.sharpest / 100) & (steps < length)]
                end = float(anchor.coordinate(np.array(length)))
                inner = [*anchor.coordinate(steps), *(u for u in _NEAR_PEAK if anchor.reach and u < end - 1)]
                edges = sorted({u for u in (anchor.start, *inner, end) if anchor.start <= u <= end})
                yield from (Panel(anchor, side, a, b) for a, b in zip(edges, edges[1:]))

    def _read(self, waves: Waves, reading: Reading) -> tuple[Array, Array]:
        edge = self.ladder.frame.stride * (self.ladder.count > 1)
        ends = np.r_[:edge, self.ladder.count - edge : self.ladder.count]
        outer = waves._replace(psi=waves.psi[ends], base=waves.base[ends])
        spill = np.einsum("lsa,lsa->ls", outer.excess(), outer.psi.conj()).real
        return reading(waves), np.r_[spill[:edge].sum(axis=0), spill[edge:].sum(axis=0)]

    def _sample(self, energy: float, reading: Reading) -> tuple[Array, Array, Array]:
        """The integrand, the spill, and G between generic vectors."""
        ladder = self.ladder
        probed = self._probes.conj().T @ ladder.factorise(energy).solve(self._probes)
        sources, rungs, fillings = ladder.incoming(energy)
        used = self._counted[rungs]
        if not reading.pairs_states and not used.all():
            sources, fillings, used = sources[:, used], fillings[used], used[used]
        base, per_state = ladder.filling(self._base, energy), ladder.count * max(len(reading.sites), 1)
        if reading.pairs_states and len(used) * (per_state + len(used)) > _MOST_ENTRIES:
            raise RunError(
                f"The noise of {len(used)} channels on {ladder.count} sidebands needs too much memory."
            )
        step, parts = max(1, len(used) if reading.pairs_states else _ENTRIES // per_state), []
        for k in range(0, max(len(used), 1), step):
            part = slice(k, k + step)
            psi = ladder.solve(sources if step >= len(used) else sources[:, part], reading.sites)
            waves = Waves(psi, 1.0 * used[part], (used * fillings)[part], base, 1 - fillings[part])
            parts.append(self._read(waves, reading))
        values, spill = map(sum, zip(*parts))
        return np.asarray(values), np.asarray(spill), probed.ravel()

    def _piece(self, panel: Panel, reading: Reading, accuracy: float, tol: float) -> Piece:
        half, unit = (panel.end - panel.start) / 2, self.ladder.unit
        distances, slopes = panel.anchor.distance(panel.start + half * (1 + _NODES))
        energies, span = panel.anchor.energy + panel.side * distances, np.ptp(distances)
        samples = [self._sample(energy, reading) for energy in energies]
        values, spill, probed = (np.array(column) * (half * slopes)[:, None] for column in zip(*samples))

        # Rounding moves energies by a few 1e-16, which shows close to a pole or a threshold.
        steepest = max(np.abs(sample[2]).max() for sample in samples)
        steepest += 1 / max(np.abs(self._thresholds[:, None] - energies).min(initial=np.inf), 1e-300)
        noise = min(2e-15 * unit * steepest, 1e-2)
        size = np.abs(values).max(initial=0) / reading.unit
        error = np.abs(_TAIL @ values).max(initial=0) / reading.unit
        smooth = np.abs(_TAIL @ probed).max() <= min(10 * tol, 1e-4) + noise * np.abs(probed).max()
        resolved = bool(smooth and error <= accuracy + (tol / 10 + noise) * size)
        piece = Piece(_WEIGHTS @ values, _WEIGHTS @ spill, resolved)
        if resolved or span < 1e-13 * unit:
            # Noise that is allowed for averages out over the nodes.
            return piece._replace(resolved=True, doubt=0.0 if error <= accuracy + tol * size else error / 10)
        return piece._replace(pole=None if smooth else self._hidden_pole(energies, probed))

    def _hidden_pole(self, energies: Array, probed: Array) -> Pole | None:
        """If one pole z near the axis is what makes G rough, (E − z) G is smooth."""
        centre, span = energies.mean(), np.ptp(energies)
        tail, moment = _TAIL @ probed, _TAIL @ (probed * (energies - centre)[:, None])
        offset = np.vdot(tail, moment) / np.vdot(tail, tail)
        misfit = np.linalg.norm(moment - offset * tail) / np.linalg.norm(tail)
        z = centre + offset
        if (
            max(misfit, abs(z.imag)) > span / 30
            or not energies.min() - span / 8 < z.real < energies.max() + span / 8
        ):
            return None
        clearance = np.abs(self._thresholds - z.real).min(initial=np.inf)
        pole = locate(self.ladder, z.real, min(span / 4, clearance))
        return pole if pole and pole.width < span / 50 else None

    def _hole(self, pole: Pole, reading: Reading) -> Piece:
        waves, trapped = states_in_hole(self.ladder, pole, reading.sites, self._counted, self._base)
        values, spill = (
            np.sum(column, axis=0) for column in zip(*(self._read(part, reading) for part in waves))
        )
        return Piece(values, spill, trapped=trapped)
