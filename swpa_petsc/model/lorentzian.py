"""The Lorentzian pulse, alone or in a train.

With θ = π(t − centre)/period and s = π · width/period, the sum over a train has the closed form

    Σ_n 1/(1 + ((t − centre − n · period)/width)²) = s tanh s / (sin²θ + tanh²s cos²θ),

which is written so that nothing cancels for narrow pulses and nothing overflows for wide ones.
"""

from dataclasses import dataclass

import numpy as np

from ..errors import real_number
from ..numerics.arrays import Array
from .waveforms import PULSE_MARKS, Formula, Repetition, Step, Waveform

__all__ = ["Lorentzian"]


@dataclass(frozen=True)
class Lorentzian(Formula):
    """The pulse ``amplitude / (1 + ((t - centre)/width)**2)``, or an endless train of such pulses.

    The area of a pulse is π · amplitude · width. As a bias, amplitude = 2n/width turns the lead's phase by
    2πn, and so sends n electrons of each spin into each channel, with no holes (levitons).

    The tails are slow. Like every waveform it acts from t = 0 on, so it starts with a jump, and a single
    pulse lacks the share arctan(width/centre)/π of its area. `integral` gives the area that does act.

    Parameters
    ----------
    amplitude : float
        The peak value of one pulse. For a bias it is the energy eV.
    centre : float
        The time of a peak, in ħ over the energy unit.
    width : float
        The half width at half maximum. It must be positive.
    period : float, optional
        The time from pulse to pulse in a train, which extends both ways from `centre`. The default 0 gives
        a single pulse.

    Examples
    --------
    This pulse sends all but 0.3 % of an electron:

    >>> import numpy as np
    >>> import swpa_petsc as swpa
    >>> round(swpa.Lorentzian(1.0, centre=200, width=2).integral(1e9) / (2 * np.pi), 4)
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
        theta = np.pi * (times - self.centre) / self.period
        s = np.pi * self.width / self.period
        return self.amplitude * s * np.tanh(s) / (np.sin(theta) ** 2 + (np.tanh(s) * np.cos(theta)) ** 2)

    def _primitive(self, times: Array) -> Array:
        if not self.period:
            return self.amplitude * self.width * np.arctan((times - self.centre) / self.width)
        # Each whole period adds π. What is left is counted from the nearest peak.
        turns = (times - self.centre) / self.period
        theta = np.pi * (turns - np.round(turns))
        s = np.pi * self.width / self.period
        within = np.arctan2(np.sin(theta), np.tanh(s) * np.cos(theta))
        return self.amplitude * self.width * (np.pi * np.round(turns) + within)

    def _kinks(self) -> Array:
        return np.empty(0) if self.period else self.centre + self.width * PULSE_MARKS

    def _cycle(self) -> Repetition | None:
        return Repetition(0.0, self.period) if self.period else None  # a single pulse is never over

    def final(self) -> float | None:
        return None if self.period else 0.0

    def settled(self) -> list[Waveform]:
        if self.period:
            return [self]
        area = self.amplitude * self.width * float(np.pi / 2 + np.arctan(self.centre / self.width))
        return [Step(area / self.width), Step(-area / self.width, self.width)]
