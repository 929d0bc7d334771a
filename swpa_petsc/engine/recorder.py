"""Collects ψ from the moving electrons and keeps the observables."""

from collections.abc import Callable, Sequence

import numpy as np

from ..bases.modes import Modes
from ..bases.problem import Problem
from ..errors import RunError
from ..linalg.ranks import summed, together
from ..numerics import chebyshev
from ..numerics.arrays import Array
from .electrons import Panel
from .flow import Flow
from .span import Span

_UNSTABLE = 1e3  # no entry of a true ρ exceeds 1
DT_HINT = (
    " dt is the integrator's step, not that of the outputs (`times`, or [time] step); "
    "leave it out to let tol choose."
)


class Recorder:
    """One round is `begin`, then `add` for every panel, then `finish`."""

    def __init__(self, modes: Modes, problem: Problem, flow: Flow) -> None:
        self._modes, self._ranks, self._flow = modes, modes.ranks, flow
        self._hint = DT_HINT * bool(problem.dt)
        self._meter = meter = problem.meter
        # times → the coefficients of H (times, driven), for the currents through driven bonds
        self.coefficients: Callable[[Array], Array] = problem.region.coefficients
        self.totals = np.zeros(int(meter.cumulative.sum()))  # the integrals from t = 0 up to now
        self._integrands = np.isin(np.arange(flow.watched), [side[meter.integrated] for side in meter.pairs])
        self.needed: Array | None = None
        self.times = np.empty(0)  # at which ψ is sampled in this round
        self.rho = np.empty((0, 0), complex)  # (times, the meter's pairs); the ranks' parts add up

    def begin(self, spans: Sequence[Span], outputs: Array, readings: Sequence[Array] = ()) -> list[Array]:
        """The times of each span at which ψ is needed: `outputs`, the nodes of integrals, and `readings`."""
        self._outputs = outputs
        self._rules = []
        if len(self.totals):
            pieces = [piece for span in spans for piece in span.pieces if piece.start >= 0]
            self._rules = [(piece, self._flow.nodes(piece, 2)) for piece in pieces]
        self.times = np.unique(np.concatenate([outputs, *readings, *(nodes for _, nodes in self._rules)]))
        self.rho = np.zeros((len(self.times), len(self._meter.pairs[0])), complex)
        self._reported = np.isin(self.times, outputs)
        whole = np.isin(self.times, np.concatenate([outputs, *readings]))
        needed = whole[:, None] | self._integrands  # at the nodes only integrands count
        self.needed = None if needed.all() else needed
        return np.split(self.times, np.searchsorted(self.times, [span.end for span in spans[:-1]], "right"))

    def add(self, psi: Array, panel: Panel) -> None:
        """ρ[a, b] += Σ w ψ_a conj(ψ_b), from ψ (times, watched orbitals, the panel's columns)."""
        if panel.reader:
            panel.reader(self.times, psi)
            return
        columns = self._ranks.own(len(panel.weights))  # all ranks of a group have ψ, so they share the sum
        meter, psi, weights = self._meter, psi[:, :, columns], panel.weights[columns]
        if self._reported.all():
            self.rho += meter.contract(psi, weights)
        else:
            integrands = meter.contract(psi, weights, meter.integrated)
            self.rho[np.ix_(~self._reported, meter.integrated)] += integrands[~self._reported]
            self.rho[self._reported] += meter.contract(psi[self._reported], weights)

    def add_passed(self, integrals: Array) -> None:
        self.totals = self.totals + integrals

    def finish(self) -> Array:
        """The observables (outputs, observables)."""
        meter, coefficients = self._meter, None
        if not (np.abs(summed(self._ranks.world, self.rho)) < _UNSTABLE).all():
            raise RunError(
                f"The amplitudes overflowed by t = {self.times[-1]:g}: the time step is too long.{self._hint}"
            )
        if self._modes.offset is not None:
            self.rho += self._modes.offset
        if meter.driven:
            with together(self._ranks.world):
                coefficients = self.coefficients(self.times)
        sampled = meter.read(self.rho, coefficients)
        values = sampled[np.searchsorted(self.times, self._outputs)]
        passed = np.zeros((len(values), len(self.totals)))
        for (start, end, _), nodes in self._rules:
            rates = sampled[np.searchsorted(self.times, nodes)][:, meter.cumulative]
            series = chebyshev.integral(chebyshev.fit(rates), start, end)
            later = self._outputs > start
            passed[later] = self.totals + chebyshev.evaluate(series, self._outputs[later], start, end)
            self.totals = self.totals + series.sum(axis=0)
        values[:, meter.cumulative] = passed
        return values
