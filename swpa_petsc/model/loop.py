"""All the couplings of a run as one set of equations, and their place among the region's coefficients."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, RunError
from ..numerics.arrays import Array
from .feedback import Coupling, Equations, Rule
from .observables import Observable, Operator
from .region import Region
from .system import System
from .units import POWER
from .waveforms import Step

_ENERGY_LIMIT = 100  # times the largest energy of a lead; steps shrink in proportion, so a run stalls beyond
_GROWTH_LIMIT = 1e12  # times a variable's scale or start
_OUTGROWN = 1e3  # times a scale that was only guessed: a variable of that size gets a larger one


class Runaway(RunError):
    """A variable, bias or drive has grown without bound, or changes faster than any step."""


class _Placed(NamedTuple):
    """A rule, with the parts of the whole loop's arrays that it reads and writes."""

    rule: Rule
    state: slice
    measured: slice
    target: slice


def as_equations(feedback: Any, system: System) -> list[Equations]:
    given = [] if feedback is None else list(feedback) if isinstance(feedback, (list, tuple)) else [feedback]
    for part in given:
        if not isinstance(part, Coupling):
            raise InputError(
                f"feedback must be a Feedback, a ready-made one or a list of them, not {part!r}."
            )
    return [part.equations(system) for part in given]


def reading_scales(observables: Sequence[Observable], system: System) -> Array:
    """The natural size of each observable; for a cumulative one, that of its rate."""

    def scale(observable: Observable) -> float:
        if isinstance(observable, Operator):  # its matrix may be an energy, or anything else
            return max((abs(term.weight) for term in observable.terms(system)), default=0.0) or 1.0
        is_number = observable.unit == "1" and not observable.cumulative
        return 1.0 if is_number else system.energy_unit ** (1 + (observable.unit == POWER))

    return np.array([scale(observable) for observable in observables])


class Loop:
    """Gives the *settings*, which are the biases of `leads` and then the coefficients of the fed-back drives.

    `system` is the user's with those drives added, all at 0, and with a bias on each of the `leads`.
    """

    def __init__(self, system: System, parts: Sequence[Equations]) -> None:
        self.watch = [observable for part in parts for observable in part.watch]
        self.relative = np.array([part.relative for part in parts for _ in part.watch], bool)
        variables = [variable for part in parts for variable in part.variables]
        self.start = np.array([variable.start for variable in variables], float)
        self.scales = np.array([variable.scale for variable in variables], float)
        self._largest_scales = np.maximum(self.scales, [variable.largest_scale for variable in variables])
        self.energy_unit, self.opaque = system.energy_unit, any(part.opaque for part in parts)
        times = [1 / self.energy_unit if observable.cumulative else 1 for observable in self.watch]
        self.measured_scales = reading_scales(self.watch, system) * times
        self.units = [variable.unit for variable in variables]
        names = [variable.label or f"feedback_{k}" for k, variable in enumerate(variables)]
        self.labels = [f"{name}_{k}" if names.count(name) > 1 else name for k, name in enumerate(names)]
        self.kinks = np.unique([kink for part in parts for kink in part.kinks])
        self.leads = sorted({lead for part in parts for lead, _ in part.biases})
        self._bounds = _GROWTH_LIMIT * np.maximum(self._largest_scales, np.abs(self.start))
        self._own_drives = len(system.drives)
        self.static_terms = [part.static for part in parts if part.static is not None]  # of the device
        self.system = _with_fed_terms(system, parts, self.leads)
        self.system.device = sum(self.static_terms, system.device)
        self._place(parts, _ENERGY_LIMIT * _largest_energy(system))

    def _place(self, parts: Sequence[Equations], default_limit: float) -> None:
        self._rates: list[_Placed] = []
        self._setters: list[_Placed] = []
        limits, strengths = np.zeros(len(self.leads)).tolist(), np.ones(len(self.leads)).tolist()
        state = measured = slice(0, 0)
        for part in parts:
            state = slice(state.stop, state.stop + len(part.variables))
            measured = slice(measured.stop, measured.stop + len(part.watch))
            limit = part.limit or default_limit
            if part.rate:
                self._rates.append(_Placed(part.rate, state, measured, state))
            for lead, rule in part.biases:
                k = self.leads.index(lead)
                limits[k] = max(limits[k], limit)
                self._setters.append(_Placed(rule, state, measured, slice(k, k + 1)))
            for drive, rule in part.drives:
                target = slice(len(limits), len(limits) + drive.size)
                self._setters.append(_Placed(rule, state, measured, target))
                entries, largest = drive.entries(), np.zeros(drive.size)
                np.maximum.at(largest, entries.terms, np.abs(entries.values))
                limits += [limit] * drive.size
                strengths += np.where(largest > 0, largest, min(self.energy_unit, 1)).tolist()
        self._limits, self.strengths = np.array(limits), np.array(strengths)  # the energy of a setting of 1
        self.size = len(limits)

    def rescale(self, sizes: Array) -> bool:
        """Raise the guessed scales of the variables that reach far larger `sizes`. Tells if any was."""
        outgrown = (sizes > _OUTGROWN * self.scales) & (self.scales < self._largest_scales)
        self.scales = np.where(outgrown, np.minimum(sizes, self._largest_scales), self.scales)
        return bool(outgrown.any())

    def settings(self, time: float, state: Array, measured: Array) -> Array:
        if np.count_nonzero(np.abs(state) <= self._bounds) < len(state):
            k = int(np.argmin(np.abs(state) <= self._bounds))
            raise Runaway(
                f"The function for {self.rate_name(k)} runs away: at t = {time:g} "
                f"it has driven {self.labels[k]} to {state[k]:.3g}."
            )
        values = _evaluate(self._setters, self.size, time, state, measured)
        if np.count_nonzero(excess := np.abs(values) * self.strengths > self._limits):
            k = int(excess.argmax())
            rates = " and ".join(placed.rule.name for placed in self._rates)
            raise Runaway(
                f"The function for {self.setter_name(k)} runs away: at t = {time:g} it passes the energy "
                f"{self._limits[k]:.3g}. Check the signs{f' in {rates}' * bool(rates)}, or raise limit."
            )
        return values

    def rates(self, time: float, state: Array, measured: Array) -> Array:
        return _evaluate(self._rates, len(state), time, state, measured)

    def both(self, times: Array, states: Array, measured: Array) -> tuple[Array, Array]:
        """`rates` and `settings` at many times, faster."""
        rates, settings = np.zeros(states.shape), np.zeros((len(times), self.size))
        for values, rules in ((rates, self._rates), (settings, self._setters)):
            for rule, state, watched, target in rules:
                values[:, target] += rule.at(times.tolist(), states[:, state], measured[:, watched])
        tame = (np.abs(states) <= self._bounds).all(axis=1)
        for k in np.flatnonzero(~tame | (np.abs(settings) * self.strengths > self._limits).any(axis=1))[:1]:
            self.settings(times[k], states[k], measured[k])  # raises
        return rates, settings

    def rate_name(self, variable: int) -> str:
        return _name(self._rates, variable)

    def setter_name(self, setting: int) -> str:
        return _name(self._setters, setting)

    def wiring(self, region: Region) -> "Wiring":
        first = len(region.cells) + self._own_drives
        drives = region.drive_terms()[first : len(region.cells) + len(self.system.drives)]
        return Wiring(region, self.leads, [k for terms in drives for k in range(terms.start, terms.stop)])

    def fed(self, region: Region) -> Array:
        """A mask of the region's coefficients that the loop changes."""
        return self.wiring(region).fed


