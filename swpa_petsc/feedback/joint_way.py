"""The general solver: it chooses the columns for the joint TS vector, and lets the electrons follow them.

The choice is that of the engine under a known drive, among three sets of columns:

- the electrons' own components in the active space;
- all columns of the propagator;
- only those of its columns that reach a fed-back term or a watched orbital within a period. The others are
  taken from the table of the undriven period.
"""

import numpy as np

from ..engine.electrons import Electrons, Sink, joined
from ..engine.mover import PanelMotion, Propagator, by_panel
from ..engine.span import Span
from ..engine.way import Outlook, Parts, Way, cheapest
from ..engine.ways.integrate import Integrate
from ..engine.ways.propagator import Propagate, propagator_columns
from ..engine.ways.reuse import Period, ReusePeriod
from ..linalg.operators import DenseMap, adjoint, product
from ..linalg.ranks import agreed, collected
from ..numerics.arrays import Array
from .classical import Classical
from .columns import WeightedColumns, identity_columns
from .joint_flow import JointFlow
from .solver import CoupledSolver, Trajectory


class JointSolver(CoupledSolver):
    """Solves any span. `reuse` keeps the table of the undriven period, if the modes have one."""

    def __init__(self, parts: Parts, classical: Classical, reuse: ReusePeriod | None) -> None:
        self._parts, self._classical = parts, classical
        self._flow = JointFlow(parts, classical)
        self._ways: list[Way] = [Integrate(parts), Propagate(parts), *([reuse] if reuse else [])]
        self._way = self._ways[0]  # the one whose columns the next update takes

    def cost(self, outlook: Outlook) -> float:
        self._way, bid = cheapest(self._ways, outlook)
        return bid.cost + bid.investment

    def advance(self, electrons: Electrons, span: Span, times: Array, sink: Sink) -> Trajectory:
        modes, classical = self._parts.modes, self._classical
        motion: PanelMotion | Propagator
        if isinstance(self._way, Integrate):
            columns = WeightedColumns(*joined(modes, electrons.moving))
            final, psi, trajectory = self._flow.solve(columns, span, times)
            motion = by_panel(electrons.moving, final, psi)
        elif isinstance(reuse := self._way, ReusePeriod):
            period = reuse.period(span)
            chosen = np.union1d(reuse.changed_columns(period, span), self._watched_columns(period))
            final, psi, trajectory = self._propagate(electrons, chosen, span, times)
            motion = reuse.replaced(period, span, times, chosen, final, psi)
        else:
            final, psi, trajectory = self._propagate(electrons, np.arange(modes.active), span, times)
            own_rows = modes.ranks.own(modes.active)
            motion = Propagator(DenseMap(modes.ranks, final, modes.active), psi[:, :, own_rows])

        # A lead's modes turn with its fed-back bias too, unless that bias turns the contact's phase instead.
        turned, leads = span.turned(), classical.loop.leads
        turned[leads] += np.where(classical.wiring.fed[leads], classical.turned(trajectory.final_vector), 0.0)
        self._parts.mover.move(electrons, span, sink, motion, turned)
        return trajectory

    def _propagate(
        self, electrons: Electrons, chosen: Array, span: Span, times: Array
    ) -> tuple[Array, Array, Trajectory]:
        """Return the `chosen` columns of the propagator, their ψ, and the classical side."""
        modes = self._parts.modes
        columns = identity_columns(modes, electrons, chosen, self._classical.probe)
        own_final, own_psi, trajectory = self._flow.solve(columns, span, times)
        final, psi = propagator_columns(modes, chosen, lambda block, part: (own_final, own_psi))
        if columns.rotation is not None:
            back = adjoint(columns.rotation)
            final, psi = product(final, back), product(psi.reshape(-1, len(back)), back).reshape(psi.shape)
        return final, psi, trajectory

    def _watched_columns(self, period: Period) -> Array:
        """Return the columns of the propagator that reach an orbital of the probe within the period."""
        ranks = self._parts.modes.ranks
        sizes = np.abs(period.series[:, self._classical.probe.rows]).sum(axis=0).max(axis=0, initial=0)
        reached = np.concatenate(collected(ranks.rows, sizes > self._parts.accuracy))
        return np.flatnonzero(agreed(ranks.world, reached))
