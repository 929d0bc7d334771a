"""The classical side of the equations of motion:

    dz/dt = slope(t, z, m),    s = settings(t, z, m).

The *readings* m come from the electrons (`probe.py`). The *settings* s are the fed-back biases and the
coefficients of the fed-back drives. The real vector z has three parts:

1. the user's variables, in units of their scales;
2. the phase ∫U dt of each fed-back bias U;
3. the integral of each cumulative observable.

The last two count from the end of the previous update, so that they stay small and lose no digits.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..bases.modes import Modes
from ..bases.problem import Problem
from ..errors import InputError, RunError
from ..linalg.ranks import on_root, summed, together
from ..model.feedback import NotFinite
from ..model.loop import Loop, Runaway
from ..model.loop_guess import look_ahead
from ..numerics.arrays import Array, Tree
from .probe import Probe

_SUBSTITUTIONS = 4  # after which a setting that changes what it measures is left to a root finder
_CONVERGED = 1e-13  # in energy units: the change of a setting at which it agrees with itself
_NO_ROOT = 1e-10  # in energy units: a root finder that leaves a larger change has found none
_KEPT_CALLS = 200  # some fifteen Runge–Kutta steps, which show the function that chatters
_LARGE_ENTRY = 100  # of z; beyond it errors count relative to the entry, as in `linalg/coupled.py`
# A resumed run's functions may miss the stored values by rounding: of those, or of their natural size.
_RELATIVE_ROUNDING = 1e-9
_ABSOLUTE_ROUNDING = 1e-14


def may_be_overshoot(error: Exception) -> bool:
    """Return whether an error may only mean that a trial step took the variables out of their range."""
    is_arithmetic = isinstance(error.__cause__, (ArithmeticError, ValueError))
    return is_arithmetic or isinstance(error, (NotFinite, Runaway))


class ClassicalAnswer(NamedTuple):
    """The classical side at one time."""

    coefficients: Array  # of all terms of H, with the settings in them
    settings: Array
    slope: Array  # dz/dt


class _Call(NamedTuple):
    """The arguments and the values of the user's functions at one time. Checkpoints keep this order."""

    time: float
    state: Array
    measured: Array
    rates: Array
    settings: Array


