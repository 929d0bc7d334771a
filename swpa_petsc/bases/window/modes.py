"""The window's model as the engine sees it."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...linalg.operators import DenseMap, IdentityMap
from ...linalg.ranks import Ranks
from ...model.survey import Piece
from ...numerics import chebyshev
from ...numerics.arrays import Array, Tree
from ..modes import DensityBand, LevelFillings, Modes
from ..problem import Problem
from .demand import Demand
from .filling import Start
from .guard import Guard
from .linear_form import WindowForm, stride
from .model import Model


class WindowModes(Modes):
    """All modes are active, and there are no trains. `start` is None when a run is resumed."""

    def __init__(
        self, problem: Problem, model: Model, demand: Demand, start: Start | None, guard: Guard
    ) -> None:
        self.problem, self._model, self._demand, self._start = problem, model, demand, start
        self._guard, self.doubts = guard, guard.doubts
        self.ranks = Ranks(problem.world, problem.groups or problem.world.size)
        self.size = self.active = len(model.energies)
        self.clocks, self.stride, self.removal = [], stride(problem, demand), 0.0
        self.offset, self.origin = model.offset, demand.mu
        self.linear_form = WindowForm(problem, model, demand)
        if not guard.facts.two_time:
            self.density_band = DensityBand(2 * demand.half_width, 0.1 / demand.peak)
        self.lead_of_mode = self.lead_of_active = np.full(self.size, -1)
        self.relevance = np.ones(self.size)
        self.reduce = self.expand = IdentityMap()
        watched = len(model.overlap)
        self._overlap = DenseMap(self.ranks, model.overlap[self.ranks.own(watched)], watched)
        self._norms = np.abs(model.terms).sum(axis=2).max(axis=1, initial=0)
        self.report = {
            "basis": "window",
            "window": float(np.abs(np.array(demand.edges) - demand.mu).max()),
            "horizon": demand.horizon,
            "shifts": model.shifts,
            "misfit": model.misfit,
            "unrest": model.unrest,
        }

    def generator(self, phases: Array, coefficients: Array) -> DenseMap:
        model, rows = self._model, self.ranks.own(self.size)
        matrix = model.hamiltonian[rows] + np.tensordot(
            coefficients @ model.directions, model.terms[:, rows], 1
        )
        for charge, terms in zip(model.charges, self.problem.region.phase_terms.values()):
            cosine, sine = coefficients[terms]
            across = (charge[rows, None] == 0) != (charge == 0)
            matrix[across] *= (1 + cosine + 1j * sine * (charge[rows, None] - charge))[across]
        return DenseMap(self.ranks, matrix * (-1j / self._demand.unit), self.size)

    def overlap(self, phases: Array) -> DenseMap:
        return self._overlap

    def frequency(self, coefficients: Array) -> float:
        lifted = np.abs(coefficients @ self._model.directions) @ self._norms
        return float(np.abs(self._model.energies).max() + lifted)

    def touched(self, terms: Array) -> Array:
        return np.full(self.size, terms.any())

    def initial_electrons(self) -> Iterator[tuple[Array, Array]]:
        assert self._start
        share = slice(self.ranks.group, None, self.ranks.groups)
        yield self._start.amplitudes[self.ranks.own(self.size), share], self._start.weights[share]

    def stored(self) -> Tree:
        return {
            "model": self._model._asdict(),
            "demand": self._demand._asdict(),
            "facts": vars(self._guard.facts),
        }

    def prepare(self, end: float) -> None:
        self._guard.before(end)

    def note_drive(self, start: float, end: float, coefficients: Array) -> None:
        self._guard.note_drive(Piece(start, end, chebyshev.fit(coefficients)))

    def review(self, pieces: Sequence[Piece], changed: bool, fillings: LevelFillings) -> None:
        self._guard.after(pieces, changed, fillings)
