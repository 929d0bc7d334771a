"""The window's model as the engine sees it: a dense Hamiltonian, without trains or remaps."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...linalg.operators import DenseMap, IdentityMap
from ...linalg.ranks import Ranks
from ...model.survey import Piece
from ...numerics import chebyshev
from ...numerics.arrays import Array, Tree
from ..modes import DensityBand, LevelFillings, Modes
from ..problem import Problem
from . import contact_phases
from .checkpoint import stored_form
from .demand import Demand
from .filling import InitialState
from .linear_form import WindowForm, stride
from .model import ReducedModel
from .monitor import WindowMonitor

_QUADRATURE_SHARE = 0.1  # of the allowed error, that integrating ρ over time may spend


class WindowModes(Modes):
    """All modes are active, and the biases are terms like any other. A resumed run has no `initial` state."""

    def __init__(
        self,
        problem: Problem,
        model: ReducedModel,
        window: Demand,
        monitor: WindowMonitor,
        initial: InitialState | None = None,
    ) -> None:
        self.problem = problem
        self._model = model
        self._window = window
        self._monitor = monitor
        self._initial = initial
        self.doubts = monitor.warnings
        self.ranks = Ranks(problem.world, problem.groups or problem.world.size)
        self.size = self.active = len(model.energies)
        self.clocks = []
        self.stride = stride(problem, window)
        self.removal = 0.0  # no electron enters or leaves
        self.offset = model.offset
        self.origin = window.mu
        self.linear_form = WindowForm(problem, model, window)
        if model.is_band_limited:  # ρ beats at the differences between the window's energies
            self.density_band = DensityBand(2 * window.half_width, _QUADRATURE_SHARE / window.peak)
        self.lead_of_mode = self.lead_of_active = np.full(self.size, -1)
        self.relevance = np.ones(self.size)
        self.reduce = self.expand = IdentityMap()
        watched = len(model.overlap)
        self._overlap = DenseMap(self.ranks, model.overlap[self.ranks.own(watched)], watched)
        self._term_norms = np.abs(model.terms).sum(axis=2).max(axis=1, initial=0)  # Gershgorin's bounds
        self.report = {
            "basis": "window",
            "window": window.extent,
            "horizon": window.horizon,
            "shifts": model.shifts,
            "misfit": model.misfit,
            "unrest": model.drift,
        }

    def generator(self, phases: Array, coefficients: Array) -> DenseMap:
        model, rows = self._model, self.ranks.own(self.size)
        driven = np.tensordot(coefficients @ model.directions, model.terms[:, rows], 1)
        matrix = model.hamiltonian[rows] + driven
        contact_phases.turn_contacts(self.problem.region, model.charges, coefficients, matrix, rows)
        return DenseMap(self.ranks, matrix * (-1j / self._window.unit), self.size)

    def overlap(self, phases: Array) -> DenseMap:
        return self._overlap

    def frequency(self, coefficients: Array) -> float:
        driven = np.abs(coefficients @ self._model.directions) @ self._term_norms
        return float(np.abs(self._model.energies).max() + driven)

    def touched(self, terms: Array) -> Array:
        return np.full(self.size, terms.any())

    def initial_electrons(self) -> Iterator[tuple[Array, Array]]:
        assert self._initial
        share = slice(self.ranks.group, None, self.ranks.groups)
        yield self._initial.amplitudes[self.ranks.own(self.size), share], self._initial.weights[share]

    def stored(self) -> Tree:
        return stored_form(self._model, self._window, self._monitor.state)

    def prepare(self, end: float) -> None:
        self._monitor.check_drives_until(end)

    def note_drive(self, start: float, end: float, coefficients: Array) -> None:
        self._monitor.check_live_drives(Piece(start, end, chebyshev.fit(coefficients)))

    def review(self, pieces: Sequence[Piece], changed: bool, fillings: LevelFillings) -> None:
        self._monitor.check_electrons(pieces, changed, fillings)
