"""A complete set of states that moves with the electrons, and in which ρ is diagonal.

At a *renewal* the frame is the eigenvectors of ρ among the modes. Every packet that enters later, filled
or empty, joins it. With ψ(t) the frame on the watched orbitals and n its fillings,

    ⟨a|U(t) ρ U†(t′)|b⟩ = Σ_i ψ_ai(t) n_i conj ψ_bi(t′)

for any two times since the renewal. Packets that have left never return, so the next renewal loses nothing.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .. import costs
from ..bases.modes import Clock
from ..engine.electrons import PANEL, Panel
from ..engine.engine import Engine
from ..engine.span import Span
from ..linalg.factorise import add_outer
from ..linalg.ranks import collected, on_root, ranks_on_machine, summed, together
from ..numerics import chebyshev
from ..numerics.arrays import Array
from ..numerics.memory import require_memory
from .carrier import by_span, carry, sample
from .refusals import require_complete, require_free_electrons

# A renewal is due once the frame has GROWTH times as many columns as there are modes, plus SLACK.
# It costs about as much as the surplus columns do in between.
GROWTH = 1.5
SLACK = 64
_SAMPLED = 2**22  # entries of ψ in one update, unless a single period needs more
_WORKSPACE = 5  # matrices of the frame's size during a renewal


class Packets(NamedTuple):
    """All that enter at a remap."""

    amplitudes: Array  # (modes, packets)
    fillings: Array


class _Entered(NamedTuple):
    """The packets that enter during several periods at constant H, but for those at their end."""

    coefficients: Array
    amplitudes: Array
    series: list[Array]  # of ψ, for each period after the first


def _entering_packets(clock: Clock) -> Packets:
    """The remap B and the filled packets F leave 1 − B B† − F F† to the empty ones."""
    size = clock.remap.shape[0]
    rest = sparse.identity(size) - clock.remap @ clock.remap.conj().T - clock.fresh @ clock.fresh.conj().T
    rest, empty = sparse.csc_matrix(rest), np.empty((size, 0), complex)
    norms = rest.diagonal().real
    while norms.max() > 1e-10:
        pivot = int(norms.argmax())
        column = (rest[:, pivot].toarray()[:, 0] - empty @ empty[pivot].conj()) / np.sqrt(norms[pivot])
        empty, norms = np.column_stack([empty, column]), norms - np.abs(column) ** 2
    fillings = np.repeat([1.0, 0.0], [clock.fresh.shape[1], empty.shape[1]])
    return Packets(np.hstack([clock.fresh.toarray(), empty]), fillings)


def density_matrix(engine: Engine) -> Array:
    """The electrons' ρ (modes, modes), on every rank."""
    ranks, size = engine.modes.ranks, engine.modes.size
    rho = np.zeros((ranks.own_count(size), size), complex, "F")
    for panel in engine.electrons.panels:
        add_outer(rho, panel.amplitudes * panel.weights, ranks.gather(panel.amplitudes, size))
    return ranks.gather(summed(ranks.across, rho), size)


