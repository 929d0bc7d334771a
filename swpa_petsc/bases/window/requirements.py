"""What two kinds of run ask of the window beyond their drives. No other file tells these kinds apart.

The plain run starts from ρ = f(H) and reads only the change of ρ. That change consists of waves which leave
the drives, and those are spanned by shifts in the upper half plane (`OUTGOING`).

**Leads with their own mu or kT** add scattering states to the initial ρ (`imbalance.py`), which come in from
the leads for the whole run. The core of the window must cover the energies at which the leads differ. Each
lead needs modes of its own, for `INCOMING` waves too, and they must last twice as long.

**Correlations in time** read ψ itself (`Problem.all_energies`). A bias turns the phase of ψ at all energies,
however slow it is, so the window must cover the whole band. The watched orbitals are then sources too, of
waves in both directions.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ... import costs
from ...leads.fermi import Fermi
from ...numerics.arrays import Array
from ...stationary.resolvent import Resolvent, lead_occupations
from ..problem import Problem
from .demand import Demand, bell, broadened
from .imbalance import excess_waves
from .lattice import Lattice
from .spectrum import DriveSpectrum

# The signs of Im z, for shifts that span the waves which leave the sources, and those which reach them.
OUTGOING, INCOMING = 1, -1

_STEADY_MARGIN = 50.0  # in 1/horizon: the least margin around the energies at which the leads differ
_THERMAL_SAFETY = 10.0  # the core ends where the Fermi functions' difference is that far below the allowed


class Requirements(NamedTuple):
    """What each step of building the model must provide, in the terms of that step."""

    # Of the window.
    fermi: Fermi  # the run's own mu and kT
    occupations: list[Fermi]  # those of each lead
    is_band_limited: bool  # whether all that is read holds only the frequencies of the drives' window
    whole_band_cause: str  # if it is not: the reason and the way out, for the user

    # Of the partition and the Krylov space.
    separates_leads: bool  # whether each lead is a part of its own, even without a bias
    may_reduce_gates: bool  # whether the waves that reach the watched orbitals may stand for a gated part
    further_sources: Array  # orbitals of the region
    sampled_half_planes: tuple[int, ...]  # if not empty, these replace those that the partition would take
    probed_share: float  # of the leads' open channels, that carry waves from the sources of a large part

    # Of the leads' levels, the truncation and the initial state.
    lead_horizons: int  # the leads' levels must last that many times the horizon
    initial_wave_sets: int  # sets of waves across the window, that the initial ρ holds besides f(H)
    exact_pairs: Array  # a mask of the meter's pairs on which the exact ρ at rest is needed

    # Of the estimate.
    motion_factor: float  # on the time that the steps and their output take

    @property
    def warmest(self) -> float:
        """The highest kT, of the run or of a lead."""
        return max(fermi.kT for fermi in [self.fermi, *self.occupations])

    @property
    def _imbalance(self) -> float:
        """The largest difference between a lead's mu and kT and the run's, as one energy."""
        mu, kT = self.fermi
        return max((abs(lead.mu - mu) + abs(lead.kT - kT) for lead in self.occupations), default=0.0)

    def core(self, allowed: float) -> tuple[float, float]:
        """Return the ends of an interval that holds every mu, and all energies at which the leads differ."""
        mus = [fermi.mu for fermi in [self.fermi, *self.occupations]]
        thermal = self.warmest * np.log(1 + _THERMAL_SAFETY * self._imbalance / allowed)
        return min(mus) - thermal, max(mus) + thermal

    def signals(
        self, spectrum: DriveSpectrum, distances: Array, allowed: float, horizon: float, unit: float
    ) -> Array:
        """Return the signal that the model must hold at each distance from the core."""
        driven = spectrum.signals if self.is_band_limited else np.full_like(spectrum.signals, unit)
        signals = broadened(spectrum.distances, driven, distances, self.warmest)
        if not self._imbalance:
            return signals
        # A current that flows from the start must stay steady, which takes as much as a bias of that size.
        steady = allowed * (1 + self._imbalance / allowed) ** bell(distances * horizon / _STEADY_MARGIN)
        return np.maximum(signals, broadened(distances, steady, distances, self.warmest))

    def for_leads(self, window: Demand) -> Demand:
        """Return the window that the leads' levels must hold."""
        lasting = self._lasting(window)
        return lasting._replace(horizon=self.lead_horizons * lasting.horizon)

    def for_truncation(self, window: Demand, half_planes: tuple[int, ...]) -> tuple[Demand, tuple[int, ...]]:
        """Return the window and the half planes of the waves that the truncation must keep."""
        return self._lasting(window), (OUTGOING, INCOMING) if self.initial_wave_sets else half_planes

    def _lasting(self, window: Demand) -> Demand:
        """Return the window with time for the initial waves, which `filling.py` sends through a filter."""
        return window.with_filter_delay() if self.initial_wave_sets else window

    def initial_waves(
        self, problem: Problem, resolvent: Resolvent, lattice: Lattice, window: Demand
    ) -> Iterator[tuple[Array, Array]]:
        """Yield blocks ψ (lattice, waves) and signs w, such that the initial ρ is f(H) + Σ w ψ ψ†."""
        if self.initial_wave_sets:
            yield from excess_waves(problem, resolvent, lattice, self.occupations, window)


def requirements_of(problem: Problem) -> Requirements:
    """Return the requirements of the plain run, changed by whatever else this problem needs."""
    requirements = Requirements(
        problem.fermi,
        lead_occupations(problem.system, problem.fermi),
        is_band_limited=True,
        whole_band_cause="",
        separates_leads=False,
        may_reduce_gates=True,
        further_sources=np.empty(0, int),
        sampled_half_planes=(),
        probed_share=costs.window.PROBED_SHARE,
        lead_horizons=1,
        initial_wave_sets=0,
        # In equilibrium no current flows into a lead, unless it is a supercurrent.
        exact_pairs=~problem.meter.only_flows | (problem.system.charge is not None),
        motion_factor=1.0,
    )
    if any(lead != problem.fermi for lead in requirements.occupations):
        requirements = requirements._replace(
            separates_leads=True,
            may_reduce_gates=False,
            probed_share=1.0,
            lead_horizons=2,
            initial_wave_sets=1,
            exact_pairs=np.ones_like(requirements.exact_pairs),
        )
    if problem.all_energies:
        requirements = requirements._replace(
            is_band_limited=False,
            whole_band_cause="correlations in time take the whole band. Shorten the run",
            further_sources=problem.watched,
            sampled_half_planes=(OUTGOING, INCOMING),
            lead_horizons=2,
            motion_factor=costs.window.WHOLE_BAND_MOTION,
        )
    return requirements
