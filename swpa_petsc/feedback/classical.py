"""The classical part of the equations of motion, as one real vector z.

z holds the variables, in units of their scales; the phases ∫U dt of the fed-back biases; and the integrals
of the cumulative observables. Phases and integrals count from the last `settle`, so that they stay small.
"""

from collections import deque
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ..bases.modes import Modes
from ..bases.problem import Problem
from ..errors import InputError, RunError
from ..linalg.coupled import Trouble
from ..linalg.ranks import agreed, on_root
from ..model.feedback import NotFinite
from ..model.loop import Loop, Runaway
from ..model.loop_guess import look_ahead
from ..numerics.arrays import Array, Tree
from .probe import Probe

_SUBSTITUTIONS = 4  # after which a setting that changes what it measures is left to a root finder
_SETTLED = 1e-13  # in energy units: the change of a setting at which it agrees with itself
_ROUNDING = 1e-14  # of their natural sizes, by which a resumed run's functions may differ


def is_mathematical(error: Exception) -> bool:
    """Whether a trial step may have caused the error, by overshooting."""
    return isinstance(error, (NotFinite, Runaway)) or isinstance(
        error.__cause__, (ArithmeticError, ValueError)
    )


class Answer(NamedTuple):
    """The classical side at one time."""

    coefficients: Array  # all of the region's
    settings: Array  # the loop's
    slope: Array  # dz/dt


