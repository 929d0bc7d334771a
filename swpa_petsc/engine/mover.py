"""Moves electrons over one span: integrate, remap, populate."""

import numpy as np

from ..bases.modes import Modes
from ..linalg.operators import PASS_COST, adjoint, linear_map, product
from ..linalg.runtime import logged
from ..numerics.arrays import Array
from .electrons import Electrons
from .flow import Flow
from .propagator import Propagator, Propagators, read_out
from .span import Sink, Span


class Mover:
    def __init__(self, modes: Modes, flow: Flow, propagators: Propagators) -> None:
        self._modes, self._flow, self._propagators = modes, flow, propagators
        self._remaps = [linear_map(modes.ranks, clock.remap) for clock in modes.clocks]
        self._fresh = [clock.fresh[modes.ranks.own(modes.size)].toarray() for clock in modes.clocks]
        maps = (modes.reduce, modes.expand, self._remaps[0], propagators)
        self.cost = sum(part.cost for part in maps) + 3 * PASS_COST * modes.size

    def move(self, electrons: Electrons, span: Span, times: Array, sink: Sink, columns: int) -> None:
        """`columns` is about how many electrons there are; it must be the same on all ranks."""
        modes, ranks = self._modes, self._modes.ranks
        if self._flow.reference is None:
            propagator = self._propagators.find(span, times, columns)
        else:
            propagator = self._self_consistent(electrons, span, times)
        outer = span.phase_factors(modes.lead_of_mode[ranks.own(modes.size)])[:, None]
        inner = span.phase_factors(modes.lead_of_active[ranks.own(modes.active)])[:, None]
        with logged("SWPAMove"):
            for panel in electrons.panels:
                before = modes.reduce.apply(panel.amplitudes)
                if propagator is None:
                    after, psi = self._flow.integrate(before, span, times)
                else:
                    after = propagator.matrix.apply(before)
                    psi = read_out(ranks, propagator.readout, before, sink.needed)
                sink.add(psi, panel.weights)
                panel.amplitudes *= outer
                panel.amplitudes += modes.expand.apply(after - inner * before)
                for clock in span.due:
                    panel.amplitudes = self._remaps[clock].apply(panel.amplitudes)
        for clock in span.due:
            electrons.insert(self._fresh[clock])

    def active_density(self, electrons: Electrons) -> Array:
        """Q† ρ Q, on every rank."""
        modes = self._modes
        density = np.zeros((modes.active, modes.active), complex, "F")
        for panel in electrons.panels:
            block = modes.ranks.gather(modes.reduce.apply(panel.amplitudes), modes.active)
            density += product(block * panel.weights, adjoint(block))
        return density

    def _self_consistent(self, electrons: Electrons, span: Span, times: Array) -> Propagator:
        """The mean field needs all electrons at once, and Q† ρ Q stands for them."""
        return self._propagators.anew(span, times, self.active_density(electrons))
