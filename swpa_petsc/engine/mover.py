"""What every way does around the motion in the active space: enter it, leave it, remap, populate."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import costs
from ..bases.modes import Modes
from ..linalg.operators import DenseMap, linear_map, product
from ..linalg.ranks import Ranks, summed
from ..linalg.runtime import logged
from ..numerics.arrays import Array
from .electrons import Electrons, Sink
from .span import Span, phase_factors

Motion = Callable[[Array], tuple[Array, Array]]  # X at a span's start → X at its end, and ψ on the way


class Propagator(NamedTuple):
    """The motion of the identity."""

    matrix: DenseMap
    readout: Array  # (times, watched orbitals, this rank's part of the active space)


def read_out(ranks: Ranks, readout: Array, block: Array, needed: Array | None) -> Array:
    """ψ (times, orbitals, columns) from this rank's parts of a readout and a block; 0 where not `needed`."""
    times, orbitals, rows = readout.shape
    if needed is not None:
        psi = np.zeros((times, orbitals, block.shape[1]), complex)
        psi[needed] = read_out(ranks, readout[needed][None], block, None)[0]
        return psi
    flat = summed(ranks.rows, product(block.T, readout.reshape(times * orbitals, rows).T))
    return flat.T.reshape(times, orbitals, block.shape[1])


class Mover:
    def __init__(self, modes: Modes) -> None:
        self._modes = modes
        self._remaps = [linear_map(modes.ranks, clock.remap) for clock in modes.clocks]
        self._fresh = [clock.fresh[modes.ranks.own(modes.size)].toarray() for clock in modes.clocks]
        maps = (modes.reduce, modes.expand, *self._remaps[:1])
        self.cost = costs.stepping.move(sum(part.cost for part in maps), modes.size)  # ns for each column

    def move(
        self,
        electrons: Electrons,
        span: Span,
        sink: Sink,
        motion: Motion | Propagator,
        turned: Array | None = None,
    ) -> None:
        """A ← remap (D A + Q (U − D) Q† A) for each panel, where U is the `motion`; then new ones enter.

        D = exp(−i `turned`) on each lead's modes. By default that is ∫ bias dt by the span's pieces.
        """
        modes, ranks = self._modes, self._modes.ranks
        turned = span.turned() if turned is None else turned
        outer = phase_factors(turned, modes.lead_of_mode[ranks.own(modes.size)])[:, None]
        inner = phase_factors(turned, modes.lead_of_active[ranks.own(modes.active)])[:, None]
        with logged("SWPAMove"):
            for panel in electrons.moving:
                before = modes.reduce.apply(panel.amplitudes)
                if isinstance(motion, Propagator):
                    after = motion.matrix.apply(before)
                    psi = read_out(ranks, motion.readout, before, sink.needed)
                else:
                    after, psi = motion(before)
                sink.add(psi, panel)
                panel.amplitudes *= outer
                panel.amplitudes += modes.expand.apply(after - inner * before)
                for clock in span.due:
                    panel.amplitudes = self._remaps[clock].apply(panel.amplitudes)
        for clock in span.due:
            electrons.insert(self._fresh[clock])