class Classical:
    """Evaluates the classical side, and holds its values at the end of the last update.

    Those are the variables `state`, the `settings`, and the whole `phases` and `totals` since t = 0. `size`
    is the length of z. Only rank 0 calls a user's functions, so that all ranks see the same values.
    """

    def __init__(self, problem: Problem, modes: Modes, loop: Loop) -> None:
        self.loop, self.wiring = loop, loop.wiring(problem.region)
        self._world = problem.world
        self._unit = problem.system.energy_unit
        self.setting_sizes = self._unit / loop.strengths  # the settings that stand for one energy unit

        # The run's own cumulative observables are integrated in z too, since a quadrature that is planned
        # beforehand could not know the drive. `reported` has their places among the run's observables.
        self.reported = [k for k, observable in enumerate(problem.measured) if observable.cumulative]
        observables = [*loop.watch, *(problem.measured[k] for k in self.reported)]
        self.probe = Probe(problem, modes, observables)
        self._cumulative = np.flatnonzero([observable.cumulative for observable in observables])
        self._watched_cumulative = self._cumulative[self._cumulative < len(loop.watch)]

        self._variable_part = slice(0, len(loop.start))
        self._phase_part = slice(len(loop.start), len(loop.start) + len(loop.leads))
        self.size = self._phase_part.stop + len(self._cumulative)
        self._integral_part = slice(self._phase_part.stop, self.size)

        self.state = loop.start.copy()
        self.settings = np.zeros(loop.size)
        self.phases = np.zeros(len(loop.leads))
        self.totals = np.zeros(len(self._cumulative))
        self.origin: Array | None = None  # what is subtracted from the watched readings; None until t = 0
        self._latest_settings = self.settings  # from which the next self-consistent ones are sought
        self._calls: deque[_Call] = deque(maxlen=_KEPT_CALLS)
        self._accepted_call: _Call | None = None  # the last one of the previous update
        self._kinks: dict[tuple[float, float], Array] = {}  # of the latest span

    def set_origin(self, rho: Array) -> None:
        """Note the readings at t = 0, from which a mean field counts. `rho` is on the probe's pairs."""
        readings = self.probe.read(rho, np.zeros(len(self.wiring.fed)))
        self.origin = np.where(self.loop.relative, readings[: len(self.loop.watch)], 0.0)

    def vector(self) -> Array:
        """Return z at the start of the next update."""
        return np.r_[self.state / self.loop.scales, np.zeros(self.size - len(self.state))]

    def variables(self, vectors: Array) -> Array:
        """Return the variables in the user's units, from z along the last axis."""
        return vectors[..., self._variable_part] * self.loop.scales

    def turned(self, vectors: Array) -> Array:
        """Return a view of the phases in z: ∫U dt of each fed-back bias since the update began."""
        return vectors[..., self._phase_part]

    def reported_integrals(self, vectors: Array) -> Array:
        """Return the values of the `reported` observables, from z along the last axis."""
        return self._integrals(vectors)[..., len(self._watched_cumulative) :]

    def _integrals(self, vectors: Array) -> Array:
        """Return all integrals since t = 0. Those that the loop watches come first."""
        return self.totals + vectors[..., self._integral_part]

    def coefficients(self, known: Array, vectors: Array, settings: Array) -> Array:
        """Return the coefficients of H along the last axis: the `known` ones with the settings added."""
        return self.wiring.apply(known, settings, self.phases + self.turned(vectors))

    def error_scales(self, vector: Array) -> Array:
        """Return the sizes against which errors are measured: those of z, and then of the settings."""
        return np.r_[np.maximum(np.abs(vector) / _LARGE_ENTRY, 1), self.setting_sizes]

    def accept(self, vector: Array, settings: Array) -> None:
        """Take z and the settings at the end of an update as the start of the next."""
        self.state, self.settings = self.variables(vector), settings
        self.totals = self._integrals(vector)
        self.phases = np.remainder(self.phases + self.turned(vector) + np.pi, 2 * np.pi) - np.pi
        self._accepted_call = self._calls[-1] if self._calls else None

    def kinks(self, start: float, end: float) -> Array:
        """Return the times within a span that no step may cross. All ranks must call this.

        A user's own functions are surveyed for them. That may raise the variables' scales, and so change z.
        """
        loop = self.loop
        if not loop.opaque:
            return loop.kinks

        def survey() -> tuple[Array, Array]:
            measured = self._accepted_call.measured if self._accepted_call else np.zeros(len(loop.watch))
            return look_ahead(loop, start, end, self.state, measured), loop.scales

        if (start, end) not in self._kinks:
            kinks, loop.scales = on_root(self._world, survey)
            self._kinks = {(start, end): kinks}
        return self._kinks[start, end]

    def answer(self, time: float, vector: Array, rho: Array, known: Array) -> ClassicalAnswer:
        """Return the classical side from rank 0's z, ρ on the probe's pairs, and the `known` coefficients.

        All ranks get the answer, or its error.
        """
        if self._world.size == 1:
            return self._consistent_answer(time, vector, rho, known)
        # This runs in every stage, so it is one message. Its last entry is 1 if all went well.
        edges = [len(known), len(known) + self.loop.size]
        message, failure = np.zeros(edges[-1] + self.size + 1), None
        if self._world.rank == 0:
            try:
                message = np.concatenate([*self._consistent_answer(time, vector, rho, known), [1.0]])
            except (InputError, RunError) as error:
                failure = error
        if not summed(self._world, message)[-1]:
            with together(self._world):
                if failure:
                    raise failure
        return ClassicalAnswer(*np.split(message[:-1], edges))

    def _consistent_answer(self, time: float, vector: Array, rho: Array, known: Array) -> ClassicalAnswer:
        """Return the classical side on this rank.

        A setting may be a factor in a reading, as a hopping is in the current through it. Then the settings
        are sought that reproduce themselves: by substitution, and if that is slow by a root finder.
        """

        def evaluate(settings: Array) -> tuple[Array, Array]:
            coefficients = self.coefficients(known, vector, settings) if self.probe.driven else known
            return self._evaluate(time, vector, self.probe.read(rho, coefficients))

        settings, slope = evaluate(self._latest_settings)
        sizes = self.setting_sizes
        if self.probe.driven and len(self.wiring.direct):
            for _ in range(_SUBSTITUTIONS):
                before = settings
                settings, slope = evaluate(before)
                if np.abs((settings - before) / sizes).max() <= _CONVERGED:
                    break
            else:
                from scipy.optimize import root

                # In energy units, since the root finder's first differences have a fixed size.
                guess = self._latest_settings / sizes
                before = sizes * root(lambda x: evaluate(x * sizes)[0] / sizes - x, guess, tol=_CONVERGED).x
                settings, slope = evaluate(before)
                if np.abs((settings - before) / sizes).max() > _NO_ROOT:
                    name = self.loop.setter_name(int(np.abs(before - settings).argmax()))
                    raise Runaway(
                        f"The function for {name} changes what it measures, "
                        f"and at t = {time:g} no value agrees with that."
                    )
        self._latest_settings = settings
        return ClassicalAnswer(self.coefficients(known, vector, settings), settings, slope)

    def _measured(self, vectors: Array, readings: Array) -> Array:
        """Return what the user's functions get as `measured`, along the last axis."""
        measured = readings[..., : len(self.loop.watch)] - self.origin
        if count := len(self._watched_cumulative):
            measured[..., self._watched_cumulative] = self._integrals(vectors)[..., :count]
        return measured

    def _slope(self, rates: Array, settings: Array, readings: Array) -> Array:
        """Return dz/dt along the last axis. The biases come first among the settings."""
        parts = [rates / self.loop.scales, settings[..., : len(self.phases)], readings[..., self._cumulative]]
        return np.concatenate(parts, axis=-1)

    def _evaluate(self, time: float, vector: Array, readings: Array) -> tuple[Array, Array]:
        """Return the settings and dz/dt at one time."""
        state, measured = self.variables(vector), self._measured(vector, readings)
        settings = self.loop.settings(time, state, measured)
        rates = self.loop.rates(time, state, measured)
        self._calls.append(_Call(time, state, measured, rates, settings))
        return settings, self._slope(rates, settings, readings)

    def evaluate_at(self, times: Array, vectors: Array, readings: Array) -> Array:
        """Return for each of many times a row of dz/dt and then the settings. Only rank 0 may call this."""
        states, measured = self.variables(vectors), self._measured(vectors, readings)
        try:
            rates, settings = self.loop.rates_and_settings(times, states, measured)
        except (InputError, RunError):
            for arguments in zip(times.tolist(), vectors, readings):  # raises the earliest failure
                self._evaluate(*arguments)
            raise
        self._calls.extend(_Call(times[k], states[k], measured[k], rates[k], settings[k]) for k in (0, -1))
        return np.hstack([self._slope(rates, settings, readings), settings])

    @property
    def last_answered(self) -> float:
        """On rank 0, the time of the last call that the user's functions have answered."""
        return float(self._calls[-1].time) if self._calls else 0.0

    def stall_error(self) -> Runaway:
        """Return, on rank 0, the error for steps that stall. It blames the function that has varied most."""
        loop, count = self.loop, len(self.state)
        values = [np.r_[call.rates / loop.scales, call.settings * loop.strengths] for call in self._calls]
        k = int(np.ptp(values, axis=0).argmax())
        name = loop.rate_name(k) if k < count else loop.setter_name(k - count)
        return Runaway(
            f"The function for {name} runs away or changes faster than a step, "
            f"at t = {self.last_answered:g}. "
            "Smooth a switch that chatters, and take a very fast variable as following at once."
        )

    def stored(self) -> Tree:
        """Return what a checkpoint keeps. Functions cannot be stored, but one call of them can."""
        return {
            "state": self.state,
            "phases": self.phases,
            "totals": self.totals,
            "origin": self.origin,
            "settings": self.settings,
            "call": list(self._accepted_call) if self._accepted_call else None,
        }

    def restore(self, stored: Tree) -> None:
        """Go on from a checkpoint. Rank 0 refuses functions that now answer the stored call differently."""
        self.state, self.settings = stored["state"], stored["settings"]
        self.phases, self.totals = stored["phases"], stored["totals"]
        self.origin = stored["origin"]
        self._accepted_call = call = _Call(*stored["call"]) if stored["call"] else None
        if call and self._world.rank == 0:
            arguments = call.time, call.state, call.measured
            sizes = np.r_[self._unit * self.loop.scales, self.setting_sizes]
            now = np.r_[self.loop.rates(*arguments), self.loop.settings(*arguments)] / sizes
            then = np.r_[call.rates, call.settings] / sizes
            if not np.allclose(now, then, rtol=_RELATIVE_ROUNDING, atol=_ABSOLUTE_ROUNDING):
                raise InputError("Cannot resume: the input has changed, in a function of the feedback.")
