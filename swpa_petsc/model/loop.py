"""The feedback loop of a run: all its couplings as one set of equations.

The loop's `state` and `measured` are those of the couplings, one after the other. Its outputs are the rates
of the variables and the *settings*: first the fed-back biases, by rising lead, and then the coefficients of
the fed-back drives. `Wiring` adds the settings to the coefficients of the region's Hamiltonian.
"""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, RunError
from ..numerics.arrays import Array
from .feedback import CheckedFunction, Coupling, Equations
from .observable import Observable
from .observables import Operator
from .region import Region
from .system import System
from .units import POWER
from .waveforms import Step

_ENERGY_LIMIT = 100  # times the largest energy of a lead; steps shrink in proportion, so a run stalls beyond
_GROWTH_LIMIT = 1e12  # times a variable's scale or start: it has run away, long before it overflows
_OUTGROWN = 1e3  # times a scale that was only guessed: a variable of that size gets a larger one


class Runaway(RunError):
    """A variable, bias or drive has grown without bound, or changes faster than any step."""


class _Placed(NamedTuple):
    """A function, with the parts of the whole loop's arrays that it reads and writes."""

    function: CheckedFunction
    state: slice
    measured: slice
    target: slice


def as_equations(feedback: Any, system: System) -> list[Equations]:
    """Return the equations of what the user gave as `feedback`: None, one coupling or a list of them."""
    if feedback is None:
        return []
    given = feedback if isinstance(feedback, (list, tuple)) else [feedback]
    for part in given:
        if not isinstance(part, Coupling):
            raise InputError(
                f"feedback must be a Feedback, a ready-made one or a list of them, not {part!r}."
            )
    return [part.equations(system) for part in given]


def reading_scales(observables: Sequence[Observable], system: System) -> Array:
    """Return the natural size of each observable; for a cumulative one, that of its rate."""

    def scale(observable: Observable) -> float:
        if isinstance(observable, Operator):  # its matrix may be an energy, or anything else
            return max((abs(term.weight) for term in observable.terms(system)), default=0.0) or 1.0
        if observable.unit == "1" and not observable.cumulative:
            return 1.0
        return system.energy_unit**2 if observable.unit == POWER else system.energy_unit

    return np.array([scale(observable) for observable in observables])


