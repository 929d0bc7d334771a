"""The frame: a complete set of states that moves with the electrons, and in which ρ is diagonal.

At a *renewal* the frame is set to the eigenvectors of ρ among the modes, and its *fillings* n_i to the
eigenvalues. Every packet that enters later joins it, with the filling 1 or 0. Let ψ_ai(t) be the amplitude of
column i on the orbital a. Then for any two times since the renewal

    ⟨a|U(t) ρ U†(t′)|b⟩       = Σ_i ψ_ai(t) n_i conj(ψ_bi(t′)),
    ⟨a|U(t) (1 − ρ) U†(t′)|b⟩ = Σ_i ψ_ai(t) (1 − n_i) conj(ψ_bi(t′)).

The frame grows with every period, so it is renewed from time to time. That drops only what has left the
modes and never returns. Whoever keeps vectors or matrices in the old frame turns them into the new one with
the overlap of the two.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..costs.correlations import frame_memory, longest_update, widest_frame
from ..engine.electrons import PANEL, Panel
from ..engine.engine import Engine
from ..engine.span import Span
from ..linalg.factorise import add_outer
from ..linalg.operators import adjoint, product
from ..linalg.ranks import collected, on_root, ranks_on_machine, summed, together
from ..numerics.arrays import Array
from ..numerics.memory import require_memory
from .packets import EnteringPackets
from .refusals import require_complete_basis, require_free_electrons


def density_matrix(engine: Engine) -> Array:
    """Return the electrons' ρ (modes, modes), on every rank."""
    ranks, size = engine.modes.ranks, engine.modes.size
    rho = np.zeros((ranks.own_count(size), size), complex, "F")
    for panel in engine.electrons.panels:
        add_outer(rho, panel.amplitudes * panel.weights, ranks.gather(panel.amplitudes, size))
    return ranks.gather(summed(ranks.across, rho), size)


class MovingFrame:
    """The frame of one companion, which hands its `panels` to the engine. It is empty until it is renewed.

    It gives every rank ψ on `orbitals`, which are positions among the watched orbitals. Of g groups of
    ranks, each moves every g-th column. For the check of the memory, `further` is the number of matrices of
    the frame's size that the companion holds on each rank. `quantity` names its result in messages.
    """

    def __init__(self, engine: Engine, orbitals: Array, further: float, quantity: str) -> None:
        require_free_electrons(quantity, engine.problem.mean_field, engine.problem.loop)
        require_complete_basis(quantity, engine.problem.basis)
        self._engine, self._orbitals = engine, orbitals
        self._ranks, self._size = engine.modes.ranks, engine.modes.size
        self._widest = widest_frame(self._size) if engine.modes.clocks else self._size
        world = self._ranks.world
        with together(world):
            needed = frame_memory(self._widest, further)
            require_memory(needed, f"{quantity} with {self._size} modes", ranks_on_machine(world))
        self.packets = EnteringPackets(engine, orbitals)
        self.fillings = np.empty(0)
        self.panels: list[Panel] = []
        self._times = np.empty(0)  # at which ψ is read in the present update
        self._psi: list[Array] = []  # what was read there, for each panel

    def longest_update(self, samples: float) -> float:
        """Return the most periods that an update may take, if ψ is wanted `samples` times in each."""
        return longest_update(samples * len(self._orbitals), self._widest)

    @property
    def crowded(self) -> bool:
        """Whether so many packets have joined that a renewal pays."""
        return len(self.fillings) > self._widest

    def renew(self) -> Array:
        """Start again from the electrons' ρ, and return the new `amplitudes`, which are a unitary matrix."""
        ranks, rho = self._ranks, density_matrix(self._engine)
        # On one rank, since eigenvectors from two machines need not agree in phase.
        self.fillings, vectors = on_root(ranks.world, lambda: np.linalg.eigh(rho))
        self._set_own_columns(vectors[ranks.own(self._size), ranks.group :: ranks.groups])
        return vectors

    def renew_with_overlap(self) -> Array:
        """Renew the frame, and return the overlap (new columns, old columns) that turns old into new."""
        old = self.amplitudes()
        return product(adjoint(self.renew()), old)

    def amplitudes(self) -> Array:
        """Return the whole frame (modes, columns), on every rank."""
        if not self.panels:
            return np.empty((self._size, 0), complex)
        return self._all_columns(self._ranks.gather(self._own_columns(), self._size))

    def present_psi(self) -> Array:
        """Return ψ (orbitals, columns) at the engine's present time."""
        engine = self._engine
        psi = engine.parts.flow.sample(engine.modes.reduce.apply(self._own_columns()), engine.phases)
        return self._all_columns(psi[self._orbitals])

    def missing_weight(self) -> Array:
        """Return the share of each orbital that the modes lack. It lies in the far levels of hard walls."""
        return 1 - (np.abs(self.present_psi()) ** 2).sum(axis=1)

    def begin(self, times: Array) -> Array:
        """Ask for ψ at these rising times of the coming update, and return them for the engine."""
        self._times = times
        self._psi = [np.empty(0)] * len(self.panels)
        return times

    def _read(self, panel: int, times: Array, psi: Array) -> None:
        """Keep the wanted part of one panel's ψ, which the engine gives at all `times` of the update."""
        self._psi[panel] = psi[np.ix_(np.searchsorted(times, self._times), self._orbitals)]

    def finish(self, spans: Sequence[Span]) -> Array:
        """Let the update's packets join, and return ψ (the times of `begin`, orbitals, columns).

        After a wait, in which countless packets have entered, the frame must be renewed instead.
        """
        psi, old = self._all_columns(np.concatenate(self._psi, axis=2)), len(self.fillings)
        if not spans[-1].due or not len(self.packets.fillings):
            return psi
        joints = np.searchsorted(self._times, [span.end for span in spans[:-1]], "right")
        entered, entered_psi = self.packets.entered(spans, np.split(self._times, joints))
        psi = np.pad(psi, [(0, 0), (0, 0), (0, entered.shape[1])])
        for start, table in zip(joints, entered_psi):
            psi[start : start + len(table), :, old : old + table.shape[2]] = table
        group, groups = self._ranks.group, self._ranks.groups
        self._set_own_columns(
            _side_by_side([self._own_columns(), entered[:, (group - old) % groups :: groups]])
        )
        self.fillings = np.concatenate([self.fillings, np.tile(self.packets.fillings, len(spans))])
        return psi

    def _own_columns(self) -> Array:
        """Return this group's columns as one block."""
        return _side_by_side([panel.amplitudes for panel in self.panels])

    def _set_own_columns(self, block: Array) -> None:
        """Cut this group's columns into panels of about equal width, which count nothing in ρ."""
        parts = np.array_split(np.asfortranarray(block), max(round(block.shape[1] / PANEL), 1), axis=1)
        self.panels = [
            Panel(part.copy("F"), np.zeros(part.shape[1]), partial(self._read, k))
            for k, part in enumerate(parts)
        ]

    def _all_columns(self, own: Array) -> Array:
        """Interleave the groups' parts of an array whose last axis runs over their columns."""
        groups = self._ranks.groups
        if groups == 1:
            return own
        whole = np.empty((*own.shape[:-1], len(self.fillings)), complex)
        for group, part in enumerate(collected(self._ranks.across, own)):
            whole[..., group::groups] = part
        return whole


def _side_by_side(blocks: Sequence[Array]) -> Array:
    """Join the columns of blocks. Unlike `np.hstack`, this always gives Fortran's order, as PETSc needs."""
    return np.ascontiguousarray(np.concatenate([block.T for block in blocks])).T
