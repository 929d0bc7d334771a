"""The Lorentzian pulse, alone or in a train."""

from dataclasses import dataclass

import numpy as np

from ..errors import real_number
from ..numerics.arrays import Array
from .waveforms import Formula, Step, Waveform

__all__ = ["Lorentzian"]


@dataclass(frozen=True)
class Lorentzian(Formula):
    """`amplitude / (1 + ((t − centre)/width)²)`; with a `period`, the sum of such pulses that far apart.

    As a bias, amplitude = 2n/width turns the phase by 2πn, and so sends n electrons of each spin.
    The tails are slow. Like every waveform it acts from t = 0 on, so it starts with a jump, and a single
    pulse lacks the share arctan(width/centre)/π of its area. `integral` gives the area that does act.

    >>> round(Lorentzian(1.0, centre=200, width=2).integral(1e9) / (2 * np.pi), 4)
    0.9968
    """

    centre: float
    width: float
    period: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        real_number(self.period, "Lorentzian's period", least=0)

    def _values(self, times: Array) -> Array:
        if not self.period:
            return self.amplitude / (1 + ((times - self.centre) / self.width) ** 2)
        angle, sharpness = np.pi * (times - self.centre) / self.period, np.pi * self.width / self.period
        ratio = np.tanh(sharpness)
        return self.amplitude * sharpness * ratio / (np.sin(angle) ** 2 + (ratio * np.cos(angle)) ** 2)

    def _primitive(self, times: Array) -> Array:
        if not self.period:
            return self.amplitude * self.width * np.arctan((times - self.centre) / self.width)
        turns = (times - self.centre) / self.period
        angle, ratio = np.pi * (turns - np.round(turns)), np.tanh(np.pi * self.width / self.period)
        within = np.arctan2(np.sin(angle), ratio * np.cos(angle))
        return self.amplitude * self.width * (np.pi * np.round(turns) + within)

    def _kinks(self) -> Array:
        # No true kinks, but no pulse is then short enough to fall between samples.
        return np.empty(0) if self.period else self.centre + self.width * np.array([-6.0, 0.0, 6.0])

    def _cycle(self) -> tuple[float, float] | None:
        return (0.0, self.period) if self.period else None  # a single pulse is never over

    def final(self) -> float | None:
        return None if self.period else 0.0

    def settled(self) -> list[Waveform]:
        if self.period:
            return [self]
        area = self.amplitude * self.width * float(np.pi / 2 + np.arctan(self.centre / self.width))
        return [Step(area / self.width), Step(-area / self.width, self.width)]
