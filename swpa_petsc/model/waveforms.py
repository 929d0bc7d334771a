"""Real functions of time that scale a bias or a drive."""

import math
import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, real_number
from ..numerics.arrays import Array
from ..numerics.memory import require_room_for
from .functions import call_user
from .survey import RunningIntegral, Survey

__all__ = ["Gaussian", "Ramp", "Sampled", "Sine", "Step", "Waveform"]

_READINGS = 80  # of a function in each span of an integrator
_PHASE_ERROR = 1e-13  # of the integral over such a span


class Waveform:
    """Base class. Waveforms add to each other and to callables, and scale by numbers."""

    @property
    def _opaque(self) -> bool:
        """Whether only its values are known, and not where it jumps or has its pulses."""
        return True

    def __call__(self, time: ArrayLike) -> Any:
        values = self._values(np.atleast_1d(np.asarray(time, float)))
        return values if np.ndim(time) else float(values[0])

    def _values(self, times: Array) -> Array:
        raise NotImplementedError

    def integral(self, time: ArrayLike) -> Any:
        """∫ from 0 to `time`, and 0 before: the phase of a bias. Exact, or numerical for a function."""
        times = np.atleast_1d(np.asarray(time, float))
        values = self.integrator(times.max(initial=0) / 256)(times.ravel()).reshape(times.shape)
        return values if np.ndim(time) else float(values[0])

    def integrator(self, longest: float) -> Callable[[Array], Array]:
        """`integral` for repeated use. A function is read at least 80 times in every span `longest`."""
        if type(self)._primitive is Waveform._primitive:
            longest = longest or 1.0  # nothing is read if no time is later than 0
            resolution, grain = _PHASE_ERROR / longest, longest / _READINGS
            return RunningIntegral(
                Survey(lambda times: self._values(times)[:, None], resolution, longest, self._kinks(), grain)
            )
        return lambda times: self._primitive(np.maximum(times, 0)) - self._primitive(np.zeros(1))

    def _primitive(self, times: Array) -> Array:
        raise NotImplementedError

    def settled(self) -> list["Waveform"]:
        """Terms whose sum has this one's values and integral at late times, without tails that never end."""
        return [self]

    def _kinks(self) -> Array:
        """Times that a step must not cross."""
        return np.empty(0)

    def final(self) -> float | None:
        """The limit at late times, if one is known."""
        return None

    def _cycle(self) -> tuple[float, float] | None:
        """The time from which it repeats and the period, if known. A constant has the period 0."""
        if self._opaque or self.final() is None:
            return None
        return float(self._kinks().max(initial=0)), 0.0

    def describe(self) -> dict[str, Any]:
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
    """`amplitude` for t ≥ start."""

    start: float = 0.0

    def _values(self, times: Array) -> Array:
        return np.where(times >= self.start, self.amplitude, 0.0)

    def _primitive(self, times: Array) -> Array:
        return self.amplitude * np.maximum(times - self.start, 0)

    def _kinks(self) -> Array:
        return np.array([self.start])

    def final(self) -> float:
        return self.amplitude


@dataclass(frozen=True)
class Sine(Formula):
    """`amplitude · sin(omega (t − start))` for t ≥ start."""

    omega: float
    start: float = 0.0

    def _values(self, times: Array) -> Array:
        return self.amplitude * np.sin(self.omega * np.maximum(times - self.start, 0))

    def _primitive(self, times: Array) -> Array:
        angle = self.omega * np.maximum(times - self.start, 0)
        return 2 * self.amplitude * np.sin(angle / 2) ** 2 / (self.omega or 1)

    def _cycle(self) -> tuple[float, float]:
        return self.start, 2 * math.pi / abs(self.omega) if self.omega else 0.0

    def _kinks(self) -> Array:
        return np.array([self.start])


