"""Counts the covariances of charges over a wait, as a tally that the period's map carries.

During a wait the engine crosses many periods by a power of their map (`engine/ways/period_map.py`), and ψ is
never formed. But the covariances are a quadratic function of the state at the start, and the coefficients of
that function compose as the map does.

Over some periods, the amplitudes x of the modes and y of all packets that enter end up as M x + E y. The
charge into a lead is a Hermitian matrix [[A, B], [B†, C]] on (x, y). The formulas are shortest with fillings
counted from ½: let σ = ρ − ½ on the modes, and s = ±½ on the packets. Then the weighted charge of
`covariance.py` is Y = Q/4 − σ Q σ, and the periods bring

    σ → M σ M† + Φ,                                      Φ = E s E†,
    Y → M (Y − σ A σ) M† − M σ D − (M σ D)† + Y₀,        D = B s E†,

while the covariance of the leads k and l gains

    tr(A_k Y_l + A_l Y_k − A_k σ A_l σ) − 2 Re tr(σ G) + c,    G = B_k s B_l†.

Y₀ and c are what remains if σ = Y = 0. The packets' own space, which grows with the wait, has dropped out:
Φ, A, D, Y₀ and G are all matrices on the modes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..engine.engine import Engine
from ..engine.ways import Square
from ..engine.ways.period_map import PeriodMap, Tally
from ..linalg.operators import adjoint, product
from ..numerics.arrays import Array
from .currents import CountedCurrents, real_trace
from .packets import EnteringPackets


class _NoiseCoefficients(NamedTuple):
    """The coefficients for some periods. Every rank has the whole of each matrix."""

    phi: Array  # Φ
    a: list[Array]  # A, for each lead
    d: list[Array]  # D, for each lead
    y0: list[Array]  # Y₀, for each lead
    g: list[Array]  # G, for each pair of leads
    c: Array  # c, for each pair of leads


class SecondMoments(Tally):
    """The tally of the covariances of some currents. It joins those of the engine's way `Square`, if any."""

    most_periods = 1  # `measure` has ψ of the filled packets only, so all packets must enter at its end

    def __init__(self, engine: Engine, currents: CountedCurrents, packets: EnteringPackets) -> None:
        self._ranks, self._size = engine.modes.ranks, engine.modes.size
        self._currents, self._packets = currents, packets
        self.orbitals = currents.orbitals
        self._square = next((way for way in engine.ways if isinstance(way, Square)), None)
        if self._square:
            self._square.tallies.append(self)

    def measure(self, nodes: Array, weights: Array, psi: Array, motion: Array) -> _NoiseCoefficients:
        """Return the coefficients of one period. Its packets enter at its end, so B and C vanish."""
        motion, packets = self._ranks.gather(motion, self._size), self._packets
        a = self._currents.charges(nodes, weights, psi[:, :, : self._size])
        zero = np.zeros_like(motion)
        return _NoiseCoefficients(
            phi=product(packets.amplitudes * (packets.fillings - 1 / 2), adjoint(packets.amplitudes)),
            a=a,
            d=[zero] * len(a),
            y0=[product(product(motion, charge / 4), adjoint(motion)) for charge in a],
            g=[zero] * len(self._currents.pairs),
            c=np.array([real_trace(a[k], a[m]) / 4 for k, m in self._currents.pairs]),
        )

    def compose(self, first: PeriodMap, second: PeriodMap) -> _NoiseCoefficients:
        """Return the coefficients of two maps in turn, whose packets are those of the first and the second.

        From E = [M₂ E₁, E₂], A = A₁ + M₁† A₂ M₁ and B = [B₁ + M₁† A₂ E₁, M₁† B₂] follow

            Φ = M₂ Φ₁ M₂† + Φ₂,
            D = D′ M₂† + M₁† D₂,    where D′ = D₁ + M₁† A₂ Φ₁,
            G = G₁ + D′_k A₂_l M₁ + D₁_l A₂_k M₁ + M₁† G₂ M₁,

        where a term of G has been replaced by its adjoint, since only Re tr(σ G) counts. The first map turns
        σ = Y = 0 into σ = Φ₁ and Y = its Y₀, and the second map acts on those to give the new Y₀ and c.
        """
        one: _NoiseCoefficients = first.counts[self]
        two: _NoiseCoefficients = second.counts[self]
        m1, m2 = (self._ranks.gather(each.motion, self._size) for each in (first, second))
        m1_back, m2_back = adjoint(m1), adjoint(m2)
        m2_phi1 = product(m2, one.phi)
        y0, gains = self._applied(m2, two, one.phi, m2_phi1, one.y0)
        a2_m1 = [product(a2, m1) for a2 in two.a]
        d_prime = [d1 + product(adjoint(moved), one.phi) for d1, moved in zip(one.d, a2_m1)]
        g = []
        for (k, m), g1, g2 in zip(self._currents.pairs, one.g, two.g):
            across = product(d_prime[k], a2_m1[m]) + product(one.d[m], a2_m1[k])
            g.append(g1 + across + product(m1_back, product(g2, m1)))
        return _NoiseCoefficients(
            phi=product(m2_phi1, m2_back) + two.phi,
            a=[a1 + product(m1_back, moved) for a1, moved in zip(one.a, a2_m1)],
            d=[product(early, m2_back) + product(m1_back, d2) for early, d2 in zip(d_prime, two.d)],
            y0=y0,
            g=g,
            c=one.c + gains,
        )

    def after_wait(self, rho: Array, weighted: Sequence[Array]) -> tuple[list[Array], Array]:
        """Return each Y after the wait that the engine has just done, and the gains of the covariances.

        `rho` and the `weighted` charges Y are those from before the wait. All are matrices on the modes.
        """
        assert self._square and self._square.latest
        wait = self._square.latest
        motion, sigma = self._ranks.gather(wait.motion, self._size), rho - np.eye(self._size) / 2
        return self._applied(motion, wait.counts[self], sigma, product(motion, sigma), weighted)

    def _applied(
        self, motion: Array, terms: _NoiseCoefficients, sigma: Array, moved: Array, weighted: Sequence[Array]
    ) -> tuple[list[Array], Array]:
        """Return each new Y and the gains, by the formulas at the head of this file. `moved` is M σ."""
        inner = [y - product(sigma, product(a, sigma)) for y, a in zip(weighted, terms.a)]  # Y − σ A σ
        gains = [
            real_trace(terms.a[k], inner[m]) + real_trace(terms.a[m], weighted[k]) - 2 * real_trace(sigma, g)
            for (k, m), g in zip(self._currents.pairs, terms.g)
        ]
        back, after = adjoint(motion), []
        for y, d, y0 in zip(inner, terms.d, terms.y0):
            across = product(moved, d)
            after.append(product(product(motion, y), back) - across - adjoint(across) + y0)
        return after, terms.c + gains
