"""The closed basis for a short run: each lead keeps its own cells, as far as a signal can travel.

Trains pay for every threshold of every band, so that they last for ever. Until the time T an orbital only
meets the cells within v T of it, where v is the largest group velocity. So the leads can end there, provided
that the initial ρ on those cells is that of the infinite system. This is taken where it is estimated to be
faster than trains; the benchmark `light_cone` measures by how much.
"""

import numpy as np

from ...leads.dispersion import light_cone
from ...leads.wires import Chain
from ...model.region import spectrum_bounds
from ...numerics.arrays import Array
from ..basis import Basis, Outgrown
from ..problem import Problem
from .site_modes import SiteModes
from .stationarity import CommutatorProbes, random_phases

_AT_LAST_CELL = 0.1  # the amplitude that may reach the last cell, in units of tol
# On flat bands a wave swings out and comes back, and may be back just at the end. So the cone is also found
# at this fraction of the time, which is far from any simple ratio.
_EARLIER = (5**0.5 - 1) / 2


def cone_cells(problem: Problem) -> list[int] | None:
    """Return the cells that each lead must keep: the observed ones, and the light cone beyond them.

    Returns None if the end is not known, or if all wires are chains, whose trains are few and cheap.
    """
    if not problem.outputs or all(isinstance(port.wire, Chain) for ports in problem.ports for port in ports):
        return None
    amplitude, times = _AT_LAST_CELL * problem.asked_tol, (problem.end, _EARLIER * problem.end)
    cells = []
    for ports, observed in zip(problem.ports, problem.observed_cells):
        reach = max(light_cone(port.wire.cell, port.wire.hop, t, amplitude) for port in ports for t in times)
        cells.append(max(observed, 1) + reach)
    return cells


def cone_period(problem: Problem) -> float:
    """Return the period of the clock, which is that of a train over all bands of the widest wire."""
    widths = [np.ptp(port.wire.band_range) for ports in problem.ports for port in ports]
    return float(2 * np.pi / max(*widths, problem.system.energy_unit))


class ConeModes(SiteModes):
    """The orbitals of a region that holds the `cone_cells`, and no other modes."""

    def __init__(self, basis: Basis, problem: Problem, mmax: int) -> None:
        super().__init__(problem)
        self._basis = basis
        cells = np.array(problem.cells)
        centre = float(np.mean(spectrum_bounds(problem.region.matrix())))
        planned = {"cells": cells, "end": problem.end, "period": cone_period(problem), "centre": centre}
        self._assemble(problem.stored or planned, tables=[])
        self.report = {"basis": "closed", "mmax": mmax, "tail": 0, "missing_norm": 0.0, "lead_cells": cells}

    def prepare(self, end: float) -> None:
        """Start the run anew if it goes beyond the time for which the cells suffice."""
        if end > self._stored["end"]:
            reason = f"The cells of the leads were planned for times up to {self._stored['end']:g}."
            raise Outgrown(reason, self._basis, end)

    def _energy_range(self, coefficients: Array) -> tuple[float, float]:
        return spectrum_bounds(self.problem.region.matrix(coefficients))

    def _probes(self) -> CommutatorProbes:
        """Return a random vector that avoids the last cells, whose hoppings outwards are cut off."""
        matrix, last_cells = self._resolvent.matrix, self._resolvent.touched
        inner = np.setdiff1d(np.arange(self.size), last_cells)
        vector = random_phases(self.size)
        vector[last_cells] = 0
        return CommutatorProbes(inner, matrix[inner], vector, matrix @ vector)
