"""Waveforms: the real functions of time that are a lead's bias or scale a drive.

Besides its values, a built-in waveform tells what would otherwise have to be found by sampling: its kinks,
its integral, its final value and its period. A user's function is *opaque*: only its values are known.

A new built-in waveform is one subclass of `Formula`, whose docstring lists what it must supply.
"""

import math
import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, real_number
from ..numerics.arrays import Array
from .functions import call_user
from .lists import increasing, real_array
from .survey import RunningIntegral, Survey

__all__ = ["Gaussian", "Ramp", "Sampled", "Sine", "Step", "Waveform"]

COMMENSURATE = 1e-14  # a ratio of periods this close to a whole number differs from it only by rounding
# The kinks of a smooth pulse, in widths from its centre. They keep it from falling between the nodes of a
# survey. At six widths a Gaussian has fallen to rounding.
PULSE_MARKS = np.array([-6.0, 0.0, 6.0])

# The numerical integral of an opaque waveform is taken in spans.
_READINGS = 80  # in each span, at least. Over the span of a contact's phase that is once in every `GRAIN`
_PHASE_ERROR = 1e-13  # of the integral over a span: a little above rounding
_SPANS = 256  # into which `Waveform.integral`, which knows no time scale, divides the latest time


class Repetition(NamedTuple):
    """A waveform or drive repeats with `period` from the time `since` on. A constant has the period 0."""

    since: float
    period: float


class Waveform:
    """A real function of time, to be used as a lead's bias or as the factor of a drive.

    This is the base class of `Step`, `Sine`, `Ramp`, `Gaussian`, `Lorentzian` and `Sampled`. Wherever a
    waveform is expected, a number (a step at t = 0) or any function of time may stand instead. A function
    must be sampled to find its jumps and pulses, so the built-in waveforms are faster.

    Waveforms can be added to and subtracted from each other, numbers and functions, and multiplied and
    divided by numbers. As a bias the values are energies eV. Times are in ħ over the energy unit. In a run
    every waveform acts from t = 0 on, whatever its values before.

    Notes
    -----
    A subclass must supply ``_values(times)``, which maps a one-dimensional array of times to the array of
    values, and `describe`. It may supply `final`. It is then sampled like a function.

    Examples
    --------
    >>> import swpa_petsc as swpa
    >>> box = swpa.Step(0.5, start=10) - swpa.Step(0.5, start=30)
    >>> box([0, 20, 40]).tolist()
    [0.0, 0.5, 0.0]
    >>> box.integral(100), box.final()
    (10.0, 0.0)
    """

    @property
    def _opaque(self) -> bool:
        """Whether only the values are known, and not where the waveform jumps or has its pulses."""
        return True

    def _values(self, times: Array) -> Array:
        """Return the values at a one-dimensional array of times."""
        raise NotImplementedError

    def _primitive(self, times: Array) -> Array:
        """Return any antiderivative. Without this method the integral is taken numerically."""
        raise NotImplementedError

    def _kinks(self) -> Array:
        """Return the times that no step may cross: jumps, corners, and marks around smooth pulses."""
        return np.empty(0)

    def _cycle(self) -> Repetition | None:
        """Return how the waveform repeats, if known. With a final value, it is constant after its kinks."""
        if self._opaque or self.final() is None:
            return None
        return Repetition(float(self._kinks().max(initial=0)), 0.0)

    def __call__(self, time: ArrayLike) -> Any:
        """Return the value of the waveform.

        Parameters
        ----------
        time : float or array_like, shape (n,)
            The time or times.

        Returns
        -------
        float or ndarray, shape (n,)
        """
        values = self._values(np.atleast_1d(np.asarray(time, float)))
        return values if np.ndim(time) else float(values[0])

    def integral(self, time: ArrayLike) -> Any:
        """Return the integral from t = 0. For a bias it is the phase, in radians, that the lead has gained.

        It is exact for the built-in waveforms. A function is integrated numerically, from at least 20 000
        values up to the latest time.

        Parameters
        ----------
        time : float or array_like
            The upper limit. The integral is 0 for negative times.

        Returns
        -------
        float or ndarray
            Of the shape of `time`.
        """
        times = np.atleast_1d(np.asarray(time, float))
        integrate = self.integrator(times.max(initial=0) / _SPANS)
        values = integrate(times.ravel()).reshape(times.shape)
        return values if np.ndim(time) else float(values[0])

    def integrator(self, longest: float) -> Callable[[Array], Array]:
        """Return `integral` as a function for repeated use, which reads a user's function only once.

        Parameters
        ----------
        longest : float
            A span of time in which a user's function is read at least 80 times.

        Returns
        -------
        callable
            It maps a one-dimensional array of times to the integrals from t = 0.
        """
        if type(self)._primitive is not Waveform._primitive:
            return lambda times: self._primitive(np.maximum(times, 0)) - self._primitive(np.zeros(1))
        longest = longest or 1.0  # it is 0 only if no time is later than 0, and then nothing is read
        resolution, grain = _PHASE_ERROR / longest, longest / _READINGS
        survey = Survey(lambda times: self._values(times)[:, None], resolution, longest, self._kinks(), grain)
        return RunningIntegral(survey)

    def final(self) -> float | None:
        """Return the limit at late times, at which `Stationary` freezes the waveform by default.

        Returns
        -------
        float or None
            None if there is no limit or, as for a function, none is known.
        """
        return None

    def settled(self) -> list["Waveform"]:
        """Return terms whose sum has this waveform's values and integral at late times.

        Returns
        -------
        list of Waveform
            The terms of a sum, each by itself. A pulse whose tail never ends is replaced by steps that
            enclose the same area.
        """
        return [self]

    def describe(self) -> dict[str, Any]:
        """Return the waveform as a result records it.

        Returns
        -------
        dict
            Its name under ``"kind"``, and its parameters as numbers or arrays.
        """
        raise NotImplementedError

    def __add__(self, other: Any) -> "Waveform":
        return _Sum([(1.0, self), (1.0, as_waveform(other, "a term of a sum"))])

    __radd__ = __add__

    def __mul__(self, factor: float) -> "Waveform":
        return _Sum([(real_number(factor, "the factor of a waveform"), self)])

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Waveform":
        return self * (1 / divisor)

    def __neg__(self) -> "Waveform":
        return self * -1.0

    def __sub__(self, other: Any) -> "Waveform":
        return self + -as_waveform(other, "a term of a sum")

    def __rsub__(self, other: Any) -> "Waveform":
        return -self + other


