"""The sizes of a run in the closed basis, found before anything is built.

`bases/train_estimate.py` turns them into time and memory, and `costs/trains.py` holds the empirical numbers.
In each estimate, the sites from the height `wall` on count as lowered (`wall_rotation.py`).
"""

import math

import numpy as np

from ... import costs
from ...leads.fermi import Fermi
from ...leads.wires import Chain, Wire
from ...model.region import Region
from ...stationary.resolvent import cells_needed, lead_occupations
from ..basis import Estimate
from ..problem import Problem
from ..train_estimate import RunSizes, SetupCost, estimate_run
from .layout import train_overlap
from .light_cone import cone_period
from .wall_rotation import band_interval


def with_train_cells(problem: Problem) -> Problem:
    """Return the problem with the region that trains need, whatever `problem.basis` would ask for."""
    cells = cells_needed(problem.system, problem.ports, problem.observed_cells)
    return problem.in_basis(None).with_cells(cells)


def estimate_wire_modes(problem: Problem, mmax: int, tail: int | None) -> int:
    """Return roughly how many modes the trains of all wires will have, with these settings of the basis."""
    trains = []  # for each: its surface orbitals, and the singular energies that need a ray of poles
    for wire, fermi in _occupied_wires(problem):
        is_wide = len(wire.cell) > costs.trains.WIDE_LEAD
        edges = (wire.bands_between([], []) if is_wide else wire.bands).edges
        first_empty, last_filled = train_overlap(fermi, problem.asked_tol)
        for singular in (
            np.unique(np.minimum(edges, last_filled)),
            np.unique(np.maximum(edges, first_empty)),
        ):
            if len(singular) > 1:
                trains.append((wire.size, singular))
    widest = max((np.ptp(singular) for _, singular in trains), default=0)
    modes = 0.0
    for orbitals, singular in trains:
        if tail is None:
            poles = costs.trains.tail_poles(
                problem.asked_tol, orbitals, len(singular), np.ptp(singular) / widest
            )
        else:
            poles = orbitals * tail
        modes += orbitals * (2 * mmax + 1) + 2 * poles
    return round(modes)


def estimate_trains(problem: Problem, wire_modes: int, wall: float) -> Estimate:
    """Return the estimate for a run whose wires have so many modes together."""
    problem = with_train_cells(problem)
    region, leads, wires = problem.region, problem.system.leads, _occupied_wires(problem)
    digits = -math.log10(problem.tol)
    per_orbital = costs.trains.active_per_orbital(digits)
    surface_orbitals = sum(wire.size for wire, _ in wires)
    modes = region.size + wire_modes
    active = min(region.size + round(per_orbital * surface_orbitals), modes)

    widths, entering = [problem.system.energy_unit], 0
    for wire, fermi in wires:
        low, high = wire.band_range
        first_empty, last_filled = train_overlap(fermi, problem.tol)
        widths += [min(last_filled, high) - low, high - max(first_empty, low)]
        entering += wire.size if last_filled > low else 0
    period = 2 * np.pi / max(widths)

    shares = np.array([wire.size**costs.trains.MODES_EXPONENT for wire, _ in wires])
    modes_of_wire = wire_modes * shares / max(shares.sum(), 1)
    border_entries = 2 * (active - region.size) * sum(lead.size for lead in leads) / max(len(leads), 1)
    biased_orbitals = sum(lead.size for lead in leads if lead.bias)
    reached = costs.ways.REACH * _driven_rows(region) + round(
        costs.ways.REACH * per_orbital * biased_orbitals
    )
    sizes = RunSizes(
        modes=modes,
        active=active,
        electrons=round(costs.trains.TRAIN_ELECTRONS * modes),
        entering=entering,
        reached=min(reached, active),
        period=period,
        radians=_spectral_radius(problem, wall) * period,
        generator_time=costs.machine.sparse(len(region.rows) + border_entries, active, active),
        maps_time=costs.trains.train_maps(modes, modes_of_wire),
    )

    distinct = {(wire.key(), fermi): (wire, count) for (wire, fermi), count in zip(wires, modes_of_wire)}
    tails = [
        costs.trains.tails(w.size, count, digits, isinstance(w, Chain)) for w, count in distinct.values()
    ]
    unlike = any(fermi != problem.fermi for _, fermi in wires)
    initial_time = costs.trains.initial_state(region.size, modes, surface_orbitals, unlike)
    setup = SetupCost(
        time=sum(time for time, _ in tails) + initial_time,
        scratch=max((scratch for _, scratch in tails), default=0),
        tables=(modes_of_wire**2).sum(),
    )
    return estimate_run(problem, sizes, setup)


def estimate_cone(problem: Problem, cells: list[int], wall: float) -> Estimate:
    """Return the estimate for a run whose leads keep so many `cells` each, and have no trains."""
    problem = problem.in_basis(None).with_cells(cells)
    region, period = problem.region, cone_period(problem)
    modes = region.size
    sizes = RunSizes(
        modes=modes,
        active=modes,
        electrons=round(costs.trains.CONE_ELECTRONS * modes),
        entering=0,
        reached=min(costs.ways.REACH * _driven_rows(region), modes),
        period=period,
        radians=_spectral_radius(problem, wall) * period,
        generator_time=costs.machine.sparse(len(region.rows), modes, modes),
        maps_time=costs.machine.PASS * modes,
    )
    time = costs.trains.initial_state(modes, modes, 0, unlike=False)
    return estimate_run(problem, sizes, SetupCost(time, costs.trains.CONE_SCRATCH * modes**2, tables=0))


def _occupied_wires(problem: Problem) -> list[tuple[Wire, Fermi]]:
    """Return the wires of all leads, each with the Fermi function that fills it."""
    occupations = lead_occupations(problem.system, problem.fermi)
    return [(port.wire, fermi) for ports, fermi in zip(problem.ports, occupations) for port in ports]


def _driven_rows(region: Region) -> int:
    """Return the number of rows of the region's Hamiltonian that a drive or a bias changes."""
    return len(np.unique(region.rows[np.diff(region.terms.indptr) > 0]))


def _spectral_radius(problem: Problem, wall: float) -> float:
    """Return half the width of the spectrum of H, by Gershgorin's discs of the sites below the `wall`."""
    region, mu = problem.region, problem.fermi.mu
    levels = region.static[region.rows == region.columns].real
    radii = np.bincount(region.rows, np.abs(region.static)) - np.abs(levels)
    centre, _ = band_interval(problem.system, mu)
    resolved = np.abs(levels - centre) < wall
    edges = [edge for ports in problem.ports for port in ports for edge in port.wire.band_range] or [mu]
    return float(np.ptp([*edges, *(levels - radii)[resolved], *(levels + radii)[resolved]]) / 2)
