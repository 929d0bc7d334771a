"""What a solver of the coupled equations of electrons and classical variables does.

The general solver keeps both in one TS vector, and finds the drive anew at every stage of a Runge–Kutta step.
Waveform relaxation finds the drive over a long interval first, so that the electrons can cross that interval
in the fast ways that need the drive beforehand. It pays where those do: for feedback on few orbitals over
many periods, and in a stiff basis. The benchmark `second_ways_feedback` measures both gains.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from ..engine.electrons import Electrons, Sink
from ..engine.span import Span
from ..engine.way import Outlook
from ..numerics.arrays import Array


class Trajectory(NamedTuple):
    """The classical side over one span. `classical.py` defines the vector z and the settings."""

    vectors: Array  # z (times, entries) at the times that were asked for
    settings: Array  # (times, settings)
    final_vector: Array  # z at the span's end
    final_settings: Array


class Unsolved(Exception):
    """A solver has moved no electrons, because it met `error`. The equations could be solved up to `time`."""

    def __init__(self, error: Exception, time: float) -> None:
        self.error, self.time = error, time


class CoupledSolver(ABC):
    """Advances both sides over one span, in which the fed-back coefficients are marked as varying."""

    @abstractmethod
    def cost(self, outlook: Outlook) -> float:
        """Return the nanoseconds for the next span, or infinity if this solver should not try it."""

    @abstractmethod
    def advance(self, electrons: Electrons, span: Span, times: Array, sink: Sink) -> Trajectory:
        """Move the electrons as `Way.advance` does, and return the classical side. May raise `Unsolved`."""

    def next_stop(self, time: float) -> float:
        """Return the time at which an update that starts at `time` should end."""
        return math.inf