@dataclass(frozen=True)
class Formula(Waveform):
    """The base of the waveforms that a few real numbers define. It checks and describes those numbers.

    A subclass is a frozen dataclass, in which fields named `duration` or `width` must be positive. It
    supplies

    - `_values`;
    - `_kinks`, between which it is smooth and has no pulse much shorter than their distance, since a formula
      is not sampled;
    - `final` if it is constant after its last kink, or `_cycle` if it repeats. One that only tends to a limit
      supplies `final`, `settled`, and a `_cycle` that returns None;
    - `_primitive`, if its integral has a closed form.
    """

    amplitude: float

    _opaque = False

    def __post_init__(self) -> None:
        for field in fields(self):
            name = f"{type(self).__name__}'s {field.name}"
            value = real_number(getattr(self, field.name), name, positive=field.name in ("duration", "width"))
            object.__setattr__(self, field.name, value)

    def describe(self) -> dict[str, Any]:
        return {"kind": type(self).__name__.lower(), **vars(self)}


@dataclass(frozen=True)
class Step(Formula):
    """A sudden switch: 0 before `start`, and `amplitude` from `start` on.

    Parameters
    ----------
    amplitude : float
        The value after the switch. For a bias it is the energy eV.
    start : float, optional
        The time of the switch, in ħ over the energy unit.

    Examples
    --------
    >>> import swpa_petsc as swpa
    >>> swpa.Step(0.2, start=5)([0, 5, 10]).tolist()
    [0.0, 0.2, 0.2]
    """

    start: float = 0.0

    def _values(self, times: Array) -> Array:
        return np.where(times >= self.start, self.amplitude, 0.0)

    def _primitive(self, times: Array) -> Array:
        return self.amplitude * np.maximum(times - self.start, 0)

    def _kinks(self) -> Array:
        return np.array([self.start])

    def final(self) -> float:
        return self.amplitude