class Loop:
    """The equations of the couplings `parts` on a system.

    Attributes
    ----------
    system
        The user's system with the fed-back drives added, all at 0, and with a bias on each of the `leads`.
        Its device includes the `static_terms` of the couplings.
    watch, relative, measured_scales
        The watched observables; a mask of those that count from t = 0; and their natural sizes.
    start, scales, labels, units
        For each variable: its value at t = 0, the size against which its error is measured, and its column.
    leads, size, strengths
        The leads with a fed-back bias; the number of settings; and the energy of a value of 1 in each.
    kinks, opaque
        The known times that no step may cross, and whether a user's function may hide further ones.
    """

    def __init__(self, system: System, parts: Sequence[Equations]) -> None:
        self.energy_unit = system.energy_unit
        self.kinks = np.unique([kink for part in parts for kink in part.kinks])
        self.opaque = any(part.opaque for part in parts)

        self.watch = [observable for part in parts for observable in part.watch]
        self.relative = np.array([part.relative for part in parts for _ in part.watch], bool)
        durations = [1 / self.energy_unit if observable.cumulative else 1 for observable in self.watch]
        self.measured_scales = reading_scales(self.watch, system) * durations

        variables = [variable for part in parts for variable in part.variables]
        self.start = np.array([variable.start for variable in variables], float)
        self.scales = np.array([variable.scale for variable in variables], float)
        self._largest_scales = np.maximum(self.scales, [variable.largest_scale for variable in variables])
        self._bounds = _GROWTH_LIMIT * np.maximum(self._largest_scales, np.abs(self.start))
        self.units = [variable.unit for variable in variables]
        names = [variable.label or f"feedback_{k}" for k, variable in enumerate(variables)]
        self.labels = [f"{name}_{k}" if names.count(name) > 1 else name for k, name in enumerate(names)]

        self.leads = sorted({lead for part in parts for lead, _ in part.biases})
        self.static_terms = [part.static for part in parts if part.static is not None]
        self._given_drives = len(system.drives)
        self.system = self._with_fed_terms(system, parts)
        self._place(parts, _ENERGY_LIMIT * _largest_energy(system))

    def _with_fed_terms(self, system: System, parts: Sequence[Equations]) -> System:
        """Return the loop's `system`. It is a shallow copy, so that a subclass keeps its site names."""
        fed = copy.copy(system)
        fed.device = sum(self.static_terms, system.device)
        fed.drives = [*system.drives, *(drive for part in parts for drive, _ in part.drives)]
        fed.leads = [copy.copy(lead) for lead in system.leads]
        for k in self.leads:
            fed.leads[k].bias = system.leads[k].bias or Step(0.0)
        return fed

    def _place(self, parts: Sequence[Equations], default_limit: float) -> None:
        """Give each function its place in the loop's arrays, and each setting its strength and limit."""
        self._rates: list[_Placed] = []
        self._setters: list[_Placed] = []
        limits = [0.0] * len(self.leads)
        strengths = [1.0] * len(self.leads)
        state = measured = slice(0, 0)
        for part in parts:
            state = slice(state.stop, state.stop + len(part.variables))
            measured = slice(measured.stop, measured.stop + len(part.watch))
            limit = part.limit or default_limit
            if part.rate:
                self._rates.append(_Placed(part.rate, state, measured, state))
            for lead, function in part.biases:
                k = self.leads.index(lead)
                limits[k] = max(limits[k], limit)
                self._setters.append(_Placed(function, state, measured, slice(k, k + 1)))
            for drive, function in part.drives:
                target = slice(len(limits), len(limits) + drive.size)
                self._setters.append(_Placed(function, state, measured, target))
                entries, largest = drive.entries(), np.zeros(drive.size)
                np.maximum.at(largest, entries.terms, np.abs(entries.values))
                limits += [limit] * drive.size
                strengths += np.where(largest > 0, largest, min(self.energy_unit, 1)).tolist()
        self._limits = np.array(limits)
        self.strengths = np.array(strengths)
        self.size = len(limits)

    def rescale(self, sizes: Array) -> bool:
        """Raise the guessed scales of the variables that reach far larger `sizes`. Return if any did."""
        outgrown = (sizes > _OUTGROWN * self.scales) & (self.scales < self._largest_scales)
        self.scales = np.where(outgrown, np.minimum(sizes, self._largest_scales), self.scales)
        return bool(outgrown.any())

    def settings(self, time: float, state: Array, measured: Array) -> Array:
        """Return the settings. Raises `Runaway` if a variable or a setting has passed its limit."""
        if np.count_nonzero(np.abs(state) <= self._bounds) < len(state):
            k = int(np.argmin(np.abs(state) <= self._bounds))
            raise Runaway(
                f"The function for {self.rate_name(k)} runs away: at t = {time:g} "
                f"it has driven {self.labels[k]} to {state[k]:.3g}."
            )
        values = _evaluate(self._setters, self.size, time, state, measured)
        if np.count_nonzero(excess := np.abs(values) * self.strengths > self._limits):
            k = int(excess.argmax())
            rates = " and ".join(placed.function.name for placed in self._rates)
            where = f" in {rates}" if rates else ""
            raise Runaway(
                f"The function for {self.setter_name(k)} runs away: at t = {time:g} it passes the energy "
                f"{self._limits[k]:.3g}. Check the signs{where}, or raise limit."
            )
        return values

    def rates(self, time: float, state: Array, measured: Array) -> Array:
        """Return the time derivatives of the variables."""
        return _evaluate(self._rates, len(state), time, state, measured)

    def rates_and_settings(self, times: Array, states: Array, measured: Array) -> tuple[Array, Array]:
        """Return `rates` and `settings` at many times, along the first axis, faster than one by one."""
        rates, settings = np.zeros(states.shape), np.zeros((len(times), self.size))
        for values, functions in ((rates, self._rates), (settings, self._setters)):
            for function, state, watched, target in functions:
                values[:, target] += function.at(times.tolist(), states[:, state], measured[:, watched])
        too_large = np.hstack(
            [~(np.abs(states) <= self._bounds), np.abs(settings) * self.strengths > self._limits]
        )
        if too_large.any():
            k = too_large.any(axis=1).argmax()
            self.settings(times[k], states[k], measured[k])  # raises the error that says which
        return rates, settings

    def rate_name(self, variable: int) -> str:
        """Return what errors call the function that gives the rate of this variable."""
        return _name(self._rates, variable)

    def setter_name(self, setting: int) -> str:
        """Return what errors call the function that gives this setting."""
        return _name(self._setters, setting)

    def wiring(self, region: Region) -> "Wiring":
        """Return the places of the settings among the coefficients of a region of the loop's `system`."""
        first = len(region.cells) + self._given_drives
        drives = region.drive_terms()[first : len(region.cells) + len(self.system.drives)]
        return Wiring(region, self.leads, [k for terms in drives for k in range(terms.start, terms.stop)])

    def fed(self, region: Region) -> Array:
        """Return a mask of the region's coefficients that the loop changes."""
        return self.wiring(region).fed


