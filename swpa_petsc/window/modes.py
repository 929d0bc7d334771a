"""The window's model as the engine sees it, and the checks that it still serves."""

from collections.abc import Callable, Iterator

import numpy as np

from ..bases.problem import Problem
from ..engine.span import Span
from ..engine.way import Parts, SelfMovingModes, Way
from ..errors import RunError
from ..linalg.filon import Step
from ..linalg.operators import DenseMap, IdentityMap
from ..linalg.ranks import Ranks, on_root
from ..numerics.arrays import Array, Tree
from ..stationary.sea import rounded_up
from .demand import Demand, excess_of, floor
from .filling import Start
from .model import Model
from .motion import LongFlow, LongSteps
from .plan import fed_back
from .spectrum import Spectrum, continued, drive_spectrum, spectrum_of
from .steps import stride

_SURPRISE = 4.0  # a drive may exceed the plan by this factor
_ESCAPED = 30.0  # in tol: electrons that may leave the window, since each spreads over many orbitals
_TRUSTED = 8.0  # radians before the present, at which the spectrum of a fed-back drive is not yet known
_PROBES = 32  # times at which the drives are compared with what they were
_HISTORY = 2048  # values of the drives over the horizon

# The reason, the least half width, and the horizon. It raises, or returns a doubt if it may not grow.
Regrow = Callable[[str, float, float], None]