class _Sum(Waveform):
    """The sum of factor · waveform over its `terms`, none of which is a sum itself."""

    def __init__(self, terms: list[tuple[float, Waveform]]) -> None:
        self.terms: list[tuple[float, Waveform]] = []
        for factor, term in terms:
            inner = term.terms if isinstance(term, _Sum) else [(1.0, term)]
            self.terms += [(factor * other, part) for other, part in inner]

    @property
    def _opaque(self) -> bool:
        return any(term._opaque for _, term in self.terms)

    def _values(self, times: Array) -> Array:
        return np.sum([factor * term._values(times) for factor, term in self.terms], axis=0)

    def _kinks(self) -> Array:
        return np.concatenate([term._kinks() for _, term in self.terms])

    def _cycle(self) -> Repetition | None:
        return common_cycle(term._cycle() for _, term in self.terms)

    def integrator(self, longest: float) -> Callable[[Array], Array]:
        parts = [(factor, term.integrator(longest)) for factor, term in self.terms]
        return lambda times: np.sum([factor * part(times) for factor, part in parts], axis=0)

    def final(self) -> float | None:
        total = 0.0
        for factor, term in self.terms:
            final = term.final()
            if final is None:
                return None
            total += factor * final
        return total

    def settled(self) -> list[Waveform]:
        return [factor * part for factor, term in self.terms if factor for part in term.settled()]

    def describe(self) -> dict[str, Any]:
        terms = [{"factor": factor, "waveform": term.describe()} for factor, term in self.terms]
        return {"kind": "sum", "terms": terms}


class _Function(Waveform):
    """A user's function of one time. Messages call it the function for `name`."""

    def __init__(self, function: Callable[[float], Any], name: str) -> None:
        self.function = function
        self.name = name

    def _values(self, times: Array) -> Array:
        return np.array([self._value(time) for time in times.tolist()])

    def _value(self, time: float) -> float:
        """Call the function, and refuse anything but a finite real number."""
        value = call_user(self.function, self.name, time)
        try:
            number = complex(value)
        except (TypeError, ValueError):
            number = 1j  # which is refused below as not real
        if not math.isfinite(abs(number)):
            what = "an infinite value" if math.isinf(abs(number)) else "NaN"
            raise InputError(f"The function for {self.name} returned {what} at t = {time:g}.")
        if number.imag or isinstance(value, str):
            raise InputError(
                f"The function for {self.name} must return a real number, but gave {value!r} at t = {time:g}."
            )
        return number.real

    def describe(self) -> dict[str, Any]:
        return {"kind": "function"}


def common_cycle(cycles: Iterable[Repetition | None]) -> Repetition | None:
    """Return how several waveforms repeat together: None unless the longest period is a multiple of all."""
    given = list(cycles)
    known = [cycle for cycle in given if cycle]
    if not known or len(known) < len(given):
        return None
    longest = max(period for _, period in known)
    ratios = [longest / period for _, period in known if period]
    if any(abs(ratio - round(ratio)) >= COMMENSURATE for ratio in ratios):
        return None
    return Repetition(max(since for since, _ in known), longest)


def as_waveform(value: Any, name: str) -> Waveform:
    """Return a waveform for a waveform, a function of time, or a number, which is a step at t = 0."""
    if isinstance(value, Waveform):
        return value
    if isinstance(value, numbers.Real):
        return Step(real_number(value, name))
    if callable(value) and not isinstance(value, type):
        return _Function(value, name)
    raise InputError(f"Expected a waveform, a function of time or a number for {name}, not {value!r}.")


@dataclass(frozen=True)
class Sine(Formula):
    """An oscillation that is switched on: 0 before `start`, then ``amplitude * sin(omega * (t - start))``.

    Parameters
    ----------
    amplitude : float
        The peak value. For a bias it is the energy eV.
    omega : float
        The angular frequency, given as the energy ħω. The period is 2π/omega.
    start : float, optional
        The time at which the oscillation begins, in ħ over the energy unit.

    Examples
    --------
    >>> import numpy as np
    >>> import swpa_petsc as swpa
    >>> bias = 0.1 + swpa.Sine(0.05, omega=np.pi / 10)
    >>> bias([0, 5, 15]).round(6).tolist()
    [0.1, 0.15, 0.05]
    """

    omega: float
    start: float = 0.0

    def _values(self, times: Array) -> Array:
        return self.amplitude * np.sin(self.omega * np.maximum(times - self.start, 0))

    def _primitive(self, times: Array) -> Array:
        angle = self.omega * np.maximum(times - self.start, 0)
        return 2 * self.amplitude * np.sin(angle / 2) ** 2 / (self.omega or 1)

    def _kinks(self) -> Array:
        return np.array([self.start])

    def _cycle(self) -> Repetition:
        return Repetition(self.start, 2 * math.pi / abs(self.omega) if self.omega else 0.0)


