"""The integral over the real energies of a ladder, with the one quadrature of `stationary/real_axis.py`."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import RunError
from ..leads.fermi import Fermi
from ..linalg.ranks import Communicator
from ..numerics import panels as quadrature
from ..numerics.arrays import Array
from ..numerics.memory import require_memory
from ..stationary.nodes import Nodes, NodeSolver, Probed, solvers_at
from ..stationary.open_system import adjoint
from ..stationary.poles import Pole
from ..stationary.real_axis import RealAxis
from ..stationary.sea import half_full_within
from .ladder import Incoming, Ladder
from .readings import Reading, Waves

_ENTRIES = 2**21  # of the states that are solved for at once
_MOST_ENTRIES = 2**26  # of those that must all be read at once
_COPIES = 100  # of a reading's vector that the panels and nodes hold at the least


class Bound(NamedTuple):
    """States that no lead feeds. Each is filled to the mean of the Fermi function over its sidebands."""

    psi: Array  # (rungs, sites, states)
    fillings: Array


class Integral(NamedTuple):
    """A reading's `values`, with the errors that rounding may leave in them and in a narrow level's filling.

    `spill` is the largest density of electrons or holes that are excited on the ladder's ends.
    """

    values: Array
    spill: float = 0.0
    doubt: float = 0.0
    filling_doubt: float = 0.0
    bound: tuple[Bound, ...] = ()


class Zone:
    """The energies `start` … `end`, with sources on the `counted` rungs; together they cover each once."""

    def __init__(
        self,
        ladder: Ladder,
        start: float,
        end: float,
        counted: Array,
        base: Fermi,
        tol: float,
        world: Communicator,
    ) -> None:
        self.ladder, self.start, self.end = ladder, start, end
        self._counted, self._base, self._tol = counted, base, tol
        fermis = {base, *(outlet.fermi for outlet in ladder.leads.outlets)}
        cuts = [
            self._folded(np.array(f.landmarks(tol / 100)), f.kT) for f in fermis if 16 * f.kT < end - start
        ]
        intervals = quadrature.between(np.unique(np.concatenate([[start, end], *cuts])))
        sharp = np.array([fermi.mu for fermi in fermis if fermi.kT < tol * ladder.unit])
        steps = np.unique(sharp[:, None] - ladder.offsets)
        self._axis = None
        if start < end:
            self._axis = RealAxis(
                ladder, intervals, steps, self._fillings, tol, world, every_bound_state=True
            )

    @property
    def poles(self) -> list[Pole]:
        """Those that the integrals have found so far."""
        return self._axis.poles if self._axis else []

    @property
    def solved(self) -> int:
        """The number of energies at which they have solved."""
        return self._axis.solved if self._axis else 0

    def _folded(self, energies: Array, apart: float) -> Array:
        """Where in the zone some rung is at one of the `energies`; no two are closer than `apart`."""
        points = np.unique(energies[:, None] - self.ladder.offsets)
        points = points[(points > self.start) & (points < self.end)]
        return points[np.unique(np.floor(points / apart), return_index=True)[1]] if apart else points

    def _filled(self, nodes: Nodes) -> Array:
        """f (nodes, outlets, rungs)."""
        return np.stack(
            [nodes.fillings(x.fermi, self.ladder.offsets) for x in self.ladder.leads.outlets], axis=1
        )

    def _fillings(self, energy: float) -> Array:
        _, outlets, rungs = self.ladder.incoming_at(energy)
        return self._filled(Nodes.at(np.array([energy])))[0, outlets, rungs]

    def search(self) -> list[Pole]:
        """All narrow resonances and bound states, without any integral."""
        ladder = self.ladder

        def sample(nodes: Nodes) -> tuple[Array, Probed]:
            probes = []
            for batch in ladder.batches(len(nodes.energies)):
                part = nodes.part(batch)
                if part.projections.any():
                    probes += [
                        solve(np.empty((1, ladder.extent, 0)))[1] for _, _, solve in self._solvers(part)
                    ]
                    continue
                nothing = np.empty((len(part.energies), ladder.extent, 0))
                solvers = solvers_at(ladder, part, ladder.values(part.energies), nothing)
                probes += [solve(nothing[group])[1] for group, solve in solvers]
            return np.zeros((len(nodes.energies), 0)), Probed.joined(probes)

        if self._axis:
            self._axis.integrate(sample, self._tol)
        return self.poles

    def integrate(self, reading: Reading, accuracy: float) -> Integral:
        """In panels that are each within `accuracy`, or within a tenth of tol of their own size."""
        if not self._axis:
            return Integral(np.zeros(reading.size))
        require_memory(16.0 * _COPIES * reading.size, f"Observing so much on {self.ladder.count} sidebands")
        pieces = self._axis.integrate(partial(self._sample, reading), accuracy)
        total, bound = np.asarray(sum(piece.values for piece in pieces)), []
        for pole in self.poles:
            if pole.bound is not None and self.start < pole.energy < self.end:
                waves, states = self._bound_waves(pole, reading.sites)
                total = total + sum(self._read(part, reading) for part in waves)
                bound.append(states)
        values, spill = np.split(total, [reading.size])
        doubts = sum(piece.doubt for piece in pieces), self._axis.filling_doubt()
        return Integral(values * reading.unit, float(np.abs(spill).max(initial=0)), *doubts, tuple(bound))

    def _read(self, waves: Waves, reading: Reading) -> Array:
        """The reading in its unit, followed by the spill on each site at either end of the ladder."""
        edge = self.ladder.frame.stride * (self.ladder.count > 1)
        ends = np.r_[:edge, self.ladder.count - edge : self.ladder.count]
        outer = waves._replace(psi=waves.psi[ends], base=waves.base[ends])
        spill = np.einsum("lsa,lsa->ls", outer.excess(), outer.psi.conj()).real
        return np.concatenate(
            [reading(waves) / reading.unit, spill[:edge].sum(axis=0), spill[edge:].sum(axis=0)]
        )

    def _solvers(self, nodes: Nodes) -> Iterator[tuple[int, Incoming, NodeSolver]]:
        """For each node its number, its open channels and its solver."""
        ladder = self.ladder
        for batch in ladder.batches(len(nodes.energies)):
            energies = nodes.energies[batch]
            wires = ladder.wires_at(energies)
            matrices = zip(ladder.incoming(energies, wires), ladder.values(energies, wires))
            for k, (incoming, values) in enumerate(matrices, batch.start):
                with ladder.solving(nodes.energies[k]):
                    [(_, solve)] = solvers_at(
                        ladder, nodes.part(slice(k, k + 1)), values[None], incoming.sources
                    )
                yield k, incoming, solve

    def _sample(self, reading: Reading, nodes: Nodes) -> tuple[Array, Probed]:
        ladder, values, probes = self.ladder, [], []
        rows, step = ladder.on_all_rungs(reading.sites), max(1, _ENTRIES // ladder.extent)
        filled, bases = self._filled(nodes), nodes.fillings(self._base, ladder.offsets)
        for k, (sources, outlets, rungs), solve in self._solvers(nodes):
            fillings, used = filled[k, outlets, rungs], self._counted[rungs]
            if not reading.pairs_states and not used.all():
                sources, fillings, used = sources[:, used], fillings[used], used[used]
            if reading.pairs_states and len(used) * (len(rows) + len(used)) > _MOST_ENTRIES:
                raise RunError(
                    f"The noise of {len(used)} channels on {ladder.count} sidebands needs too much memory."
                )
            total, waiting = np.zeros(1), []
            for first in range(0, max(len(used), 1), step):
                part = slice(first, first + step)
                states, probed = solve((sources if step >= len(used) else sources[:, part]).toarray()[None])
                waiting.append(states[0, rows].reshape(ladder.count, len(reading.sites), states.shape[2]))
                if not reading.pairs_states or first + step >= len(used):
                    psi, part = np.concatenate(waiting, axis=2), slice(None) if reading.pairs_states else part
                    waves = Waves(
                        psi, 1.0 * used[part], (used * fillings)[part], bases[k], 1 - fillings[part]
                    )
                    total, waiting = total + self._read(waves, reading), []
            values.append(total)
            probes.append(probed)
        return np.array(values), Probed.joined(probes)

    def _bound_waves(self, pole: Pole, sites: Array) -> tuple[list[Waves], Bound]:
        """Weighted states that stand for the bound ones of a pole, as if a faint bath filled each rung.

        With D_l their overlap on rung l and D the sum of those, their density solves D N + N D = 2 Σ F_l D_l.
        """
        assert pole.bound is not None
        ladder = self.ladder
        above = pole.above(self._base.mu - ladder.offsets)
        filling = Fermi(0.0, self._base.kT)(above * (np.abs(above) > half_full_within(ladder, self._tol)))
        overlaps, turn = np.linalg.eigh(adjoint(pole.bound) @ pole.bound)
        by_rung = (pole.bound @ turn).reshape(ladder.count, ladder.orbitals, -1)
        shares, psi = adjoint(by_rung) @ by_rung, by_rung[:, sites]

        def density(of_rungs: Array) -> tuple[Array, Array]:
            """The eigenvalues of N, and its eigenstates on the sites."""
            values, vectors = np.linalg.eigh(
                2 * np.tensordot(of_rungs, shares, 1) / (overlaps[:, None] + overlaps)
            )
            return values, psi @ vectors

        (electrons, natural), (weights, complete) = (
            density(filling * self._counted),
            density(1.0 * self._counted),
        )
        waves = [
            Waves(natural, 0 * electrons, electrons, filling),
            Waves(complete, weights, 0 * weights, filling),
        ]
        return waves, Bound(*density(filling)[::-1])
