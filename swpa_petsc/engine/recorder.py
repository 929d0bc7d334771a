"""Turns the ψ of the moving electrons into observables.

Every observable is linear in ρ[a, b] = Σ w ψ_a conj(ψ_b) on a few pairs of orbitals (`model/meter.py`). A
cumulative one, such as the charge passed, is the integral of such a rate. Its rate is read at Chebyshev
nodes on each piece of time, and the series through them is integrated exactly.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from .. import costs
from ..bases.modes import Modes
from ..bases.problem import Problem
from ..errors import RunError
from ..linalg.ranks import summed, together
from ..model.survey import Piece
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

# (watched orbitals, the widest part) → slices of the columns, each with its ψ (orbitals, columns)
PsiInParts = Callable[[Array, int], Iterable[tuple[slice, Array]]]


class Recorder:
    """The sink of an update. One round is `begin`, then `add` for every panel, then `finish`."""

    def __init__(self, modes: Modes, problem: Problem, flow: Flow) -> None:
        self._modes, self._ranks, self._flow = modes, modes.ranks, flow
        self._hint = DT_HINT if problem.dt else ""
        self._meter = meter = problem.meter
        # A mask of the watched orbitals that enter a cumulative observable.
        self._integrands = np.isin(np.arange(flow.watched), [side[meter.integrated] for side in meter.pairs])
        # times → the coefficients of H (times, driven), for the currents through driven bonds
        self.coefficients: Callable[[Array], Array] = problem.region.coefficients
        self.totals = np.zeros(int(meter.cumulative.sum()))  # the integrals from t = 0 up to now
        self.times = np.empty(0)  # at which ψ is sampled in this round
        self.needed: Array | None = None  # a mask (times, watched orbitals) of that ψ, or None for all
        self.rho = np.empty((0, 0), complex)  # (times, the meter's pairs); the ranks' parts add up

    def begin(self, spans: Sequence[Span], outputs: Array, readings: Sequence[Array] = ()) -> list[Array]:
        """Start a round, and return for each span the times at which ψ is needed.

        Those are the `outputs`, the nodes of the integrals, and the `readings` that companions ask for.
        """
        self._outputs = outputs
        self._quadratures: list[tuple[Piece, Array]] = []
        if len(self.totals):
            pieces = [piece for span in spans for piece in span.pieces if piece.start >= 0]
            self._quadratures = [(piece, self._flow.nodes(piece, 2)) for piece in pieces]
        asked = np.concatenate([outputs, *readings])
        self.times = np.unique(np.concatenate([asked, *(nodes for _, nodes in self._quadratures)]))
        self.rho = np.zeros((len(self.times), len(self._meter.pairs[0])), complex)
        self._reported = np.isin(self.times, outputs)
        needed = np.isin(self.times, asked)[:, None] | self._integrands
        self.needed = None if needed.all() else needed
        return np.split(self.times, np.searchsorted(self.times, [span.end for span in spans[:-1]], "right"))

    def add(self, psi: Array, panel: Panel) -> None:
        """Add a panel's part of ρ, from its ψ (times, watched orbitals, columns)."""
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

    def add_at(self, k: int, psi_in_parts: PsiInParts, weights: Array) -> None:
        """Add to ρ at the k-th time the part of columns that this rank alone has, with these weights."""
        orbitals, pairs = np.arange(self._flow.watched), np.arange(self.rho.shape[1])
        if self.needed is not None and not self.needed[k].all():
            orbitals, pairs = np.flatnonzero(self.needed[k]), pairs[self._meter.integrated]
        a, b = (np.searchsorted(orbitals, side[pairs]) for side in self._meter.pairs)
        width = costs.stepping.columns_read_at_once(max(len(pairs), len(orbitals)))
        for columns, psi in psi_in_parts(orbitals, width):
            self.rho[k, pairs] += (psi[a] * psi[b].conj()) @ weights[columns].astype(complex)

    def add_passed(self, integrals: Array) -> None:
        """Add what the cumulative observables gain over a span in which ψ is not sampled."""
        self.totals = self.totals + integrals

    def finish(self) -> Array:
        """End the round, and return the observables (outputs, observables). All ranks must call this."""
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
        values[:, meter.cumulative] = self._integrated(sampled[:, meter.cumulative])
        return values

    def _integrated(self, rates: Array) -> Array:
        """Return the integrals at the outputs from their rates in this round, and add them to `totals`."""
        passed = np.zeros((len(self._outputs), len(self.totals)))
        for (start, end, _), nodes in self._quadratures:
            series = chebyshev.integral(chebyshev.fit(rates[np.searchsorted(self.times, nodes)]), start, end)
            later = self._outputs > start
            passed[later] = self.totals + chebyshev.evaluate(series, self._outputs[later], start, end)
            self.totals = self.totals + series.sum(axis=0)
        return passed
