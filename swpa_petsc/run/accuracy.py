"""Collects the reasons why a run may miss its tolerance, and warns of each once.

They come from the basis, from time steps without error control, and from a check of the outputs: by the Pauli
principle the density of an orbital lies between 0 and the spin factor.
"""

from functools import partial

import numpy as np

from ..bases.paper.basis import PaperBasis
from ..bases.problem import Problem
from ..engine.engine import Engine
from ..engine.recorder import DT_HINT
from ..errors import ToleranceWarning, warn
from ..linalg.ranks import agreed, on_root
from ..numerics.arrays import Array

_ERROR_PER_VIOLATION = 10  # a safety factor: only a part of a density's error shows beyond its range


class AccuracyWarnings:
    """The ToleranceWarnings of a run in one basis. `messages` lists those that have been issued."""

    def __init__(self, problem: Problem) -> None:
        self.messages: list[str] = []
        system, first = problem.system, len(problem.pairs)
        self._density_columns = slice(first, first + len(problem.orbitals))
        self._full = system.spin * np.array([len(system.orbitals(site)) for site in problem.orbitals])
        self._violation = 0.0  # the furthest that a density has been from its range

    def check_densities(self, values: Array) -> None:
        """Note how far the densities among these outputs (times, columns) leave their range."""
        densities = values[:, self._density_columns]
        outside = np.maximum(-densities, densities - self._full)
        self._violation = max(self._violation, outside.max(initial=0))

    def issue(self, engine: Engine) -> None:
        """Warn, on rank 0, of each reason that is new. All ranks must call this."""
        world = engine.problem.world
        for reason in agreed(world, self._reasons(engine)):
            message = f"tol = {engine.problem.asked_tol:g} may be missed. {reason}"
            if message not in self.messages:
                self.messages.append(message)
                on_root(world, partial(warn, message, ToleranceWarning))  # a filter may make it an error

    def _reasons(self, engine: Engine) -> list[str]:
        """Return all reasons that are known so far."""
        problem, stepper = engine.problem, engine.parts.flow.stepper
        reasons = list(engine.modes.doubts)
        if not stepper.controlled:
            hint = DT_HINT if problem.dt else ""
            reasons.append(f"The error of the time steps ({stepper.name}) is not tied to tol.{hint}")
        # The error of the paper's basis is set by its cut-off, not by tol.
        if self._violation > problem.asked_tol and not isinstance(problem.basis, PaperBasis):
            error = _ERROR_PER_VIOLATION * self._violation
            reasons.append(f"A density leaves its range, so errors may reach {error:.0e}.")
        return reasons
