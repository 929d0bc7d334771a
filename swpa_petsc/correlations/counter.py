"""The companion that supplies the values of all `ChargeCovariance` observables of a run.

It lets the engine move a frame (`frame.py`), and after each update it adds the charge that has passed to the
sums of `covariance.py`. A wait samples no ψ, and is counted by `second_moments.py` instead. For an excess,
the same is done in a second, undriven run (`undriven.py`), whose values are subtracted.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import costs
from ..costs.correlations import counter_matrices, wait_fits
from ..engine.companion import Companion
from ..engine.electrons import Panel
from ..engine.engine import Engine
from ..engine.span import Span
from ..linalg.operators import adjoint, product
from ..linalg.ranks import agreed, collected, ranks_on_machine
from ..model.matrices import largest
from ..numerics.arrays import Array, Tree
from ..numerics.memory import rank_memory
from ..stationary.sea import rounded_up
from .covariance import CovarianceSums
from .currents import CountedCurrents
from .frame import MovingFrame
from .second_moments import SecondMoments
from .subintervals import psi_nodes, subintervals
from .undriven import UndrivenRun


class CountedPair(NamedTuple):
    """One observable: the covariance of the charges into `lead` and `other`, or its `excess`."""

    column: int  # among the run's observables
    lead: int
    other: int
    excess: bool


class ChargeCounter(Companion):
    """Fills in the columns of the `counted` observables. `quantity` names them in messages."""

    def __init__(self, engine: Engine, counted: Sequence[CountedPair], quantity: str) -> None:
        self._engine = engine
        self._world = world = engine.problem.world
        self._currents = currents = CountedCurrents(engine.problem, [(x.lead, x.other) for x in counted])
        excess = [pair._replace(excess=False) for pair in counted if pair.excess]
        self._columns = [pair.column for pair in counted]
        self._excess_columns = [pair.column for pair in excess]
        matrices = counter_matrices(len(currents.leads), world.size, bool(excess))
        self._frame = MovingFrame(engine, currents.orbitals, matrices, quantity)
        self._sums = CovarianceSums(world, currents)
        self._moments = SecondMoments(engine, currents, self._frame.packets)
        self._undriven = None
        if excess:
            self._undriven = UndrivenRun(engine, lambda undriven: ChargeCounter(undriven, excess, quantity))
        self.longest = self._frame.longest_update(costs.stepping.PSI_NODES)
        memory = min(collected(world, rank_memory(ranks_on_machine(world))))
        self.may_wait = wait_fits(engine.modes.size, len(currents.leads), len(counted), memory)

    def start(self) -> None:
        """Set up the frame. No charge has passed yet, so each Y is zero."""
        size = len(self._frame.renew())
        self._sums.set_weighted([np.zeros((size, size), complex)] * len(self._currents.leads))
        if self._undriven:
            self._undriven.start()
        self._warn_of_walls()

    def _warn_of_walls(self) -> None:
        """Warn if a hard wall at a contact matters, since the modes lack its far level.

        A current of the size I takes electrons to a level at the distance W and back, with an amplitude of
        up to 2I/W. The square of that amplitude is missing from a variance.
        """
        problem, modes = self._engine.problem, self._engine.modes
        if len(walls := modes.report.get("walls", ())):
            height = np.abs(problem.region.matrix().diagonal()[walls] - problem.fermi.mu).min()
            strength = max(largest(lead.contact) for lead in problem.system.leads)
            error = problem.system.spin * self._frame.missing_weight().sum() * (2 * strength / height) ** 2
            if error > problem.asked_tol:
                modes.doubts.append(
                    f"A variance lacks up to {rounded_up(error)}, which a hard wall at a contact adds."
                )

    def panels(self) -> list[Panel]:
        """Return the frame's columns."""
        return self._frame.panels

    def begin(self, spans: Sequence[Span], outputs: Array) -> Array:
        """Ask for the frame's ψ throughout the spans. Before a wait, keep ρ and Y on the modes instead."""
        if not spans[0].pieces:
            frame = self._frame.amplitudes()
            rho = product(frame * self._frame.fillings, adjoint(frame))
            self._before_wait = rho, self._sums.transformed(frame)
            self._frame.panels = []  # the frame is renewed after the wait, so it need not be moved
        return self._frame.begin(psi_nodes(self._engine.parts.flow, spans))

    def finish(self, spans: Sequence[Span], outputs: Array, values: Array) -> None:
        """Count the update, and write the covariances for all spins into `values`."""
        covariances = self._sums.covariances  # serve if the engine has only looked at the present
        if spans and spans[0].pieces:
            intervals = subintervals(self._engine.parts.flow, spans, self._frame.finish(spans), outputs)
            covariances = self._sums.advance(intervals, self._frame.fillings, outputs)
        elif spans:
            weighted, gains = self._moments.after_wait(*self._before_wait)
            del self._before_wait
            self._resume(self._sums.covariances + agreed(self._world, gains), weighted)
        values[:, self._columns] = self._engine.problem.system.spin * covariances
        if self._undriven:
            values[:, self._excess_columns] -= self._undriven.values(outputs)[:, self._excess_columns]
        if self._frame.crowded:
            self._sums.change_frame(self._frame.renew_with_overlap())

    def _resume(self, covariances: Array, weighted: Sequence[Array]) -> None:
        """Go on in a renewed frame, from these covariances and from each Y as a matrix on the modes."""
        self._sums.covariances = covariances
        self._sums.set_weighted(weighted)
        self._sums.change_frame(adjoint(self._frame.renew()))

    def state(self) -> Tree:
        """Return the sums, with each Y on the modes (as "memories"), since the frame is not stored."""
        state = {
            "covariance": self._sums.covariances,
            "memories": self._sums.transformed(self._frame.amplitudes()),
            "undriven": self._undriven.state() if self._undriven else None,
        }
        return {"counter": state}

    def restore(self, state: Tree) -> None:
        """Go on from a stored `state`, once the engine has its electrons."""
        state = state["counter"]
        self._resume(state["covariance"], state["memories"])
        if self._undriven:
            self._undriven.restore(state["undriven"])
