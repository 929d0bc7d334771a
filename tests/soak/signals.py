"""Random functions of time, each both as a formula for the oracle and as one of the package's waveforms."""

from typing import NamedTuple

import numpy as np

import swpa_petsc as swpa

SMOOTH = ("gaussian", "ramp", "wave packet", "lorentzian", "sum")
ABRUPT = ("step", "sine", "box", "sampled", "train", "short pulse", "gaussian", "ramp")
PERIODIC = ("step", "sine", "train", "ramp")


class Part(NamedTuple):
    """One of the built-in shapes, with the arguments of its class."""

    kind: str
    amplitude: float
    shape: tuple

    def __call__(self, t):
        if self.kind == "step":
            return self.amplitude * (t >= self.shape[0])
        if self.kind == "sine":
            omega, start = self.shape
            return self.amplitude * np.sin(omega * max(t - start, 0))
        if self.kind == "ramp":
            duration, start = self.shape
            return self.amplitude * (1 - np.cos(np.pi * min(max(t - start, 0) / duration, 1))) / 2
        if self.kind == "sampled":
            return self.amplitude * np.interp(t, *self.shape)
        centre, width, *more = self.shape
        if self.kind == "gaussian":
            return self.amplitude * np.exp(-(((t - centre) / width) ** 2))
        if self.kind == "wave packet":
            return self.amplitude * np.exp(-(((t - centre) / width) ** 2)) * np.cos(more[0] * (t - centre))
        if self.kind == "lorentzian":
            return self.amplitude / (1 + ((t - centre) / width) ** 2)
        x, y = 2 * np.pi * (t - centre) / more[0], 2 * np.pi * width / more[0]
        return self.amplitude * y / 2 * np.sinh(y) / (np.cosh(y) - np.cos(x))

    def marks(self, end):
        """Times at which an integrator must stop, so that it steps over no jump and no pulse."""
        if self.kind in ("step", "sine"):
            return [self.shape[-1]]
        if self.kind == "ramp":
            return [self.shape[1], sum(self.shape)]
        if self.kind == "sampled":
            return list(self.shape[0])
        centre, width, *more = self.shape
        if self.kind == "train":
            return list(np.arange(centre % more[0], end, more[0]))
        return [centre - 6 * width, centre, centre + 6 * width]

    def waveform(self, height, unit):
        """For energies in `unit`, and `height` times as high."""
        amplitude = self.amplitude * height
        if self.kind == "wave packet":
            return lambda t: height * self(t * unit)
        if self.kind == "sine":
            return swpa.Sine(amplitude, self.shape[0] * unit, self.shape[1] / unit)
        if self.kind == "sampled":
            return swpa.Sampled(np.array(self.shape[0]) / unit, amplitude * np.array(self.shape[1]))
        classes = {"step": swpa.Step, "ramp": swpa.Ramp, "gaussian": swpa.Gaussian}
        return classes.get(self.kind, swpa.Lorentzian)(amplitude, *(time / unit for time in self.shape))


class Signal(NamedTuple):
    """A sum of parts. The package gets it as a plain function if `opaque`, and so knows nothing of it."""

    parts: tuple[Part, ...]
    opaque: bool = False

    def __call__(self, t):
        return float(sum(part(t) for part in self.parts))

    def marks(self, end):
        return [time for part in self.parts for time in part.marks(end) if 0 < time < end]

    def waveform(self, height=1.0, unit=1.0):
        if self.opaque:
            return lambda t: height * self(t * unit)
        first, *others = (part.waveform(height, unit) for part in self.parts)
        return sum(others, first)

    def __repr__(self):
        parts = (f"{p.kind}({p.amplitude:.3g}, {np.round(p.shape, 3).tolist()})" for p in self.parts)
        return " + ".join(parts) + " as a function" * self.opaque


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def draw_signal(random, kind, amplitude, end, omega=None):
    """A signal that does its work before `end`. `omega` fixes the frequency of those that have one."""
    start = float(random.choice([0, 0, random.uniform(0, 0.3), random.uniform(0.6, 0.9)])) * end
    width = end * random.uniform(0.05, 0.12)
    centre = max(start, 4.5 * width)
    omega = omega or log_uniform(random, min(6 / end, 2), min(60 / end, 4))
    brief = log_uniform(random, 0.08, 0.5)  # the documented sampling of a function sees this much
    knots = np.sort(random.uniform(0, end, 5))
    shapes = {
        "step": [("step", 1, (start,))],
        "sine": [("sine", 1, (omega, start))],
        "ramp": [("ramp", 1, (end * random.uniform(0.3, 0.7), start))],
        "gaussian": [("gaussian", 1, (centre, width))],
        "wave packet": [("wave packet", 1, (centre, width, omega))],
        "lorentzian": [("lorentzian", 1, (end * random.uniform(0.4, 0.8), width / 3))],
        "train": [("train", 1, (start, random.uniform(0.3, 1) / omega, 2 * np.pi / omega))],
        "box": [("step", 1, (start,)), ("step", -1, (start + random.choice([brief, end / 4]),))],
        "short pulse": [("gaussian", 1, (start + 5 * brief, brief))],
        "sampled": [("sampled", 1, (tuple(knots), (0, *random.uniform(-1, 1, 4))))],
        "sum": [("gaussian", 1, (centre, width)), ("gaussian", -0.7, (centre + width, 1.2 * width))],
    }
    parts = tuple(Part(name, amplitude * factor, shape) for name, factor, shape in shapes[kind])
    return Signal(parts, opaque=bool(random.random() < 0.25))