class Wiring:
    """Adds a loop's settings to the coefficients of H that are known beforehand.

    Most settings are simply added to one coefficient each, whose numbers are in `direct`. The bias U of a
    superconducting lead instead turns its contact by the phase φ = ∫U dt, which has the two coefficients
    cos φ − 1 and sin φ. `fed` is a mask of all coefficients that change, and `contacts` one of all that
    belong to such a phase, fed back or not.
    """

    def __init__(self, region: Region, leads: Sequence[int], drive_terms: Sequence[int]) -> None:
        terms = np.array([*leads, *drive_terms], int)
        self._phase_settings = [k for k, lead in enumerate(leads) if lead in region.phases]
        self._cosines = np.array([region.phase_terms[leads[k]].start for k in self._phase_settings], int)
        self._direct_settings = np.delete(np.arange(len(terms)), self._phase_settings)
        self.direct = terms[self._direct_settings]
        self.fed = np.isin(np.arange(region.driven), np.r_[self.direct, self._cosines, self._cosines + 1])
        self.contacts = np.zeros(region.driven, bool)
        for pair in region.phase_terms.values():
            self.contacts[pair] = True

    def directions(self, coefficients: Array) -> tuple[Array, Array]:
        """Return ∂coefficients/∂setting (settings, coefficients), and a mask of some settings.

        The mask marks the biases that turn a phase. For them the derivative is taken by that phase.
        """
        is_phase = np.isin(np.arange(len(self.direct) + len(self._cosines)), self._phase_settings)
        directions = np.zeros((len(is_phase), len(coefficients)))
        directions[self._direct_settings, self.direct] = 1
        directions[self._phase_settings, self._cosines] = -coefficients[self._cosines + 1]
        directions[self._phase_settings, self._cosines + 1] = 1 + coefficients[self._cosines]
        return directions, is_phase

    def apply(self, known: Array, settings: Array, phases: Array) -> Array:
        """Return the coefficients with the feedback, along the last axis. `phases` are ∫₀ᵗ of its biases."""
        coefficients = known.copy()
        terms = coefficients.T
        terms[self.direct] += settings.T[self._direct_settings]
        for k, cosine in zip(self._phase_settings, self._cosines.tolist()):
            factor = (1 + terms[cosine] + 1j * terms[cosine + 1]) * np.exp(1j * phases.T[k])
            terms[cosine], terms[cosine + 1] = factor.real - 1, factor.imag
        return coefficients


def _evaluate(functions: Sequence[_Placed], size: int, time: float, state: Array, measured: Array) -> Array:
    """Return an array of this size with each function's values added in their place."""
    values = np.zeros(size)
    for placed in functions:
        values[placed.target] += placed.function(time, state[placed.state], measured[placed.measured])
    return values


def _name(functions: Sequence[_Placed], index: int) -> str:
    """Return the name of the first function that writes to this index."""
    return next(one.function.name for one in functions if one.target.start <= index < one.target.stop)


def _largest_energy(system: System) -> float:
    """Return a bound on the leads' energies, or without leads on the device's."""
    blocks = [abs(lead.cell) + abs(lead.hop) + abs(lead.hop.T) for lead in system.leads]
    return max(float(block.sum(axis=1).max()) for block in blocks or [abs(system.device)]) or 1.0
