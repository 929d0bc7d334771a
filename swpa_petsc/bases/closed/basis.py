"""The closed basis: sites for the device, and trains with tail modes for each lead.

This file holds the user's settings. It decides whether the leads get trains or keep the cells of their light
cone, and has hard walls lowered before either is built.
"""

from dataclasses import dataclass

from ... import costs
from ...errors import whole_number
from ...stationary.resolvent import cells_needed
from ..basis import Basis, Estimate
from ..modes import Modes
from ..problem import Problem
from .estimate import estimate_cone, estimate_trains, estimate_wire_modes
from .light_cone import ConeModes, cone_cells
from .tails import LONGEST_TAIL
from .train_modes import TrainModes
from .wall_choice import choose_walls
from .wall_modes import build_with_walls

__all__ = ["ClosedBasis"]


@dataclass(frozen=True)
class ClosedBasis(Basis):
    """The default basis. It takes any system and any drive, and its size follows from `tol`.

    The device keeps its orbitals. Each lead gets trains of wave packets, whose ends are closed by tail modes
    so that nothing is reflected or lost there. Memory grows as the square of all modes, so a few thousand
    orbitals are practical.

    Parameters
    ----------
    mmax : int, default 2
        A train has 2 · `mmax` + 1 of the paper's packets for each surface orbital of its lead. With tails
        that follow `tol`, this changes the size of the basis but not its accuracy.
    tail : int from 0 to 100, optional
        The number of tail modes at each end of a train, for each surface orbital. By default the tails grow
        until `tol` is met. ``tail=0`` cuts the trains as the paper does. Tails that are too short for `tol`
        give a `ToleranceWarning`.

    See Also
    --------
    WindowBasis : For large devices under slow drives.
    PaperBasis : The method as it was published.

    Notes
    -----
    With the default settings, a short `simulate` whose leads do not split into chains keeps the first cells
    of the leads in the place of trains, if that is faster. ``result.info["lead_cells"]`` then counts them.

    Examples
    --------
    The current through one level between two chains, soon after a bias is switched on:

    >>> import swpa_petsc as swpa
    >>> dot = swpa.System(0.0, [swpa.Lead(0, -1, -1, bias=0.5), swpa.Lead(0, -1, -1)])
    >>> out = {"out": swpa.LeadCurrent(1)}
    >>> result = swpa.simulate(dot, [5], observables=out, basis=swpa.ClosedBasis(), tol=1e-2)
    >>> print(result.info["basis"], f"{result.observables['out'][0]:.1f}")
    closed 0.2
    """

    mmax: int = 2
    tail: int | None = None

    def __post_init__(self) -> None:
        whole_number(self.mmax, "mmax")
        if self.tail is not None:
            whole_number(self.tail, "tail", most=LONGEST_TAIL)

    def lead_cells(self, problem: Problem) -> list[int]:
        """Return how many cells of each lead the region holds: those that trains need, or the light cone.

        Parameters
        ----------
        problem : Problem
            The checked description of the run, as `simulate` makes it.

        Returns
        -------
        list of int
            One count for each lead.
        """
        return self._cone(problem) or cells_needed(problem.system, problem.ports, problem.observed_cells)

    def estimate(self, problem: Problem) -> Estimate:
        """Return the size, time and memory of the run, without building anything.

        Parameters
        ----------
        problem : Problem
            The checked description of the run, as `simulate` makes it.

        Returns
        -------
        Estimate
            The modes and electrons, the seconds, and the bytes on each rank.
        """
        cells, walls = self._cone(problem), choose_walls(problem, quickly=True)
        if cells:
            estimate = estimate_cone(problem, cells, walls.height)
        else:
            estimate = estimate_trains(problem, self._wire_modes(problem), walls.height)
        return estimate._replace(doubtful=walls.may_miss_tol)

    def build(self, problem: Problem) -> Modes:
        """Build the modes for a problem. All ranks must call this.

        Parameters
        ----------
        problem : Problem
            The checked description of the run, as `simulate` makes it.

        Returns
        -------
        Modes
            What the engine moves the electrons in.
        """
        return build_with_walls(problem, self._build_without_walls)

    def _wire_modes(self, problem: Problem) -> int:
        """Return an estimate of the modes in the trains of all leads."""
        return estimate_wire_modes(problem, self.mmax, self.tail)

    def _cone(self, problem: Problem) -> list[int] | None:
        """Return the cells of the light cone if they take the place of the trains, and else None."""
        if problem.stored:
            return problem.stored["cells"].tolist() if "cells" in problem.stored else None
        cells = cone_cells(problem) if self == ClosedBasis() else None
        if cells is None:
            return None
        orbitals = sum(count * lead.size for count, lead in zip(cells, problem.system.leads))
        wire_modes = self._wire_modes(problem)
        if orbitals > costs.trains.LARGEST_CONE * wire_modes:
            return None
        wall = choose_walls(problem, quickly=True).height
        cone, trains = estimate_cone(problem, cells, wall), estimate_trains(problem, wire_modes, wall)
        return cells if cone.seconds < trains.seconds else None

    def _build_without_walls(self, problem: Problem) -> Modes:
        """Build the kind of modes for which `lead_cells` has laid out the region."""
        is_cone = "cells" in problem.stored if problem.stored else list(problem.cells) == cone_cells(problem)
        if is_cone:
            return ConeModes(self, problem, self.mmax)
        return TrainModes(self, problem, self.mmax, self.tail)
