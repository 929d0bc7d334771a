"""What every way does around the motion in the active space.

Outside that space a mode only turns with its lead's bias, by the diagonal D = exp(−i∫ bias dt). So if U is
the motion of X = Q† A over a span, the whole update is

    A ← remap · (D A + Q (U − Q† D Q) Q† A),

after which the fresh electrons enter.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .. import costs
from ..bases.modes import Modes
from ..linalg.operators import DenseMap, linear_map, product
from ..linalg.ranks import Ranks, summed
from ..linalg.runtime import logged
from ..numerics.arrays import Array
from .electrons import Electrons, Panel, Sink
from .span import Span, phase_factors

Motion = Callable[[Array], tuple[Array, Array]]  # X at a span's start → X at its end, and ψ on the way
# The same, but ψ is None if the sink has been served already.
PanelMotion = Callable[[Array], tuple[Array, Array | None]]


class Propagator(NamedTuple):
    """The motion of the identity over a span: U, and the map from X at the start to ψ."""

    matrix: DenseMap
    readout: Array  # (times, watched orbitals, this rank's part of the active space)


def read_out(ranks: Ranks, readout: Array, block: Array, needed: Array | None) -> Array:
    """Return ψ (times, orbitals, columns) from this rank's parts of a readout and of a block.

    With a mask `needed` (times, orbitals), the other entries are left 0.
    """
    times, orbitals, rows = readout.shape
    if needed is not None:
        psi = np.zeros((times, orbitals, block.shape[1]), complex)
        psi[needed] = read_out(ranks, readout[needed][None], block, None)[0]
        return psi
    flat = summed(ranks.rows, product(block.T, readout.reshape(times * orbitals, rows).T))
    return flat.T.reshape(times, orbitals, block.shape[1])


def by_panel(panels: Sequence[Panel], final: Array, psi: Array | None) -> PanelMotion:
    """Return a motion that hands out, panel by panel, what was computed for all `panels` side by side."""
    edges = np.cumsum([0, *(len(panel.weights) for panel in panels)])
    parts = map(slice, edges, edges[1:])

    def next_part(block: Array) -> tuple[Array, Array | None]:
        columns = next(parts)
        return final[:, columns], None if psi is None else psi[:, :, columns]

    return next_part


class Mover:
    """Carries out that update. `cost` is its nanoseconds for each column, apart from U."""

    def __init__(self, modes: Modes) -> None:
        self._modes = modes
        self._remaps = [linear_map(modes.ranks, clock.remap) for clock in modes.clocks]
        self._fresh = [clock.fresh[modes.ranks.own(modes.size)].toarray() for clock in modes.clocks]
        maps = (modes.reduce, modes.expand, *self._remaps[:1])
        self.cost = costs.stepping.move(sum(part.cost for part in maps), modes.size)

    def move(
        self,
        electrons: Electrons,
        span: Span,
        sink: Sink,
        motion: PanelMotion | Propagator,
        turned: Array | None = None,
    ) -> None:
        """Move each panel in place, hand its ψ to `sink`, and let the fresh electrons enter.

        `turned` is ∫ bias dt of each lead, if it is not that of the span's pieces.
        """
        modes, ranks = self._modes, self._modes.ranks
        turned = span.turned() if turned is None else turned
        on_modes = phase_factors(turned, modes.lead_of_mode[ranks.own(modes.size)])[:, None]
        on_active = phase_factors(turned, modes.lead_of_active[ranks.own(modes.active)])[:, None]
        psi: Array | None
        with logged("SWPAMove"):
            for panel in electrons.moving:
                before = modes.reduce.apply(panel.amplitudes)
                if isinstance(motion, Propagator):
                    after = motion.matrix.apply(before)
                    psi = read_out(ranks, motion.readout, before, sink.needed)
                else:
                    after, psi = motion(before)
                if psi is not None:
                    sink.add(psi, panel)
                panel.amplitudes *= on_modes
                panel.amplitudes += modes.expand.apply(after - on_active * before)
                for clock in span.due:
                    panel.amplitudes = self._remaps[clock].apply(panel.amplitudes)
        for clock in span.due:
            electrons.insert(self._fresh[clock])