class Frame:
    """Gives ψ on `orbitals`, which are positions among the watched ones, to every rank.

    Of g groups of ranks, each moves every g-th column. `further` is the number of matrices of the
    frame's size that its user holds on each rank, and `what` names that user.
    """

    def __init__(self, engine: Engine, orbitals: Array, further: float, what: str) -> None:
        require_free_electrons(what, engine.problem.mean_field, engine.problem.loop)
        require_complete(what, engine.problem.basis)
        self._engine, self._orbitals, self._ranks = engine, orbitals, engine.modes.ranks
        self._size = size = engine.modes.size
        self._widest = GROWTH * size + SLACK if engine.modes.clocks else size
        world = self._ranks.world
        with together(world):
            needed = 16 * ((_WORKSPACE + further) * self._widest**2 + 4 * _SAMPLED)
            require_memory(needed, f"{what} with {size} modes", ranks_on_machine(world))
        self.packets = Packets(np.empty((size, 0), complex), np.empty(0))
        if engine.modes.clocks:
            self.packets = on_root(world, lambda: _entering_packets(engine.modes.clocks[0]))
        self._packets = self.packets.amplitudes[self._ranks.own(size)]
        self._entered: _Entered | None = None
        self.fillings = np.empty(0)
        self.panels: list[Panel] = []

    def longest(self, samples: float) -> float:
        """The most periods in an update, if ψ is wanted `samples` times in each."""
        periods = max(int(_SAMPLED / (samples * len(self._orbitals) * self._widest)), 1)
        return periods if periods < costs.ways.LONGEST_LEAP else math.inf

    @property
    def crowded(self) -> bool:
        return len(self.fillings) > self._widest

    def renew(self) -> Array:
        """Start again from the electrons' ρ. Returns the frame's new `amplitudes`, which are unitary."""
        ranks, size, rho = self._ranks, self._size, density_matrix(self._engine)
        # On one rank, since eigenvectors from two machines need not agree in phase.
        self.fillings, vectors = on_root(ranks.world, lambda: np.linalg.eigh(rho))
        self._hold(vectors[ranks.own(size), ranks.group :: ranks.groups])
        return vectors

    def _hold(self, block: Array) -> None:
        parts = np.array_split(np.asfortranarray(block), max(round(block.shape[1] / PANEL), 1), axis=1)
        self.panels = [
            Panel(part.copy("F"), np.zeros(part.shape[1]), partial(self._read, k))
            for k, part in enumerate(parts)
        ]

    def _share(self) -> Array:
        return np.concatenate([panel.amplitudes.T for panel in self.panels]).T

    def _joined(self, share: Array) -> Array:
        """All columns, from each group's along the last axis."""
        groups = self._ranks.groups
        if groups == 1:
            return share
        whole = np.empty((*share.shape[:-1], len(self.fillings)), complex)
        for group, part in enumerate(collected(self._ranks.across, share)):
            whole[..., group::groups] = part
        return whole

    def amplitudes(self) -> Array:
        """(modes, columns), on every rank."""
        if not self.panels:
            return np.empty((self._size, 0), complex)
        return self._joined(self._ranks.gather(self._share(), self._size))

    def present(self) -> Array:
        """ψ (orbitals, columns) at the engine's time."""
        return self._joined(sample(self._engine, self._share())[self._orbitals])

    def omitted(self) -> Array:
        """The share of each orbital that the modes lack: it lies in the far levels of hard walls."""
        return 1 - (np.abs(self.present()) ** 2).sum(axis=1)

    def begin(self, times: Array) -> Array:
        """Ask for ψ at these increasing times of the coming update, and return them."""
        self._times, self._psi = times, [np.empty(0)] * len(self.panels)
        return times

    def _read(self, panel: int, times: Array, psi: Array) -> None:
        self._psi[panel] = psi[np.ix_(np.searchsorted(times, self._times), self._orbitals)]

    def finish(self, spans: Sequence[Span]) -> Array:
        """Let the update's packets join, and return ψ (times, orbitals, columns).

        After a wait, whose span has no pieces, the frame must be renewed instead.
        """
        psi, count = self._joined(np.concatenate(self._psi, axis=2)), len(self.fillings)
        if not spans[-1].due or not len(self.packets.fillings):
            return psi
        entered, samples = self._enter(spans)
        entered = np.hstack([entered, self._packets])
        psi = np.concatenate([psi, np.zeros((*psi.shape[:2], entered.shape[1]))], axis=2)
        ends = np.searchsorted(self._times, [span.end for span in spans], "right")
        for start, end, part in zip(ends, ends[1:], samples):
            psi[start:end, :, count : count + part.shape[2]] = part
        groups = self._ranks.groups
        self._hold(
            np.concatenate([self._share().T, entered.T[(self._ranks.group - count) % groups :: groups]]).T
        )
        self.fillings = np.concatenate([self.fillings, np.tile(self.packets.fillings, len(spans))])
        return psi

    def _enter(self, spans: Sequence[Span]) -> tuple[Array, list[Array]]:
        """The packets that entered within a leap, and their ψ in each span after the first."""
        first, later, times = spans[0], spans[1:], by_span(spans, self._times)[1:]
        if not later or first.varying.any() or first.repeats < len(spans):
            return self._follow(later, times)
        known, parts = self._entered, self._engine.parts
        if not (
            known
            and len(known.series) == len(later)
            and parts.schedule.same(known.coefficients, first.steady)
        ):
            amplitudes, psi = self._follow(later, [parts.flow.nodes(span.pieces[0]) for span in later])
            known = self._entered = _Entered(first.steady, amplitudes, [chebyshev.fit(part) for part in psi])
        return known.amplitudes, [
            chebyshev.evaluate(series, wanted, span.start, span.end)
            for series, wanted, span in zip(known.series, times, later)
        ]

    def _follow(self, spans: Sequence[Span], times: Sequence[Array]) -> tuple[Array, list[Array]]:
        block, samples = self._packets[:, :0], []
        for span, wanted in zip(spans, times):
            block, psi = carry(self._engine, np.hstack([block, self._packets]), span, wanted)
            samples.append(psi[:, self._orbitals])
        return block, samples
