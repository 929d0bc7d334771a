"""Sums up the covariances of the charges that pass into leads.

In the frame (`frame.py`), the charge that has gone into lead k since t = 0 is a matrix Q_k (`currents.py`).
By Wick's theorem, its variance for one spin is a sum over all pairs of a filled and an empty state,

    Var Q = Σ_ij |Q_ij|² n_i (1 − n_j).

With the symmetric weights w_ij = (n_i (1 − n_j) + n_j (1 − n_i))/2 and the product ∘ entry by entry, the
covariance of two leads is tr(Q_k Y_l), where

    Y = w ∘ Q = the Hermitian part of ρ Q (1 − ρ)

is the *weighted charge*. If a further interval adds q to each Q, the covariance gains

    tr(q_k Y_l) + tr(q_l Y_k) + tr(q_k · w ∘ q_l).

So the past enters only through Y. A later q involves only states that are still among the modes, and so Y may
be turned into a renewed frame as any operator is.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ..linalg.operators import adjoint, product
from ..linalg.ranks import Communicator, summed
from ..numerics.arrays import Array
from .currents import CountedCurrents, CurrentFactors, as_rows, real_trace
from .subintervals import Subinterval


class CovarianceSums:
    """The `covariances` so far, for one spin and each pair of the currents, and Y of each lead.

    Of n ranks, each holds every n-th column of each Y.
    """

    def __init__(self, world: Communicator, currents: CountedCurrents) -> None:
        self._world, self._currents = world, currents
        self._columns = slice(world.rank, None, world.size)
        self.covariances = np.zeros(len(currents.pairs))
        self._weighted: list[Array] = []  # Y
        self._fillings = np.empty(0)  # n
        self._pair_weights = np.empty((0, 0))  # w, in this rank's columns

    def set_weighted(self, matrices: Sequence[Array]) -> None:
        """Replace each lead's Y by a whole matrix, of which this rank keeps its columns."""
        self._weighted = [np.asfortranarray(matrix[:, self._columns]) for matrix in matrices]

    def transformed(self, matrix: Array) -> list[Array]:
        """Return the whole of T Y T† for each lead, where T is `matrix`."""
        back = adjoint(matrix[:, self._columns])
        return [summed(self._world, product(product(matrix, y), back)) for y in self._weighted]

    def change_frame(self, overlap: Array) -> None:
        """Turn each Y into other states, given their `overlap` (new states, old states)."""
        self.set_weighted(self.transformed(overlap))

    def advance(self, subintervals: Iterable[Subinterval], fillings: Array, outputs: Array) -> Array:
        """Add the subintervals of an update, and return the covariances (outputs, pairs of leads).

        `fillings` are the frame's, with the packets that have joined it during the update.
        """
        self._set_fillings(fillings)
        values = np.tile(self.covariances, (len(outputs), 1))
        pending: list[Subinterval] = []  # Y takes in many at once, since each time costs a pass over it
        for interval in subintervals:
            inside = (outputs > interval.start) & (outputs < interval.end)
            if inside.any():
                self._take_in(pending)
                values[inside] = self.covariances + self._partial_gains(interval, outputs[inside])
            pending.append(interval)
            if interval.end in outputs:
                self._take_in(pending)
                values[outputs == interval.end] = self.covariances
        self._take_in(pending)
        return values

    def _set_fillings(self, fillings: Array) -> None:
        """Form w, and widen each Y by zeros for the packets that are new."""
        own = fillings[self._columns]
        self._fillings = fillings
        self._pair_weights = np.asfortranarray(np.add.outer(fillings, own) / 2 - np.outer(fillings, own))
        for k, y in enumerate(self._weighted):
            self._weighted[k] = np.zeros(self._pair_weights.shape, complex, "F")
            self._weighted[k][: len(y), : y.shape[1]] = y

    def _take_in(self, pending: list[Subinterval]) -> None:
        """Add the charge q of the `pending` subintervals to Y and the covariances, and empty the list."""
        if not pending:
            return
        times, weights, psi = map(np.concatenate, zip(*(interval.whole_rule() for interval in pending)))
        pending.clear()
        charges, pairs = self._currents.charges(times, weights, psi, self._columns), self._currents.pairs
        # With the new Y_k in the second trace, that trace includes the third term of the gain.
        before = [real_trace(charges[k], self._weighted[m]) for k, m in pairs]
        for y, charge in zip(self._weighted, charges):
            y += self._pair_weights * charge
        after = [real_trace(charges[m], self._weighted[k]) for k, m in pairs]
        self.covariances = self.covariances + summed(self._world, np.add(before, after))

    def _partial_gains(self, interval: Subinterval, outputs: Array) -> Array:
        """Return what the covariances (outputs, pairs) gain from the start of a subinterval to `outputs`.

        Forming q for each output would cost too much. Instead, the first two terms of the gain are integrals
        over one time, and the third is an integral over two.
        """
        times, weights, psi = interval.partial_rule(outputs)
        factors = self._currents.factors(times, psi)
        gains = {}
        for k, m in sorted(set(self._currents.pairs)):
            rates = self._trace_with_current(factors[k], self._weighted[m])
            rates += rates if k == m else self._trace_with_current(factors[m], self._weighted[k])
            correlation = self._current_correlation(factors[k], factors[m])
            gains[k, m] = weights @ rates + (weights @ correlation * weights).sum(axis=1)
        return np.column_stack([gains[pair] for pair in self._currents.pairs])

    def _trace_with_current(self, factors: CurrentFactors, weighted: Array) -> Array:
        """Return tr(I(t) Y) = 2 Re tr(D Y S†) at each time of the factors."""
        terms = product(as_rows(factors.device), weighted) * as_rows(factors.surface)[:, self._columns].conj()
        return summed(self._world, 2 * terms.real.reshape(len(factors.surface), -1).sum(axis=1))

    def _current_correlation(self, first: CurrentFactors, second: CurrentFactors) -> Array:
        """Return Re tr(I(t) ρ I′(t′) (1 − ρ)) of two currents, with the shape (t, t′).

        A current is I = [D; S]† [S; D], with its factors stacked. So the trace is a sum over the stacked
        orbitals of two thin products, one through the filled states and one through the empty ones.
        """
        fillings, times = self._fillings[self._columns], len(first.surface)

        def stacked(upper: Array, lower: Array) -> Array:
            """Return this rank's columns of [upper; lower], with all times one below the other."""
            return as_rows(np.concatenate([upper, lower], axis=1))[:, self._columns]

        kets = [stacked(factors.surface, factors.device) for factors in (first, second)]
        bras = [stacked(factors.device, factors.surface) for factors in (first, second)]
        filled = summed(self._world, product(kets[0] * fillings, adjoint(kets[1])))
        empty = summed(self._world, product(bras[0] * (1 - fillings), adjoint(bras[1])))
        terms = (filled * empty.conj()).real
        return terms.reshape(times, len(terms) // times, times, -1).sum(axis=(1, 3))