@dataclass(frozen=True)
class Ramp(Formula):
    """A gradual switch, which rises as ``amplitude * sin(pi/2 * (t - start)/duration)**2`` and then holds.

    It is 0 before `start`. Its slope is continuous, but its curvature jumps at both ends of the rise.

    Parameters
    ----------
    amplitude : float
        The final value. For a bias it is the energy eV.
    duration : float
        The time that the rise takes, in ħ over the energy unit. It must be positive.
    start : float, optional
        The time at which the rise begins.

    Examples
    --------
    >>> import swpa_petsc as swpa
    >>> swpa.Ramp(0.2, duration=10)([0, 5, 10, 50]).round(6).tolist()
    [0.0, 0.1, 0.2, 0.2]
    """

    duration: float
    start: float = 0.0

    def _values(self, times: Array) -> Array:
        return self.amplitude * np.sin(np.pi / 2 * np.clip((times - self.start) / self.duration, 0, 1)) ** 2

    def _primitive(self, times: Array) -> Array:
        rising = np.clip(times - self.start, 0, self.duration)
        ramp = (rising - self.duration / np.pi * np.sin(np.pi * rising / self.duration)) / 2
        return self.amplitude * (ramp + np.maximum(times - self.start - self.duration, 0))

    def _kinks(self) -> Array:
        return np.array([self.start, self.start + self.duration])

    def final(self) -> float:
        return self.amplitude


@dataclass(frozen=True)
class Gaussian(Formula):
    """The pulse ``amplitude * exp(-((t - centre)/width)**2)``.

    Its area is √π · amplitude · width. In a run it acts from t = 0 on, so put the centre several widths
    later: at four widths it starts with a jump of 1e-7 of its amplitude.

    Parameters
    ----------
    amplitude : float
        The peak value. For a bias it is the energy eV.
    centre : float
        The time of the peak, in ħ over the energy unit.
    width : float
        The time in which the pulse falls from its peak to 1/e of it, which is √2 standard deviations. The
        full width at half maximum is 1.665 times as long. It must be positive.

    Examples
    --------
    >>> import swpa_petsc as swpa
    >>> pulse = swpa.Gaussian(0.1, centre=50, width=10)
    >>> pulse(50), round(pulse(60), 4), round(pulse.integral(100), 4)
    (0.1, 0.0368, 1.7725)
    """

    centre: float
    width: float

    def _values(self, times: Array) -> Array:
        return self.amplitude * np.exp(-(((times - self.centre) / self.width) ** 2))

    def _primitive(self, times: Array) -> Array:
        from scipy.special import erf  # slow to import, and few runs need it

        return self.amplitude * self.width * math.sqrt(math.pi) / 2 * erf((times - self.centre) / self.width)

    def _kinks(self) -> Array:
        return self.centre + self.width * PULSE_MARKS

    def final(self) -> float:
        return 0.0


class Sampled(Waveform):
    """Straight lines through given points, such as those of a measured trace.

    The first value holds before the first time, and the last value after the last. A run ends a time step at
    every corner, so many closely spaced points make it slow.

    Parameters
    ----------
    times : array_like, shape (n,)
        Strictly increasing times, in ħ over the energy unit.
    values : array_like, shape (n,)
        The real values at those times. For a bias they are the energies eV.

    Attributes
    ----------
    times, values : ndarray, shape (n,)
        Copies of the two lists.

    Examples
    --------
    >>> import swpa_petsc as swpa
    >>> triangle = swpa.Sampled([0, 10, 20], [0, 0.5, 0])
    >>> triangle([5, 10, 30]).tolist(), triangle.integral(30)
    ([0.25, 0.5, 0.0], 5.0)
    """

    _opaque = False

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        self.times = increasing(times, "The times of a sampled waveform")
        self.values = real_array(values, "The values of a sampled waveform")
        if len(self.times) != len(self.values):
            raise InputError(f"A sampled waveform has {len(self.times)} times but {len(self.values)} values.")

    def _values(self, times: Array) -> Array:
        return np.interp(times, self.times, self.values)

    def _primitive(self, times: Array) -> Array:
        areas = np.r_[0, np.cumsum(np.diff(self.times) * (self.values[1:] + self.values[:-1]) / 2)]
        k = np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)
        return areas[k] + (times - self.times[k]) * (self.values[k] + self._values(times)) / 2

    def _kinks(self) -> Array:
        slopes = np.concatenate([[0], np.diff(self.values) / np.diff(self.times), [0]])
        return self.times[np.diff(slopes) != 0]

    def final(self) -> float:
        return float(self.values[-1])

    def describe(self) -> dict[str, Any]:
        return {"kind": "sampled", "times": self.times, "values": self.values}