class Classical:
    """Holds the values at the last `settle`. Only rank 0 calls a user's functions."""

    def __init__(self, problem: Problem, modes: Modes, loop: Loop) -> None:
        self.loop, self.wiring, self._world = loop, loop.wiring(problem.region), problem.world
        self._unit = problem.system.energy_unit
        self._setting_sizes = self._unit / loop.strengths  # that stand for one energy unit
        # Integrals are reported from here too: a quadrature planned beforehand could not know the drive.
        self.reported = [k for k, observable in enumerate(problem.measured) if observable.cumulative]
        observables = [*loop.watch, *(problem.measured[k] for k in self.reported)]
        self.probe = Probe(problem, modes, observables)
        self._integrated = np.flatnonzero([observable.cumulative for observable in observables])
        self._watched = self._integrated[self._integrated < len(loop.watch)]
        first, second, self.size = accumulate([len(loop.start), len(loop.leads), len(self._integrated)])
        self._parts = slice(0, first), slice(first, second), slice(second, self.size)
        self.state, self.phases = loop.start.copy(), np.zeros(len(loop.leads))
        self.totals = np.zeros(len(self._integrated))
        self.origin: Array | None = None  # what is subtracted from `measured`; None until t = 0
        self.settings = np.zeros(loop.size)
        self._trial = self.settings
        self._recent: deque[list[Any]] = deque(maxlen=200)  # time, state, measured, rates, settings
        self._call: list[Any] | None = None  # one of those, from before the last `settle`
        self._kinks: dict[tuple[float, float], Array] = {}  # of the latest span

    def kinks(self, start: float, end: float) -> Array:
        """The times within a span that no step may cross. Collective; it may change the scales of z."""
        loop = self.loop
        if not loop.opaque:
            return loop.kinks

        def look() -> tuple[Array, Array]:
            measured = self._call[2] if self._call else np.zeros(len(loop.watch))
            return look_ahead(loop, start, end, self.state, measured), loop.scales

        if (start, end) not in self._kinks:
            kinks, loop.scales = on_root(self._world, look)
            self._kinks = {(start, end): kinks}
        return self._kinks[start, end]

    def begin(self, rho: Array) -> None:
        """Notes the values at t = 0, from ρ on the probe's pairs."""
        measured = self.probe.read(rho, np.zeros(len(self.wiring.fed)))
        self.origin = measured[: len(self.loop.watch)] * self.loop.relative

    def vector(self) -> Array:
        return np.r_[self.state / self.loop.scales, np.zeros(self.size - len(self.state))]

    def variables(self, vectors: Array) -> Array:
        return vectors[..., self._parts[0]] * self.loop.scales

    def turned(self, vector: Array) -> Array:
        return vector[..., self._parts[1]]

    def integrals(self, vectors: Array) -> Array:
        """Those of the `reported` observables."""
        return (self.totals + vectors[..., self._parts[2]])[..., len(self.totals) - len(self.reported) :]

    def settle(self, vector: Array, settings: Array) -> None:
        self.settings, self._call = settings, self._recent[-1] if self._recent else None
        self.state, self.totals = self.variables(vector), self.totals + vector[self._parts[2]]
        self.phases = np.remainder(self.phases + self.turned(vector) + np.pi, 2 * np.pi) - np.pi

    def answer(self, time: float, vector: Array, rho: Array, known: Array) -> Answer:
        """From rank 0's z, ρ on the probe's pairs, and the coefficients that are `known` beforehand.

        Raises `Trouble` for an error that a trial step may cause by overshooting.
        """
        world, edges = self._world, [len(known), len(known) + self.loop.size]
        message, error = np.ones(edges[-1] + self.size + 1), None
        if world.rank == 0:
            try:
                answer = self._answer(time, vector, rho, known)
                if world.size == 1:
                    return answer
                message = np.concatenate([*answer, [0.0]])
            except (InputError, RunError) as caught:
                error = caught
        world.Bcast(message)
        if not message[-1]:
            return Answer(*np.split(message[:-1], edges))
        verdict = (error, is_mathematical(error)) if error else None
        shared: Any = agreed(world, verdict)
        failure, mathematical = verdict or shared
        raise Trouble(failure) if mathematical else failure

    def coefficients(self, known: Array, vectors: Array, settings: Array) -> Array:
        """All of the region's, along the last axis."""
        return self.wiring.apply(known, settings, self.phases + self.turned(vectors))

    def respond(self, time: float, vector: Array, readings: Array) -> tuple[Array, Array]:
        """The settings and dz/dt, from z and the probe's readings."""
        loop, state, rates = self.loop, self.variables(vector), readings[self._integrated]
        measured = readings[: len(loop.watch)] - self.origin
        if len(self._watched):
            measured[self._watched] = (self.totals + vector[self._parts[2]])[: len(self._watched)]
        settings, changes = loop.settings(time, state, measured), loop.rates(time, state, measured)
        self._recent.append([time, state, measured, changes, settings])
        return settings, np.concatenate([changes / loop.scales, settings[: len(self.phases)], rates])

    def respond_at(self, times: Array, vectors: Array, readings: Array) -> Array:
        """The same along the first axis: dz/dt, and then the settings."""
        loop, states, rates = self.loop, self.variables(vectors), readings[:, self._integrated]
        measured = readings[:, : len(loop.watch)] - self.origin
        measured[:, self._watched] = (self.totals + vectors[:, self._parts[2]])[:, : len(self._watched)]
        try:
            changes, settings = loop.both(times, states, measured)
        except (InputError, RunError):
            for arguments in zip(times.tolist(), vectors, readings):  # finds the earliest failure
                self.respond(*arguments)
            raise
        self._recent.extend([times[k], states[k], measured[k], changes[k], settings[k]] for k in (0, -1))
        return np.hstack([changes / loop.scales, settings[:, : len(self.phases)], rates, settings])

    def _answer(self, time: float, vector: Array, rho: Array, known: Array) -> Answer:
        def respond(settings: Array) -> tuple[Array, Array]:
            coefficients = self.coefficients(known, vector, settings) if self.probe.driven else known
            return self.respond(time, vector, self.probe.read(rho, coefficients))

        settings, slope = respond(self._trial)
        sizes = self._setting_sizes
        if self.probe.driven and len(self.wiring.direct):  # a setting may be a factor in a reading
            for _ in range(_SUBSTITUTIONS):
                before, (settings, slope) = settings, respond(settings)
                if self._differ(before, settings) <= _SETTLED:
                    break
            else:
                from scipy.optimize import root

                # In energy units, since the root finder's first differences have a fixed size.
                found = root(lambda x: respond(x * sizes)[0] / sizes - x, self._trial / sizes, tol=_SETTLED)
                before = found.x * sizes
                settings, slope = respond(before)
                if self._differ(before, settings) > 1e3 * _SETTLED:
                    name = self.loop.setter_name(int(np.abs(before - settings).argmax()))
                    raise Runaway(
                        f"The function for {name} changes what it measures, "
                        f"and at t = {time:g} no value agrees with that."
                    )
        self._trial = settings
        return Answer(self.coefficients(known, vector, settings), settings, slope)

    @property
    def asked(self) -> float:
        """On rank 0, the last time at which the functions have answered."""
        return float(self._recent[-1][0]) if self._recent else 0.0

    def sizes(self, vector: Array) -> Array:
        """Against which the errors of z, and then of the settings, are measured."""
        return np.r_[np.maximum(np.abs(vector) / 100, 1), self._setting_sizes]

    def _differ(self, first: Array, second: Array) -> float:
        return float((np.abs(first - second) * self.loop.strengths).max()) / self._unit

    def stalled(self) -> Runaway:
        """Blames the function whose values have lately varied most."""
        values = [np.r_[call[3] / self.loop.scales, call[4] * self.loop.strengths] for call in self._recent]
        k, count = int(np.ptp(values, axis=0).argmax()), len(self.state)
        name = self.loop.rate_name(k) if k < count else self.loop.setter_name(k - count)
        return Runaway(
            f"The function for {name} runs away or changes faster than a step, at t = {self.asked:g}. "
            "Smooth a switch that chatters, and take a very fast variable as following at once."
        )

    def stored(self) -> Tree:
        """Functions cannot be stored, but their last arguments and values can."""
        values = {"state": self.state, "phases": self.phases, "totals": self.totals, "origin": self.origin}
        return {**values, "settings": self.settings, "call": self._call}

    def restore(self, stored: Tree) -> None:
        self.state, self.phases = stored["state"], stored["phases"]
        self.totals, self.origin = stored["totals"], stored["origin"]
        self.settings, self._call = stored["settings"], stored["call"]
        if self._call and self._world.rank == 0:
            *arguments, changes, settings = self._call
            again = np.r_[self.loop.rates(*arguments), self.loop.settings(*arguments)]
            sizes = np.r_[self._unit * self.loop.scales, self._setting_sizes]
            if not np.allclose(again / sizes, np.r_[changes, settings] / sizes, rtol=1e-9, atol=_ROUNDING):
                raise InputError("Cannot resume: the input has changed, in a function of the feedback.")
