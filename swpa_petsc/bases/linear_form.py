"""The generator of a basis in the form that Filon–Magnus steps need: a few matrices times functions of time.

A basis that knows such a form offers it as `Modes.linear_form`. For any other, the engine finds one by
sampling the generator (`engine/sampled_form.py`).
"""

from abc import abstractmethod
from collections.abc import Sequence

from ..linalg.magnus_plan import DrivenMatrix
from ..model.survey import Piece
from ..numerics.arrays import Array


class LinearForm(DrivenMatrix):
    """v(t) on the active space, and the overlap S(t), both with all their rows on every rank.

    `pieces` are the coefficients of the region's Hamiltonian. The form's own times count from `time_zero`,
    so that a short step at a late time loses no digits.
    """

    time_zero = 0.0

    @abstractmethod
    def coefficients(self, pieces: Sequence[Piece], times: Array) -> Array:
        """Return the factors (times, terms) of the form's `terms`, at rising times."""

    @abstractmethod
    def overlap(self, time: float) -> Array:
        """Return S (watched orbitals, active space). All ranks of a group must call this together."""

    def gauge(self, pieces: Sequence[Piece], time: float) -> Array | None:
        """Return the phases (active space, 1) that take amplitudes from this gauge to that of the modes.

        None stands for no change. A form may choose its own gauge, in which v changes less.
        """
        return None
