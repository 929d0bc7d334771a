"""The one bound on the error of lowering hard walls.

After the rotation of `walls.py`, H(t) has a block A on the other sites and the leads, a block W₀ + δW on the
walls, of which W₀ is the static diagonal, and a coupling V(t) that the drives make. Energies count from the
centre of the bands. An electron ψ of the bands carries the amplitude −Xψ on the walls along, where

    (W₀ + δW) X − X A = V†,   so that   ‖X‖ ≤ ‖W₀⁻¹V†‖/(1 − q),   with   q = ‖W₀⁻¹δW‖ + ‖A‖ ‖W₀⁻¹‖.

A wall is far only if q < 1, whatever the gates and biases do. The lowered model then makes four errors.

1. It omits the amplitude X on the walls.
2. It omits the *leak*, the amplitude that stays behind on the walls when X changes. As in the adiabatic
   theorem, one integration by parts bounds that by the total variation of X, and a second by the jumps of X
   and the total variation of (dX/dt)/W. For a drive in resonance both are its amplitude times the time.
3. Its energies −V W₀⁻¹ V† are off by ‖X‖² times the energies in A and δW and the drives' frequencies. A
   bound state collects that over the whole run.
4. It takes the walls as quite full or empty, whatever the temperature.
"""

import math

import numpy as np
from scipy import sparse

from ...model.activity import Activity
from ...model.region import spectrum_bounds
from ...numerics.arrays import Array, Sparse
from ...stationary.resolvent import lead_occupations
from ..problem import Problem
from .walls import band_range, row_sums, separate


def _norm(moduli: Sparse) -> float:
    """Schur's bound on the norm of any matrix with these moduli."""
    return math.sqrt(row_sums(moduli).max(initial=0)) * math.sqrt(row_sums(moduli.T).max(initial=0))