class Wiring:
    """Adds a loop's settings to the coefficients that are known beforehand."""

    def __init__(self, region: Region, leads: Sequence[int], drive_terms: Sequence[int]) -> None:
        self._turning = [k for k, lead in enumerate(leads) if lead in region.phases]
        self._cosines = np.array([region.phase_terms[leads[k]].start for k in self._turning], int)
        terms = np.array([*leads, *drive_terms], int)
        self._sources = np.delete(np.arange(len(terms)), self._turning)
        self.direct = terms[self._sources]  # the coefficients that follow the settings at once
        self.fed = np.isin(np.arange(region.driven), np.r_[self.direct, self._cosines, self._cosines + 1])
        self.contacts = np.zeros(region.driven, bool)  # the coefficients of all phases, fed back or not
        for pair in region.phase_terms.values():
            self.contacts[pair] = True

    def directions(self, coefficients: Array) -> tuple[Array, Array]:
        """How each setting changes the `coefficients`, and a mask of those for which their phase does so."""
        turning = np.isin(np.arange(len(self._sources) + len(self._turning)), self._turning)
        directions = np.zeros((len(turning), len(coefficients)))
        directions[self._sources, self.direct] = 1
        directions[self._turning, self._cosines] = -coefficients[self._cosines + 1]
        directions[self._turning, self._cosines + 1] = 1 + coefficients[self._cosines]
        return directions, turning

    def apply(self, known: Array, settings: Array, phases: Array) -> Array:
        """The coefficients, along the last axis. `phases` are ∫₀ᵗ of the settings that are biases."""
        coefficients = known.copy()
        terms = coefficients.T
        terms[self.direct] += settings.T[self._sources]
        for k, cosine in zip(self._turning, self._cosines.tolist()):  # a contact has cos φ − 1 and sin φ
            factor = (1 + terms[cosine] + 1j * terms[cosine + 1]) * np.exp(1j * phases.T[k])
            terms[cosine], terms[cosine + 1] = factor.real - 1, factor.imag
        return coefficients


def _evaluate(rules: Sequence[_Placed], size: int, time: float, state: Array, measured: Array) -> Array:
    values = np.zeros(size)
    for placed in rules:
        values[placed.target] += placed.rule(time, state[placed.state], measured[placed.measured])
    return values


def _name(rules: Sequence[_Placed], index: int) -> str:
    return next(placed.rule.name for placed in rules if placed.target.start <= index < placed.target.stop)


def _largest_energy(system: System) -> float:
    """A bound on the leads' energies, or without leads on the device's."""
    blocks = [abs(lead.cell) + abs(lead.hop) + abs(lead.hop.T) for lead in system.leads]
    return max(float(block.sum(axis=1).max()) for block in blocks or [abs(system.device)]) or 1.0


def _with_fed_terms(system: System, parts: Sequence[Equations], leads: Sequence[int]) -> System:
    fed = copy.copy(system)
    fed.drives = [*system.drives, *(drive for part in parts for drive, _ in part.drives)]
    fed.leads = [copy.copy(lead) for lead in system.leads]
    for k in leads:
        fed.leads[k].bias = system.leads[k].bias or Step(0.0)
    return fed