class WindowModes(SelfMovingModes):
    def __init__(
        self, problem: Problem, model: Model, demand: Demand, start: Start | None, facts: Tree, regrow: Regrow
    ) -> None:
        """`start` is None when a run is resumed."""
        self._problem, self._model, self._demand, self._start = problem, model, demand, start
        self._facts, self._regrow = facts, regrow
        self.ranks = Ranks(problem.world, problem.groups or problem.world.size)
        self.size = self.active = len(model.energies)
        self.clocks, self.removal, self.offset, self.two_time = [], 0.0, model.offset, bool(facts["two_time"])
        self.stride = stride(problem, demand)
        self.origin = demand.mu
        self.lead_of_mode = self.lead_of_active = np.full(self.size, -1)
        self.relevance = np.ones(self.size)
        self.reduce = self.expand = IdentityMap()
        self._overlap = DenseMap(
            self.ranks, model.overlap[self.ranks.own(len(model.overlap))], len(model.overlap)
        )
        self._norms = np.abs(model.terms).sum(axis=2).max(axis=1, initial=0)
        self._probed = self._probe()
        spin = problem.system.spin
        errors = {
            "The window's model misses its checks at fresh energies": model.misfit * problem.tol / _SURPRISE,
            "States lie within rounding of mu": spin * model.doubt,
            "The steady state of the unlike leads drifts in the window": spin * model.unrest,
        }
        self.doubts = [
            f"{cause}, so errors may reach {rounded_up(_SURPRISE * error)}."
            for cause, error in errors.items()
            if error > problem.tol
        ]
        self.report = {
            "basis": "window",
            "window": float(np.abs(np.array(demand.edges) - demand.mu).max()),
            "horizon": demand.horizon,
            "shifts": model.shifts,
            "misfit": model.misfit,
            "unrest": model.unrest,
        }
        if start is not None:
            self._facts["escaped"] = self._baseline(start)

    def flow(self, problem: Problem) -> LongFlow:
        return LongFlow(self, problem, self._model, self._demand, self.two_time)

    def ways(self, parts: Parts) -> list[Way]:
        assert isinstance(parts.flow, LongFlow)
        # An undriven twin may share these modes, and has nothing to report.
        return [LongSteps(parts, parts.flow, self._after if parts.problem is self._problem else None)]

    def generator(self, phases: Array, coefficients: Array) -> DenseMap:
        model, rows = self._model, self.ranks.own(self.size)
        matrix = model.hamiltonian[rows] + np.tensordot(
            coefficients @ model.directions, model.terms[:, rows], 1
        )
        for charge, terms in zip(model.charges, self._problem.region.phase_terms.values()):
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
        return {"model": self._model._asdict(), "demand": self._demand._asdict(), "facts": self._facts}

    def prepare(self, end: float) -> None:
        demand, region = self._demand, self._problem.region
        if end > demand.horizon * (1 + 1e-9):
            reason = f"The window was planned up to t = {demand.horizon:g}, and the run goes on to {end:g}."
            self._grow(reason, 0.0, end)
        # Between calls a user may change what a function returns.
        probed, self._probed = self._probed, self._probe()
        if not np.array_equal(probed, self._probed):
            reach, allowed = float(demand.distances[-1]), self._facts["allowed"]
            self._require_planned(
                lambda: drive_spectrum(region, region.coefficients, demand.horizon, reach, allowed / 10)
            )

    def _probe(self) -> Array:
        times = self._demand.horizon * (np.arange(_PROBES) + 0.618) / _PROBES
        return on_root(self._problem.world, lambda: self._problem.region.coefficients(times))

    def _grow(self, reason: str, half_width: float, end: float) -> None:
        """A larger model repeats the run, which is right only if the past is what it was."""
        region, past = self._problem.region, self._facts["past"]
        now = on_root(self._problem.world, lambda: region.coefficients(past[:, 0]))
        if (
            np.abs((now - past[:, 1:]) * ~fed_back(self._problem) * region.strengths()).max(initial=0)
            > self._facts["allowed"] / 10
        ):
            raise RunError(
                f"{reason} It cannot be repeated in a larger window, because a function now gives "
                "other values for the past. Use feedback=, or the closed basis."
            )
        self._regrow(reason, half_width, end)

    def note_drive(self, times: Array, coefficients: Array) -> None:
        """Feedback reports the values (times, all coefficients) that it has set."""
        demand, step = self._demand, self._demand.horizon / _HISTORY
        past, last = self._facts["history"], self._facts["last"]
        grid = step * (np.arange(len(past), int(times[-1] / step + 0.5)) + 0.5)
        known = np.vstack([last, np.column_stack([times, coefficients])])
        self._facts["last"] = known[-1]
        if not len(grid):
            return
        from scipy.interpolate import CubicSpline

        known = known[np.diff(known[:, 0], prepend=-np.inf) > 0] if last[0] >= 0 else known[1:]
        values = self._facts["history"] = np.vstack([past, CubicSpline(known[:, 0], known[:, 1:])(grid)])
        if len(values) > 8:
            region, reach = self._problem.region, float(demand.distances[-1])
            self._require_planned(
                lambda: spectrum_of(region, continued(values), step, len(values), reach, _TRUSTED)
            )

    def _require_planned(self, measure: Callable[[], Spectrum]) -> None:
        demand, allowed, directions = self._demand, self._facts["allowed"], self._model.directions
        spectrum = on_root(self._problem.world, measure)
        excess = excess_of(spectrum.tail, allowed)
        planned = np.maximum(demand.at(demand.high + spectrum.distances), 1)
        strange = np.abs(spectrum.directions - directions @ (directions.T @ spectrum.directions)).max(
            initial=0
        )
        if (excess <= _SURPRISE * planned).all() and strange < 1e-6:
            self._facts["shift"] = max(self._facts["shift"], spectrum.shift)
            return
        margin = 1.3 * demand.margin
        while (floor(spectrum.distances, margin, allowed) * 2 < excess)[excess > 1].any():
            margin *= 1.2
        self._widen("A drive has left the window that was planned for it.", margin)

    def _widen(self, reason: str, margin: float) -> None:
        self._grow(reason, self._demand.half_width - self._demand.margin + margin, 0.0)

    def _outside(self, energies: Array, filling: Array, narrower: float = 0.0) -> float:
        """The electrons above the window and the holes below it."""
        demand = self._demand
        low, high = demand.low - demand.margin + narrower, demand.high + demand.margin - narrower
        above, below = energies + demand.mu > high, energies + demand.mu < low
        return float(np.abs(filling[above]).sum() + np.abs(1 - filling[below]).sum())

    def _baseline(self, start: Start) -> float:
        """Warm electrons are there from the start, and a bias lifts some of them across the edge."""
        from scipy.linalg import eigh

        def count() -> float:
            energies, states = eigh(self._model.hamiltonian, driver="evr")
            filling = np.abs(states.conj().T @ start.amplitudes) ** 2 @ start.weights
            return self._outside(energies, filling, min(self._facts["shift"], 0.9 * self._demand.margin))

        sharp = self._demand.kT == 0 and self._demand.low == self._demand.high
        return 0.0 if sharp else on_root(self._problem.world, count)

    def _after(self, span: Span, step: Step, amplitudes: Array, weights: Array) -> None:
        pieces = span.pieces[:: len(span.pieces) // 4 + 1]
        middles = [(piece.start + piece.end) / 2 for piece in pieces]
        rows = [np.r_[time, piece.at(time)] for piece, time in zip(pieces, middles)]
        past = np.vstack([self._facts["past"], *rows])
        self._facts["past"] = past[:: 1 + (len(past) > 4 * _PROBES)]
        if span.varying.any():
            self._require_inside(step, amplitudes, weights)

    def _require_inside(self, step: Step, amplitudes: Array, weights: Array) -> None:
        """Absorbing again and again, electrons can climb out of a window that holds the drive's spectrum."""
        tol = self._problem.tol
        filling = np.abs(step.undressed(amplitudes, self._demand.margin / 2, tol * 1e-2)) ** 2 @ weights
        escaped = self._outside(step.energies, self.ranks.across.allreduce(filling))
        if self.ranks.world.bcast(escaped > _ESCAPED * tol + 3 * self._facts["escaped"]):
            self._widen(
                f"By t = {step.end:g}, {escaped:.0e} electrons have left the window.",
                1.5 * self._demand.margin,
            )