@dataclass(frozen=True)
class Ramp(Formula):
    """`amplitude · sin²(π/2 · (t − start)/duration)` from start, then `amplitude`."""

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
    """`amplitude · exp(−((t − centre)/width)²)`."""

    centre: float
    width: float

    def _values(self, times: Array) -> Array:
        return self.amplitude * np.exp(-(((times - self.centre) / self.width) ** 2))

    def _primitive(self, times: Array) -> Array:
        from scipy.special import erf

        return self.amplitude * self.width * math.sqrt(math.pi) / 2 * erf((times - self.centre) / self.width)

    def _kinks(self) -> Array:
        # No true kinks, but no pulse is then short enough to fall between samples.
        return self.centre + self.width * np.array([-6.0, 0.0, 6.0])

    def final(self) -> float:
        return 0.0


class Sampled(Waveform):
    """Straight lines through (times, values). The first and last values hold outside."""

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


class _Sum(Waveform):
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

    def integrator(self, longest: float) -> Callable[[Array], Array]:
        parts = [(factor, term.integrator(longest)) for factor, term in self.terms]
        return lambda times: np.sum([factor * part(times) for factor, part in parts], axis=0)

    def settled(self) -> list[Waveform]:
        return [factor * part for factor, term in self.terms if factor for part in term.settled()]

    def _kinks(self) -> Array:
        return np.concatenate([term._kinks() for _, term in self.terms])

    def _cycle(self) -> tuple[float, float] | None:
        return common_cycle(term._cycle() for _, term in self.terms)

    def final(self) -> float | None:
        total = 0.0
        for factor, term in self.terms:
            final = term.final()
            if final is None:
                return None
            total += factor * final
        return total

    def describe(self) -> dict[str, Any]:
        return {"kind": "sum", "terms": [{"factor": f, "waveform": t.describe()} for f, t in self.terms]}


class _Function(Waveform):
    def __init__(self, function: Callable[[float], Any], name: str) -> None:
        self.function = function
        self.name = name

    def _values(self, times: Array) -> Array:
        return np.array([self._value(time) for time in times.tolist()])

    def _value(self, time: float) -> float:
        value = call_user(self.function, self.name, time)
        try:
            number = complex(value)
        except (TypeError, ValueError):
            number = 1j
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


def common_cycle(cycles: Iterable[tuple[float, float] | None]) -> tuple[float, float] | None:
    """That of several waveforms together, if the longest period is a multiple of all."""
    given = list(cycles)
    known = [cycle for cycle in given if cycle]
    if not known or len(known) < len(given):
        return None
    since, longest = map(max, zip(*known))
    fits = all(abs(longest / period - round(longest / period)) < 1e-14 for _, period in known if period)
    return (since, longest) if fits else None


def as_waveform(value: Any, name: str) -> Waveform:
    """A waveform from a waveform, a callable, or a number (a step at t = 0)."""
    if isinstance(value, Waveform):
        return value
    if isinstance(value, numbers.Real):
        return Step(real_number(value, name))
    if callable(value) and not isinstance(value, type):
        return _Function(value, name)
    raise InputError(f"Expected a waveform, a function of time or a number for {name}, not {value!r}.")


def real_array(values: ArrayLike, name: str) -> Array:
    """A non-empty one-dimensional array of finite floats."""
    require_room_for(values, name)
    try:
        array = np.atleast_1d(np.asarray(values))
    except ValueError:
        array = np.array([None])
    if array.dtype.kind not in "iuf" or array.ndim != 1 or not array.size:
        raise InputError(f"{name} must be a non-empty list of real numbers.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} contain NaN or infinity, at position {np.argmin(np.isfinite(array))}.")
    return array.astype(float)


def increasing(values: ArrayLike, name: str) -> Array:
    array = real_array(values, name)
    for k in np.flatnonzero(np.diff(array) <= 0)[:1]:
        raise InputError(f"{name} must be increasing, but {array[k]:g} is followed by {array[k + 1]:g}.")
    return array
