"""The closed basis for a short run: each lead keeps its own cells, as far as a signal can travel.

Trains pay for every threshold of every band, so that they last for ever. Until the time T an
orbital only meets the cells within v·T of it, on which ρ is that of the infinite system.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ... import costs
from ...leads.dispersion import light_cone
from ...leads.wires import Chain
from ...linalg.factorise import compressed_share
from ...linalg.operators import IdentityMap, SparseMap
from ...linalg.ranks import Ranks, default_groups
from ...model.region import spectrum_bounds
from ...numerics.arrays import Array, Tree
from ...stationary.resolvent import Resolvent, lead_occupations
from ..basis import Basis, Estimate, Outgrown
from ..modes import Clock, Modes
from ..problem import Problem
from ..train_estimate import Trains, estimate_run
from .arrow import Arrow
from .estimate import lowered_walls, spectral_radius
from .initial import initial_density
from .rest import Probes, generic_vector, initial_doubts, is_driven, unrest

_LEAK = 0.1  # the amplitude that may reach the last cell, in units of tol
# On flat bands a wave swings out and comes back, and may be back just at the end. So the cone is also found
# at this fraction of the time, which is far from any simple ratio.
_EARLIER = (5**0.5 - 1) / 2


def may_serve(problem: Problem) -> bool:
    """Only where the end is known. Chains keep their trains, which are few and in closed form."""
    wires = (port.wire for ports in problem.ports for port in ports)
    return problem.outputs > 0 and not all(isinstance(wire, Chain) for wire in wires)


def cone_cells(problem: Problem) -> list[int]:
    """For each lead: those observed, and the light cone beyond them."""
    leak, times = _LEAK * problem.asked_tol, (problem.end, _EARLIER * problem.end)
    return [
        max(observed, 1) + max(light_cone(x.cell, x.hop, t, leak) for x, _ in ports for t in times)
        for ports, observed in zip(problem.ports, problem.observed_cells)
    ]


def holds_cone(problem: Problem) -> bool:
    """Whether the region was laid out with the `cone_cells`."""
    if problem.stored:
        return "cells" in problem.stored
    return may_serve(problem) and list(problem.cells) == cone_cells(problem)


def _period(problem: Problem) -> float:
    widths = [np.ptp(port.wire.band_range) for ports in problem.ports for port in ports]
    return float(2 * np.pi / max(*widths, problem.system.energy_unit))


def estimate_cone(problem: Problem, cells: list[int]) -> Estimate:
    wall, doubtful = lowered_walls(problem, quickly=True)
    problem = problem.in_basis(None).with_cells(cells)
    region, period = problem.region, _period(problem)
    size, driven = region.size, np.unique(region.rows[np.diff(region.terms.indptr) > 0])
    generator, reached = (
        costs.machine.sparse(len(region.rows), size, size),
        min(costs.ways.REACH * len(driven), size),
    )
    radians = spectral_radius(problem, wall) * period
    stepping = Trains(
        size, size, round(0.7 * size), 0, period, radians, generator, costs.machine.PASS * size, reached, True
    )
    estimate = estimate_run(
        problem, stepping, costs.trains.initial_state(size, size, 0, False), 4.0 * size**2, 0
    )
    return estimate._replace(doubtful=doubtful)


class ConeModes(Modes):
    """The modes are the orbitals of the region, which holds the `cone_cells`."""

    def __init__(self, basis: Basis, problem: Problem) -> None:
        self._basis, self.problem = basis, problem
        region = problem.region
        bounds = spectrum_bounds(region.matrix())
        self._stored = problem.stored or {
            "cells": np.array(problem.cells),
            "end": problem.end,
            "period": _period(problem),
            "centre": float(np.mean(bounds)),
        }
        self.size = self.active = region.size
        self.ranks = Ranks(problem.world, problem.groups or default_groups(problem.world.size, self.size))
        # Nothing is remapped, but a period's propagator can be reused.
        nothing = sparse.csc_matrix((self.size, 0), dtype=complex)
        self.clocks = [
            Clock(float(self._stored["period"]), sparse.identity(self.size, complex, "csr"), nothing)
        ]
        self.expand = self.reduce = IdentityMap()
        self.lead_of_mode = self.lead_of_active = np.full(self.size, -1)
        self.relevance = np.ones(self.size)
        self._overlap = SparseMap(self.ranks, sparse.identity(self.size, format="csr")[problem.watched])
        self.origin = float(self._stored["centre"])
        self._arrow = Arrow(self.ranks, region, self.origin, self.lead_of_active)
        self.doubts = []
        self.report = {
            **basis.describe(),
            "tail": 0,
            "missing_norm": 0.0,
            "lead_cells": np.array(problem.cells),
        }
        self.report["basis"] = self.report.pop("kind")

    def prepare(self, end: float) -> None:
        if end > self._stored["end"]:
            reason = f"The cells of the leads were planned for times up to {self._stored['end']:g}."
            raise Outgrown(reason, self._basis, end)

    def generator(self, phases: Array, coefficients: Array) -> SparseMap:
        return self._arrow.generator(coefficients, np.empty(0))

    def overlap(self, phases: Array) -> SparseMap:
        return self._overlap

    def frequency(self, coefficients: Array) -> float:
        bounds = spectrum_bounds(self.problem.region.matrix(coefficients))
        return float(np.abs(np.array(bounds) - self.origin).max())

    def touched(self, terms: Array) -> Array:
        return self._arrow.touched(terms)

    def initial_electrons(self) -> Iterator[tuple[Array, Array]]:
        problem, system = self.problem, self.problem.system
        resolvent = Resolvent(problem.region, problem.ports)
        leads = lead_occupations(system, problem.fermi)
        rho, uncertain = initial_density(
            self.ranks, resolvent, [], leads, problem.fermi, problem.tol, is_driven(system)
        )
        inner = np.setdiff1d(np.arange(self.size), resolvent.touched)
        vector = generic_vector(self.size)
        vector[resolvent.touched] = 0
        probes = Probes(inner, resolvent.matrix[inner], vector, resolvent.matrix @ vector)
        self.report["unrest"] = moving = unrest(self.ranks, rho, probes, resolvent.unit)
        self.doubts += initial_doubts(uncertain, moving, problem.tol, system.spin)
        yield compressed_share(self.ranks, rho, problem.tol)

    def stored(self) -> Tree:
        return self._stored
