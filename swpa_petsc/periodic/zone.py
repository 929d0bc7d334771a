"""The real energies over which a ladder is integrated, and its bound states among them.

A state that comes in on the rung l at the energy E is the same as one on the rung 0 at E + lω. So a *zone*
is either one ω of energies with incoming waves on all rungs, or a wide range with waves on the rung 0 alone.
Either way each physical state counts once. The quadrature is that of `stationary/real_axis.py`.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import RunError
from ..leads.fermi import Fermi
from ..linalg.ranks import Communicator
from ..numerics import panels as quadrature
from ..numerics.arrays import Array
from ..numerics.memory import require_memory
from ..stationary.clusters import Pole
from ..stationary.open_matrix import adjoint
from ..stationary.real_axis import Integrand, RealAxis
from ..stationary.sea import half_full_within
from ..stationary.terminals import Occupations
from ..stationary.waves import Selection, Waves
from .ladder import Ladder
from .readings import FilledStates, Reading

FERMI_TAIL = 1e-2  # of tol: a Fermi function that is this close to 0 or 1 counts as such
_STEP_WIDTH = 16  # in kT: a Fermi step that is wider than the zone needs no cuts
_MOST_ENTRIES = 2**26  # of the states and their products that must all be held at once: 1 GB
_COPIES = 100  # of a reading's vector that the panels and nodes hold at the least


class BoundStates(NamedTuple):
    """States that no lead feeds. Each is filled to the mean of the Fermi function over its sidebands."""

    fillings: Array
    psi: Array  # (rungs, sites, states)


class ZoneIntegral(NamedTuple):
    """The `values` of a reading over a zone, with what shows how far they can be trusted."""

    values: Array
    spill: float = 0.0  # the largest density of electrons or holes that are excited on the ladder's ends
    error: float = 0.0  # that rounding may leave in the values
    filling_error: float = 0.0  # and in a narrow level's filling
    bound: tuple[BoundStates, ...] = ()


class Zone:
    """The energies from `start` to `end` on a `ladder`. The mask `counted` has the rungs with sources."""

    def __init__(
        self,
        ladder: Ladder,
        start: float,
        end: float,
        counted: Array,
        occupations: Occupations,
        tol: float,
        world: Communicator,
    ) -> None:
        self.ladder = ladder
        self.start, self.end = start, end
        self._counted = counted
        self._occupations = occupations
        self._tol = tol
        self._axis = None
        if start < end:
            cuts = [self._cuts(fermi) for fermi in occupations.in_use(ladder.terminals)]
            intervals = quadrature.between(np.unique(np.concatenate([[start, end], *cuts])))
            self._axis = RealAxis(ladder, intervals, occupations, tol, world, every_bound_state=True)

    @property
    def poles(self) -> list[Pole]:
        """The poles that the integrals have found so far."""
        return self._axis.poles if self._axis else []

    @property
    def solved(self) -> int:
        """The number of energies at which the integrals have solved so far."""
        return self._axis.solved if self._axis else 0

    def _cuts(self, fermi: Fermi) -> Array:
        """Return the energies in the zone at which some rung meets a landmark of a Fermi function.

        At most one is kept in each kT.
        """
        if _STEP_WIDTH * fermi.kT >= self.end - self.start:
            return np.empty(0)
        points = np.unique(np.array(fermi.landmarks(FERMI_TAIL * self._tol))[:, None] - self.ladder.offsets)
        points = points[(points > self.start) & (points < self.end)]
        return points[np.unique(np.floor(points / fermi.kT), return_index=True)[1]] if fermi.kT else points

    def search(self) -> list[Pole]:
        """Return all narrow resonances and bound states in the zone."""
        return self._axis.search() if self._axis else []

    def integrate(self, reading: Reading, accuracy: float) -> ZoneIntegral:
        """Return the excess of a reading, bound states included, with each panel within `accuracy`."""
        if not self._axis:
            return ZoneIntegral(np.zeros(reading.size))
        ladder = self.ladder
        vector_bytes = np.dtype(complex).itemsize * reading.size
        require_memory(_COPIES * vector_bytes, f"Observing so much on {ladder.count} sidebands")
        rows = ladder.on_rungs(reading.sites).ravel()
        selection = Selection(rows, self._counted, in_blocks=True)
        if reading.pairs_states:
            selection = Selection(rows)
            [channels] = ladder.open_channels(np.array([(self.start + self.end) / 2]))
            if channels * (len(rows) + channels) > _MOST_ENTRIES:
                raise RunError(
                    f"The noise of {channels} channels on {ladder.count} sidebands needs too much memory."
                )
        integral = self._axis.integrate(Integrand(partial(self._of_waves, reading), selection), accuracy)
        total, bound = integral.total(1), []
        for pole in self.poles:
            if pole.bound is not None and self.start < pole.energy < self.end:
                parts, states = self._bound_states(pole, pole.bound, reading.sites)
                total = total + sum(self._read(part, reading) for part in parts)
                bound.append(states)
        values, spill = np.split(total, [reading.size])
        largest_spill = float(np.abs(spill).max(initial=0))
        return ZoneIntegral(
            values * reading.unit, largest_spill, integral.error, integral.filling_error, tuple(bound)
        )

    def _of_waves(self, reading: Reading, waves: Waves) -> Array:
        """Return `_read` (nodes, components) of the scattering states at each node."""
        weights = self._counted[waves.rungs].astype(float)
        bases = waves.nodes.fillings(self._occupations.base, self.ladder.offsets)
        values = []
        for states, fillings, base in zip(waves.states, waves.fillings(self._occupations), bases):
            psi = states.reshape(self.ladder.count, len(reading.sites), len(weights))
            values.append(
                self._read(FilledStates(psi, weights, weights * fillings, base, 1 - fillings), reading)
            )
        return np.array(values)

    def _read(self, states: FilledStates, reading: Reading) -> Array:
        """Return the reading in its unit, followed by the spill on each site at either end of the ladder."""
        count = self.ladder.count
        edge = self.ladder.frame.stride if count > 1 else 0
        ends = np.r_[:edge, count - edge : count]
        outer = states._replace(psi=states.psi[ends], base=states.base[ends])
        spill = np.einsum("lsa,lsa->ls", outer.excess(), outer.psi.conj()).real
        return np.concatenate(
            [reading(states) / reading.unit, spill[:edge].sum(axis=0), spill[edge:].sum(axis=0)]
        )

    def _bound_states(self, pole: Pole, bound: Array, sites: Array) -> tuple[list[FilledStates], BoundStates]:
        """Return what the `bound` states of a pole add to a reading on `sites`, and the states themselves.

        They are filled as if a faint bath met each rung. With D_l their overlap on the rung l, and D the sum
        of those, their density matrix N solves D N + N D = 2 Σ F_l D_l.
        """
        ladder, base = self.ladder, self._occupations.base
        above = pole.above(base.mu - ladder.offsets)
        above = np.where(np.abs(above) > half_full_within(ladder, self._tol), above, 0)
        filling = Fermi(0.0, base.kT)(above)
        overlaps, rotation = np.linalg.eigh(adjoint(bound) @ bound)
        by_rung = (bound @ rotation).reshape(ladder.count, ladder.orbitals, -1)
        shares = adjoint(by_rung) @ by_rung

        def filled_by(bath: Array) -> BoundStates:
            """Return the eigenvalues and eigenstates of N, for a bath with these fillings F_l."""
            values, vectors = np.linalg.eigh(
                2 * np.tensordot(bath, shares, 1) / (overlaps[:, None] + overlaps)
            )
            return BoundStates(values, by_rung[:, sites] @ vectors)

        # The electrons and the weights of the counted rungs have different eigenstates, so they come apart.
        electrons, weights = filled_by(filling * self._counted), filled_by(self._counted.astype(float))
        none = np.zeros(len(overlaps))
        parts = [
            FilledStates(electrons.psi, none, electrons.fillings, filling),
            FilledStates(weights.psi, weights.fillings, none, filling),
        ]
        return parts, filled_by(filling)
