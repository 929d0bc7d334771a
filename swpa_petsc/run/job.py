"""The names that the command line still uses."""

from typing import Any

from ..bases.estimate import Estimate
from ..bases.problem import Problem
from .choice import choose
from .memory import machine_memory, require_memory

__all__ = ["Job", "machine_memory", "require_memory"]


class Job:
    def __init__(self, system: Any, **settings: Any) -> None:
        self.system, self._settings = system, settings
        problem = choose(Problem(system, **settings))[0]
        self.chosen_basis: Any = problem.basis
        self.measured, self.groups, self.cells = problem.measured, problem.groups, problem.cells

    def sizes(self, end: float, outputs: int = 0, ranks: int = 1) -> Estimate:
        return choose(Problem(self.system, **self._settings, end=end, outputs=outputs, ranks=ranks))[1]

    def memory(self, end: float, outputs: int, ranks: int) -> float:
        return self.sizes(end, outputs, ranks).memory
