"""What the engine knows of the drives ahead of the electrons.

H(t) = H₀ + Σ_k c_k(t) · term_k, with the *coefficients* c_k of a `Region`. To choose a way to advance, the
engine asks how long each coefficient stays constant, whether the others repeat, and for polynomials that it
can integrate. `model/survey.py` finds the answers. The schedule remembers them, and sees that all ranks get
the same ones, since a user's function may round differently or fail on one of them.
"""

import numpy as np

from ..linalg.ranks import Communicator, agreed, together
from ..model.drives import Plateaus
from ..model.region import Region
from ..model.survey import Piece
from ..model.waveforms import common_cycle
from ..numerics.arrays import Array

__all__ = ["Piece", "Schedule"]


class Schedule:
    """The course of the coefficients of a `region`, for an engine whose shortest period is `period`.

    Changes of H below the energy `accuracy` count as none. `resolution` is that change for each coefficient.
    An argument `varying` is a mask of the coefficients that are not constant.
    """

    def __init__(self, region: Region, world: Communicator, period: float, accuracy: float) -> None:
        self._region = region
        self._world = world
        self.resolution = region.resolution(accuracy)
        self._survey = region.survey(accuracy, period)
        self._plateaus = [
            (terms, Plateaus(drive, self.resolution[terms], period, region.system.energy_unit))
            for drive, terms in zip(region.drives, region.drive_terms())
        ]
        # Each coefficient is known to keep this value until this time.
        self._values = np.zeros(region.driven)
        self._until = np.full(region.driven, -np.inf)

    def forget(self) -> None:
        """Drop what is known ahead, since between calls a user may change what a function returns."""
        self._until[:] = -np.inf

    def same(self, first: Array, second: Array) -> bool:
        """Return whether two sets of coefficients count as equal."""
        return bool((np.abs(first - second) <= self.resolution).all())

    def steady(self, start: float, end: float) -> tuple[Array, Array]:
        """Return each coefficient's value just after `start`, and the time up to `end` until which it holds.

        `start` must not decrease from call to call. Before t = 0 all coefficients are zero until t = 0.
        """
        if start < 0:
            return np.zeros_like(self._values), np.zeros_like(self._until)
        if (self._until <= start).any():
            with together(self._world):
                for terms, plateaus in self._plateaus:
                    if (self._until[terms] <= start).any():
                        self._values[terms], self._until[terms] = plateaus.after(start, end)
            self._values, self._until = agreed(self._world, (self._values, self._until))
        return self._values.copy(), self._until.copy()

    def cycle(self, start: float, varying: Array) -> float:
        """Return the period with which the `varying` coefficients repeat from `start` on; 0 if unknown."""
        drives = zip(self._region.drives, self._region.drive_terms())
        found = common_cycle(drive.cycle() for drive, terms in drives if varying[terms].any())
        return found.period if found and found.since <= start else 0.0

    def swing(self, start: float, length: float, varying: Array) -> float:
        """Return the largest amplitude, as an energy, of a `varying` term over one cycle of this `length`."""
        values = np.vstack([piece.outline() for piece in self.pieces(start, start + length)])
        amplitudes = np.ptp(values, axis=0) / 2 * self._region.strengths()[: len(varying)]
        return float(amplitudes[varying].max())

    def pieces(self, start: float, end: float) -> list[Piece]:
        """Return smooth pieces that cover [start, end]. No step of an integrator may cross their ends."""
        with together(self._world):
            pieces = list(self._survey.pieces(start, end))
        return agreed(self._world, pieces)

    def ahead(self, start: float, end: float, steady: Array, varying: Array) -> list[Piece]:
        """Return the `pieces` as they would be if the coefficients that are not `varying` stayed `steady`.

        This serves ways that tabulate a whole cycle of the varying ones, which may reach beyond the time
        until which the others hold. `steady` is zero for the varying coefficients.
        """
        pieces = self.pieces(start, end)
        for piece in pieces:
            piece.series[:, ~varying] = 0
            piece.series[0] += steady
        return pieces