class Walls:
    """All sites of the problem's region that lie at least `height` from the bands' centre, separated."""

    def __init__(self, problem: Problem, height: float) -> None:
        self._problem, self.height, region = problem, height, problem.region
        self.centre, self.radius = band_range(problem.system, problem.fermi.mu)
        levels = region.matrix().diagonal().real - self.centre
        self.parts = parts = separate(region, np.sign(levels) * (np.abs(levels) >= height))
        self._walls = walls = np.flatnonzero(parts.sides)
        if not len(walls):
            return
        soft, levels = np.flatnonzero(parts.sides == 0), parts.static.diagonal().real[walls]
        self._inverse = sparse.diags(1 / np.abs(levels - self.centre))  # |W₀⁻¹|
        self._lowest = float(np.abs(levels - self.centre).min())
        self._among = abs(parts.static[walls][:, walls] - sparse.diags(levels))  # the static part of δW
        contacts = sparse.vstack(
            [sparse.csr_matrix((0, region.size)), *map(region.contact, range(len(region.cells)))], "csr"
        )
        contacts = contacts @ parts.rotation
        self._outside = _norm(self._inverse @ abs(contacts[:, walls].T))  # the rotation ends with the region
        edges = spectrum_bounds(parts.static[soft][:, soft], [contacts[:, soft]]) if len(soft) else ()
        self._reach = max([self.radius, *(abs(edge - self.centre) for edge in edges)])  # ‖A‖ at rest

        sides, spread = parts.sides[walls], row_sums(self._among)
        occupations = {problem.fermi, *lead_occupations(problem.system, problem.fermi)}
        self._misfilled = max(np.abs(f(levels - sides * spread) - (sides < 0)).max() for f in occupations)
        # The amplitude of each watched orbital on the walls below, on the rest, and on the walls above.
        weights = abs(parts.rotation[problem.watched]).power(2)
        self._shares = np.sqrt([weights @ (1.0 * (parts.sides == side)) for side in (-1, 0, 1)])

    def _blocks(self, amounts: Array) -> tuple[Sparse, Sparse, float]:
        """The moduli in V† and in δW, and the norm in A, of the terms with these coefficients."""
        parts, size = self.parts, len(self.parts.sides)
        moduli, sides = abs(parts.terms) @ amounts, parts.sides[parts.rows]
        alike = sides == parts.sides[parts.columns]
        across, among, soft = (
            sparse.csr_matrix((moduli * part, (parts.rows, parts.columns)), (size, size))
            for part in (~alike, alike, alike & (sides == 0))
        )
        biases = amounts[: len(self._problem.system.leads)].max(initial=0)
        return across[self._walls], among[self._walls], max(_norm(soft), biases)

    def _relative(self, amounts: Array) -> tuple[float, float]:
        """What such terms add to ‖W₀⁻¹V†‖ and to q."""
        across, among, soft = self._blocks(amounts)
        return _norm(self._inverse @ across), _norm(self._inverse @ among) + soft / self._lowest

    def error(self, activity: Activity, end: float) -> float:
        """A bound on the error of a density or a bond's current up to `end`, in the units of `tol`.

        It is infinite if the walls are not far, or if the bound says nothing.
        """
        if not len(self._walls):
            return 0.0
        across, among, soft = self._blocks(activity.largest)
        admixing, closing = self._relative(activity.largest)
        at_rest = self._reach + _norm(across)  # V counts here for the terms of higher order in it
        closeness = closing + _norm(self._inverse @ self._among) + at_rest / self._lowest  # q
        if not closeness < 1:
            return math.inf
        carried = (admixing + self._outside) / (1 - closeness)  # ‖X‖
        leak, turning = self._leak(activity, carried, 1 / (1 - closeness))
        energies = at_rest + soft + _norm(among) + _norm(self._among)
        amplitude = carried + leak
        everywhere = 2 * (carried**2 * energies * end + turning + amplitude**2)
        if not everywhere < 1:
            return math.inf
        first, second = (self._shares[:, side] for side in self._problem.meter.pairs)
        alike = first * second
        mixed = first.sum(axis=0) * second.sum(axis=0) - alike.sum(axis=0)
        errors = everywhere + amplitude * mixed + self._misfilled * (alike[0] + alike[2])  # in ρ
        return float((errors * self._gains(activity)).max(initial=0))

    def _leak(self, activity: Activity, carried: float, gain: float) -> tuple[float, float]:
        """Bounds on the leak, and on the phase that the change of X turns. `gain` is 1/(1 − q)."""

        def change(amounts: Array) -> tuple[float, float]:
            """Of X, and of q, when the coefficients change by so much."""
            admixing, closing = self._relative(amounts)
            return gain * (admixing + closing * carried), closing

        (travel, closing_travel), (speed, closing_speed) = change(activity.travel), change(activity.steepest)
        jumps, bends = change(activity.jumps)[0], change(activity.bends + activity.steepest)[0]
        # The product rule gives d²X/dt² two terms with dq/dt, and the inverse of the gap gives a third.
        bends += 3 * gain * (closing_travel * speed + closing_speed * jumps)
        across, among, soft = self._blocks(activity.unresolved)
        unresolved = _norm(across) + (_norm(among) + soft) * carried
        leak = min(travel, jumps + gain * bends / self._lowest) + unresolved + self._outside
        lag = min(travel, gain * speed / self._lowest)  # by which the amplitude on the walls trails X
        return leak, (carried + lag) * (travel + unresolved)

    def _gains(self, activity: Activity) -> Array:
        """For each of the meter's pairs, the factor from an error in ρ to that of a density or a current."""
        region, meter, system = self._problem.region, self._problem.meter, self._problem.system
        driven = (abs(region.terms) @ activity.largest)[region.rows != region.columns]
        hopping = (meter.largest_hopping + meter.driven * driven.max(initial=0)) / system.energy_unit
        return max(system.spin, 1) * np.where(np.equal(*meter.pairs), 1, 2 * max(hopping, 1))
