"""Collects ψ from the moving electrons and keeps the observables."""

from collections.abc import Sequence

import numpy as np

from ..errors import RunError
from ..linalg.ranks import Ranks, summed, together
from ..model.meter import Meter
from ..model.region import Region
from ..numerics import chebyshev
from ..numerics.arrays import Array
from .flow import Flow
from .span import Span


class Recorder:
    """One round is `begin`, then `add` for every block of electrons, then `finish`."""

    def __init__(self, ranks: Ranks, region: Region, meter: Meter, flow: Flow) -> None:
        self._ranks, self._region, self._meter, self._flow = ranks, region, meter, flow
        self.totals = np.zeros(int(meter.cumulative.sum()))  # the integrals from t = 0 up to now
        self._integrands = np.isin(
            np.arange(len(meter.sites)), [side[meter.integrated] for side in meter.pairs]
        )
        self.needed: Array | None = None

    def begin(self, spans: Sequence[Span], outputs: Array) -> list[Array]:
        """The times of each span at which ψ is needed."""
        self._outputs = outputs
        self._rules = []
        if len(self.totals):
            pieces = [piece for span in spans for piece in span.pieces if piece.start >= 0]
            self._rules = [(piece, self._flow.nodes(piece, 2)) for piece in pieces]
        self._times = np.unique(np.concatenate([outputs, *(nodes for _, nodes in self._rules)]))
        self._rho = np.zeros((len(self._times), len(self._meter.pairs[0])), complex)
        self._reported = np.isin(self._times, outputs)
        needed = self._reported[:, None] | self._integrands  # between outputs only integrands count
        self.needed = None if needed.all() else needed
        return np.split(self._times, np.searchsorted(self._times, [span.end for span in spans[:-1]], "right"))

    def add(self, psi: Array, weights: Array) -> None:
        own = self._ranks.own(len(weights))  # all ranks of a group have ψ, so they share the sum
        meter, psi, weights = self._meter, psi[:, :, own], weights[own]
        if self._reported.all():
            self._rho += meter.contract(psi, weights)
        else:
            integrands = meter.contract(psi, weights, meter.integrated)
            self._rho[np.ix_(~self._reported, meter.integrated)] += integrands[~self._reported]
            self._rho[self._reported] += meter.contract(psi[self._reported], weights)

    def finish(self) -> Array:
        """The observables (outputs, observables)."""
        meter, coefficients = self._meter, None
        if not np.isfinite(summed(self._ranks.world, self._rho)).all():
            raise RunError(
                f"The amplitudes overflowed by t = {self._times[-1]:g}: the time step is too long."
            )
        if meter.driven:
            with together(self._ranks.world):
                coefficients = self._region.coefficients(self._times)
        sampled = meter.read(self._rho, coefficients)
        values = sampled[np.searchsorted(self._times, self._outputs)]
        passed = np.zeros((len(values), len(self.totals)))
        for (start, end, _), nodes in self._rules:
            rates = sampled[np.searchsorted(self._times, nodes)][:, meter.cumulative]
            series = chebyshev.integral(chebyshev.fit(rates), start, end)
            later = self._outputs > start
            passed[later] = self.totals + chebyshev.evaluate(series, self._outputs[later], start, end)
            self.totals = self.totals + series.sum(axis=0)
        values[:, meter.cumulative] = passed
        return values
