"""All that is decided before a window is built. It is cheap, and needs no communication."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ... import costs
from ...errors import InputError
from ...leads.dispersion import band_energies
from ...leads.fermi import Fermi
from ...leads.wires import Chain, Wire
from ...model.charges import pairing
from ...model.region import Region
from ...model.survey import Piece
from ...numerics.arrays import Array
from ...stationary.resolvent import Resolvent, lead_occupations
from ..problem import Problem
from .demand import SLACK, Demand, broadened, demand_of
from .lattice import Arm, arms_of
from .parts import KEPT, Parts, cut
from .sampling import HEIGHT
from .spectrum import Spectrum, drive_spectrum, strength, surveyed

_FEW_TERMS = 8  # so many coefficients each get a term; of more, only the combinations that occur
_MOST_FED = 32  # coefficients that are not known beforehand; each costs a dense matrix
_MANY_MODES = 350
_MOST_EXTRA = 4.0  # refinement of a model with fewer
_MOST_COLLECTED = 20.0  # refinement of the slow signals, where a current is integrated
_MOMENTA = 48  # at which a wire's bands are looked at, to count its channels


class Plan(NamedTuple):
    pieces: list[Piece]  # the drives up to the horizon, with a guess of those that are fed back
    spectrum: Spectrum
    demand: Demand
    allowed: float  # the signal that may be wholly wrong
    directions: Array  # (the region's coefficients, terms of the model), orthonormal
    parts: Parts
    fillings: list[Fermi]  # of the leads
    unlike: bool  # whether some differ from the run's
    flat: float  # the error that a band which flattens out at mu may cause
    arms: list[Arm]
    bands: list[Array]  # of each arm, (momenta, bands)

    def _waves(self, demand: Demand) -> Array:
        """For each arm, how many waves its open channels carry away within the horizon, roughly."""
        grid, count = demand.delay_count(HEIGHT / demand.horizon, 1)
        crossed = [np.abs(np.diff(np.interp(bands, grid, count), axis=0)).sum() / 2 for bands in self.bands]
        return np.array(crossed) * [1 + bool(arm.gap) for arm in self.arms]

    def modes(self, demand: Demand) -> int:
        """How many the model will have, roughly."""
        parts, digits = self.parts, np.log10(demand.peak)
        waves = costs.window.WINDOW_WAVES * self._waves(demand).sum() * (len(parts.sides) + self.unlike)
        waves += costs.window.EDGE_WAVES * digits * self.channels().sum()
        closed = costs.window.CLOSED_WAVES * digits
        surfaces = np.array([arm.wire.size * (1 + bool(arm.gap)) for arm in self.arms])
        apart = np.array([parts.of_lead[arm.lead, 0] != 0 for arm in self.arms], bool)
        kept = int((parts.of_orbital == KEPT).sum())
        trapped = waves * (costs.window.TRAPPED_WAVES + (self.unlike + parts.gated) / 2)
        whole = len(parts.of_orbital) - kept + closed * surfaces[~apart].sum()
        inside = min(closed * len(np.union1d(parts.boundary, parts.sources)) + trapped, whole)
        return int(kept + waves + closed * surfaces[apart].sum() + inside) + 1

    def measures(self, demand: Demand) -> tuple[Array, Array]:
        """The tail and the action of the drives, at the demand's distances."""
        known, warmest = self.spectrum.distances, max([demand.kT, *(fermi.kT for fermi in self.fillings)])
        tail, action = (broadened(known, values, demand.distances, warmest) for values in self.spectrum[1:3])
        return tail, action

    def channels(self) -> Array:
        """For each arm, the most that are open at any energy in the window."""
        energies = np.linspace(*self.demand.edges, 16)
        crossings = [np.diff(bands[..., None] > energies, axis=0).sum(axis=(0, 1)) for bands in self.bands]
        return np.array([count.max() // 2 * (1 + bool(arm.gap)) for count, arm in zip(crossings, self.arms)])


def plan_window(problem: Problem, horizon: float, refine: float, at_least: float) -> Plan:
    region, system, fed = problem.region, problem.system, problem.live_terms
    if fed.sum() > _MOST_FED:
        raise InputError(
            f"The window takes a mean field or feedback on at most {_MOST_FED} terms, not on {fed.sum()}. "
            "Limit it to a few sites, or use the closed basis."
        )
    resolvent = Resolvent(region, problem.ports)
    arms, bounds = arms_of(problem, resolvent), resolvent.bounds()
    reach, allowed = (
        float(np.abs(np.array(bounds) - problem.fermi.mu).max()),
        SLACK * problem.tol * system.energy_unit / refine,
    )
    tol = problem.tol / refine
    pieces = surveyed(region, problem.until(horizon).forecast, 0.0, horizon, tol)
    later = None if problem.has_live_terms or is_opaque(region) else region.coefficients
    spectrum = drive_spectrum(region, pieces, max(reach, system.energy_unit), allowed, tol, later)
    fillings, two_time = lead_occupations(system, problem.fermi), problem.all_energies
    demand = _demand(problem, spectrum, allowed, at_least, horizon, bounds)
    directions = _directions(problem, spectrum, fed)
    swings = np.array([max(spectrum.shift, at_least, allowed) / strength(region, d) for d in directions.T])
    touched = [np.unique(region.contact(k).indices) for k in range(len(system.leads))]
    unlike = any(filling != problem.fermi for filling in fillings)
    # A drive this faint on an orbital turns no phase there by more than a tenth of tol.
    duration = max(
        spectrum.action[0] / (spectrum.tail[0] or 1), horizon * bool(problem.has_live_terms or at_least)
    )
    faint = tol / 10 / max(duration, 10 / system.energy_unit)
    parts = cut(problem, directions, swings, faint, touched, unlike, two_time)
    momenta = np.linspace(0, 2 * np.pi, _MOMENTA + 1) + 0.01
    wires = {arm.wire.key(): arm.wire for arm in arms}
    bands = {key: band_energies(wire.cell, wire.hop, momenta) for key, wire in wires.items()}
    flat = _flat_band_error(wires.values(), demand, spectrum.shift)
    per_arm = [bands[arm.wire.key()] for arm in arms]
    plan = Plan(pieces, spectrum, demand, allowed, directions, parts, fillings, unlike, flat, arms, per_arm)
    # The errors of many modes cancel on an orbital, and those of a few do not. Those few are cheap to refine.
    allowed /= float(np.clip((_MANY_MODES / plan.modes(demand)) ** 2, 1, _MOST_EXTRA))
    demand = _demand(problem, spectrum, allowed, at_least, horizon, bounds)
    return plan._replace(demand=demand, allowed=allowed)


def is_opaque(region: Region) -> bool:
    """Whether a user's function is among the drives. It may end with the run, or change between calls."""
    return any(drive.grain(region.system.energy_unit) < np.inf for drive in region.drives)


def _demand(
    problem: Problem,
    spectrum: Spectrum,
    allowed: float,
    at_least: float,
    horizon: float,
    bounds: tuple[float, float],
) -> Demand:
    unit, fillings = problem.system.energy_unit, lead_occupations(problem.system, problem.fermi)
    if problem.all_energies:  # a bias turns the phases at all energies, and correlations in time show that
        spectrum = spectrum._replace(tail=np.full_like(spectrum.tail, unit))
    gap = largest_gap(problem) if problem.region.phases else 0.0
    demand = demand_of(spectrum, [problem.fermi, *fillings], gap, allowed, at_least, horizon, bounds, unit)
    collecting = float(np.clip(horizon * unit / 10, 1, _MOST_COLLECTED))
    return demand.sensitive(collecting) if problem.meter.cumulative.any() else demand


def _flat_band_error(wires: Iterable[Wire], demand: Demand, shift: float) -> float:
    """A band E ∝ k^N holds the weight h^(1/N) within h of mu, and no model resolves all h.

    Measured on zigzag ribbons, the error stays below a fiftieth of that weight.
    """
    height = demand.lowest
    if demand.kT >= height:
        return 0.0
    orders = [
        order
        for wire in wires
        if not isinstance(wire, Chain)
        for order in wire.flat_orders(demand.mu, height)
    ]
    order = max(orders, default=2)
    return 0.1 * min(1, 10 * shift / demand.unit) * (height / demand.unit) ** (1 / order) * (order > 2)


def largest_gap(problem: Problem) -> float:
    """A bound on the largest gap. Andreev reflections under a bias carry electrons across it."""
    system = problem.system
    blocks = [(system.device, system.charge)]
    blocks += [(matrix, lead.charge) for lead in system.leads for matrix in (lead.cell, 2 * lead.hop)]
    return max(
        float(abs(pairing(matrix, charge, charge)).sum(axis=1).max())
        for matrix, charge in blocks
        if charge is not None
    )


def _directions(problem: Problem, spectrum: Spectrum, fed: Array) -> Array:
    region = problem.region
    acting = np.diff(region.terms[:, : region.driven].tocsc().indptr) > 0
    acting[: len(region.cells)] = [
        lead.bias is not None and not lead.turns_contact for lead in problem.system.leads
    ]
    for terms in region.phase_terms.values():
        acting[terms] = False
    separate = acting & (fed | (acting.sum() <= _FEW_TERMS))
    alone = np.equal.outer(np.arange(region.driven), np.flatnonzero(separate))
    return np.hstack([alone, _orthonormal(spectrum.directions * (acting & ~separate)[:, None], region)])


def _orthonormal(directions: Array, region: Region) -> Array:
    """Orthonormal columns with the same span. Their rows may differ in size by any factor of units."""
    from scipy.linalg import qr

    strengths = region.strengths()[: region.driven, None]
    energies, sizes, _ = np.linalg.svd(directions * strengths, full_matrices=False)
    energies = energies[:, sizes > 1e-13 * sizes.max(initial=0)]
    if not energies.size:
        return energies
    columns = np.divide(energies, strengths, out=np.zeros_like(energies), where=strengths > 0)
    columns *= directions.any(axis=1)[:, None]
    # With its largest rows first, a pivoted QR decomposition keeps the digits of every row.
    order = np.argsort(-np.abs(columns).max(axis=1))
    return np.asarray(qr(columns[order], mode="economic", pivoting=True)[0][np.argsort(order)])
