"""All that is decided before a model is built: its window, its driven terms and its parts.

A plan is cheap and needs no communication, so that the choice of basis can estimate it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ... import costs
from ...errors import InputError
from ...leads.dispersion import band_energies
from ...leads.wires import Chain, Wire
from ...model.survey import Piece
from ...numerics.arrays import Array
from ...stationary.resolvent import Resolvent
from ..problem import Problem
from . import contact_phases
from .demand import (
    ALLOWED_SIGNAL,
    LEAST_MARGIN,
    Demand,
    falling,
    precisions_for,
    typical_precisions,
)
from .directions import model_directions, potential_range
from .drive_survey import drive_spectrum, has_user_function, surveyed
from .krylov import SHIFT_HEIGHT
from .lattice import Arm, arms_of
from .partition import AT_REST, Partition, partition_of
from .requirements import Requirements, requirements_of
from .spectrum import DriveSpectrum

_FAINT_PHASE = 0.1  # in tol: a drive that turns an orbital's phase by less does not part it from the rest
_SHORTEST_DRIVE = 10.0  # in 1/energy_unit: the least duration that this rule assumes; a safety margin
_COLLECTING_TIME = 10.0  # in 1/energy_unit: a charge gains the error of its current once in this time,
_MOST_COLLECTED = 20.0  # up to so many times; both are empirical
_MARGIN_POINTS = 21  # distances up to twice the least margin, which trace the bell of a typical drive
_THERMAL_POINTS = 40  # distances kT apart; beyond them the Fermi function is below rounding

_MOMENTA = 48  # intervals of the Brillouin zone, on which a wire's bands are counted
_MOMENTUM_OFFSET = 0.01  # keeps those momenta off the points of symmetry, where bands touch
_COUNTED_ENERGIES = 16  # across the window, at which the open channels are counted

_FLAT_BAND_SHARE = 0.1  # of the unresolved weight, that is reported; zigzag ribbons stayed below 0.02
_FULL_VOLTAGE = 0.1  # in energy units: a weaker drive shows that error only in proportion; empirical


class WindowPlan(NamedTuple):
    """The decisions about one model. A plan is plain data, so that rank 0 can send it to the others."""

    requirements: Requirements
    pieces: list[Piece]  # the coefficients up to the horizon, with a forecast of the live ones
    spectrum: DriveSpectrum
    window: Demand
    allowed: float  # the signal that may be wholly wrong
    directions: Array  # (the region's coefficients, terms of the model), orthonormal
    partition: Partition
    flat_band_error: float  # that a lead's band which flattens out at mu may cause
    arms: list[Arm]  # the wires of all leads
    bands: list[Array]  # of each wire, (momenta, bands)

    @property
    def _copies(self) -> Array:
        """How often the model holds each wire: with a gap, once for its particles and once for its holes."""
        return np.array([2 if arm.gap else 1 for arm in self.arms], int)

    def channels(self) -> int:
        """Return the sum, over the wires, of the most channels that are open at one energy of the window."""
        energies = np.linspace(*self.window.edges, _COUNTED_ENERGIES)
        # The bands cross an energy twice for each open channel, upwards and downwards.
        crossings = [np.diff(bands[..., None] > energies, axis=0).sum(axis=(0, 1)) for bands in self.bands]
        return int(self._copies @ [count.max() // 2 for count in crossings])

    def probed_channels(self) -> int:
        """Return how many open channels carry waves from the sources of the large parts."""
        return int(self.requirements.probed_share * self.channels())

    def expected_modes(self, window: Demand) -> int:
        """Return roughly how many modes a model of this window will have."""
        partition, requirements = self.partition, self.requirements
        energies, counts = window.shift_counts(SHIFT_HEIGHT / window.horizon)
        # Across the Brillouin zone, a band sweeps twice over each shift at which its channel is open.
        swept = [np.abs(np.diff(np.interp(bands, energies, counts), axis=0)).sum() for bands in self.bands]
        surfaces = self._copies * [arm.wire.size for arm in self.arms]
        is_apart = np.array([partition.of_lead[arm.lead, 0] != AT_REST for arm in self.arms], bool)
        return costs.window.modes(
            open_shifts=self._copies @ swept / 2,
            wave_sets=len(partition.half_planes) + requirements.initial_wave_sets,
            trapped_sets=requirements.initial_wave_sets + int(partition.reduces_gates),
            channels=self.channels(),
            digits=np.log10(window.peak),
            unreduced=partition.unreduced,
            reduced=len(partition.of_orbital) - partition.unreduced,
            sources=len(np.union1d(partition.boundary, partition.sources)),
            surfaces_apart=surfaces[is_apart].sum(),
            surfaces_at_rest=surfaces[~is_apart].sum(),
        )


def plan_window(problem: Problem, horizon: float, refine: float, at_least: float) -> WindowPlan:
    """Plan a model that holds until `horizon`. `refine` and `at_least` are those of `WindowBasis`."""
    region, unit, live = problem.region, problem.system.energy_unit, problem.live_terms.sum()
    if live > costs.window.MOST_LIVE_TERMS:
        raise InputError(
            f"The window takes a mean field or feedback on at most {costs.window.MOST_LIVE_TERMS} terms, "
            f"not on {live}. Limit it to a few sites, or use the closed basis."
        )
    requirements, resolvent = requirements_of(problem), Resolvent(region, problem.ports)
    arms, bounds = arms_of(problem, resolvent), resolvent.bounds()
    tol = problem.tol / refine
    allowed = ALLOWED_SIGNAL * tol * unit

    pieces = surveyed(region, problem.until(horizon).forecast, 0.0, horizon, tol)
    padding = None if problem.has_live_terms or has_user_function(region) else region.coefficients
    reach = max(*(abs(bound - problem.fermi.mu) for bound in bounds), unit)
    spectrum = drive_spectrum(region, pieces, reach, allowed, tol, padding)
    window = _fitted_window(problem, requirements, spectrum, bounds, horizon, at_least, allowed)

    directions = model_directions(problem, spectrum.directions)
    voltage = max(spectrum.voltage, at_least, allowed)
    swings = directions * [voltage / potential_range(region, direction) for direction in directions.T]
    duration = spectrum.fourier_amplitudes[0] / (spectrum.signals[0] or 1)  # ∫|U| dt over the largest |U|
    if problem.has_live_terms or at_least:  # the drives are not wholly known, and may last to the end
        duration = max(duration, horizon)
    faint = _FAINT_PHASE * tol / max(duration, _SHORTEST_DRIVE / unit)
    partition = partition_of(problem, requirements, swings, faint)

    wires = {arm.wire.key(): arm.wire for arm in arms}
    momenta = np.linspace(0, 2 * np.pi, _MOMENTA + 1) + _MOMENTUM_OFFSET
    bands = {key: band_energies(wire.cell, wire.hop, momenta) for key, wire in wires.items()}
    plan = WindowPlan(
        requirements,
        pieces,
        spectrum,
        window,
        allowed,
        directions,
        partition,
        _flat_band_error(wires.values(), window, spectrum.voltage),
        arms,
        [bands[arm.wire.key()] for arm in arms],
    )
    allowed /= costs.window.refinement(plan.expected_modes(window))
    window = _fitted_window(problem, requirements, spectrum, bounds, horizon, at_least, allowed)
    return plan._replace(window=window, allowed=allowed)


def _fitted_window(
    problem: Problem,
    requirements: Requirements,
    spectrum: DriveSpectrum,
    bounds: tuple[float, float],
    horizon: float,
    at_least: float,
    allowed: float,
) -> Demand:
    """Return the window that holds every signal above `allowed`, and reaches `at_least` that far from mu.

    `bounds` enclose the spectrum of the undriven H.
    """
    (mu, kT), unit = problem.fermi, problem.system.energy_unit
    low, high = requirements.core(allowed)
    andreev = contact_phases.andreev_reach(problem.region, spectrum.voltage)
    low, high = low - andreev, high + andreev

    least_margin = max(at_least - max(high - mu, mu - low), LEAST_MARGIN / horizon)
    within_margin = least_margin * np.linspace(0, 2, _MARGIN_POINTS)
    thermal = requirements.warmest * np.arange(_THERMAL_POINTS)
    distances = np.unique(np.r_[spectrum.distances, within_margin, thermal])
    known = precisions_for(requirements.signals(spectrum, distances, allowed, horizon, unit), allowed)
    # A width that was asked for stands for a drive that the spectrum does not show.
    assumed = typical_precisions(distances, least_margin, allowed if at_least else np.inf)
    precisions = falling(np.maximum(known, assumed))

    driven_bounds = bounds[0] - spectrum.voltage, bounds[1] + spectrum.voltage
    window = Demand(mu, kT, low, high, distances, precisions, horizon, driven_bounds, unit)
    if problem.meter.cumulative.any():
        return window.magnified(float(np.clip(horizon * unit / _COLLECTING_TIME, 1, _MOST_COLLECTED)))
    return window


def _flat_band_error(wires: Iterable[Wire], window: Demand, voltage: float) -> float:
    """Return the error that is to be feared from a band that is flatter than a parabola at mu, or 0.

    A band E − mu ∝ k^N holds the weight h^(1/N) within h of mu, and the model resolves only a finite h.
    """
    height = window.resolution
    if window.kT >= height:
        return 0.0
    general = [wire for wire in wires if not isinstance(wire, Chain)]
    order = max((order for wire in general for order in wire.flat_orders(window.mu, height)), default=0)
    if order <= 2:
        return 0.0
    unresolved_weight = (height / window.unit) ** (1 / order)
    return _FLAT_BAND_SHARE * min(1, voltage / (_FULL_VOLTAGE * window.unit)) * unresolved_weight
