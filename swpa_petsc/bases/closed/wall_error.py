"""The one bound on the error of lowering hard walls.

After the rotation of `wall_rotation.py`, H(t) has a block A on the soft orbitals and the leads, a block
W₀ + δW on the walls, of which W₀ is the static diagonal, and a coupling V(t) that the drives make. Energies
count from the centre of the bands. An electron ψ of the bands carries the amplitude −Xψ on the walls along,
where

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
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...model.activity import Activity
from ...model.region import spectrum_bounds
from ...numerics.arrays import Array, Sparse
from ...stationary.resolvent import lead_occupations
from ..problem import Problem
from .wall_rotation import band_interval, row_sums, separate


def _norm(moduli: Sparse) -> float:
    """Return Schur's bound on the norm of any matrix with these moduli."""
    return math.sqrt(row_sums(moduli).max(initial=0)) * math.sqrt(row_sums(moduli.T).max(initial=0))


class _DriveNorms(NamedTuple):
    """Bounds on what the drives add to the blocks of H, for given moduli of their coefficients."""

    coupling: float  # ‖V‖
    on_walls: float  # ‖δW‖
    on_soft: float  # ‖A‖
    admixture: float  # ‖W₀⁻¹V†‖
    closeness: float  # q


class SeparatedWalls:
    """All sites of the problem's region that lie at least `height` from the centre of the bands.

    `separation` is their rotation, and `centre` ± `radius` holds the bands.
    """

    def __init__(self, problem: Problem, height: float) -> None:
        self._problem, region = problem, problem.region
        self.height = height
        self.centre, self.radius = band_interval(problem.system, problem.fermi.mu)
        distances = region.matrix().diagonal().real - self.centre
        self.separation = separate(region, np.where(np.abs(distances) >= height, np.sign(distances), 0))
        sides, rotation, static = self.separation.sides, self.separation.rotation, self.separation.static
        self.sites = walls = np.flatnonzero(sides)
        if not len(walls):
            return
        soft, levels = np.flatnonzero(sides == 0), static.diagonal().real[walls]
        self._inverse = sparse.diags(1 / np.abs(levels - self.centre))  # |W₀⁻¹|
        self._lowest = float(np.abs(levels - self.centre).min())  # 1/‖W₀⁻¹‖
        self._wall_hoppings = abs(static[walls][:, walls] - sparse.diags(levels))  # the static part of δW

        contacts = [region.contact(k) for k in range(len(region.cells))]
        to_leads = sparse.vstack([sparse.csr_matrix((0, region.size)), *contacts], "csr") @ rotation
        # The rotation ends with the region, so the walls keep a faint coupling to the cells beyond.
        self._lead_admixture = _norm(self._inverse @ abs(to_leads[:, walls].T))
        edges = spectrum_bounds(static[soft][:, soft], [to_leads[:, soft]]) if len(soft) else ()
        self._soft_norm = max([self.radius, *(abs(edge - self.centre) for edge in edges)])  # the static ‖A‖

        nearest = levels - sides[walls] * row_sums(self._wall_hoppings)  # to the bands, by Gershgorin
        assumed = np.where(sides[walls] < 0, 1, 0)
        occupations = {problem.fermi, *lead_occupations(problem.system, problem.fermi)}
        self._filling_error = max(np.abs(fermi(nearest) - assumed).max() for fermi in occupations)
        # The amplitude of each watched orbital on the walls below, on the soft orbitals, and on those above.
        weights = abs(rotation[problem.watched]).power(2)
        self._amplitudes = np.sqrt([weights @ np.where(sides == side, 1.0, 0.0) for side in (-1, 0, 1)])

    def error(self, activity: Activity, end: float) -> float:
        """Return a bound on the error of a density or a bond's current up to `end`, to be held against `tol`.

        It is infinite if the walls are not far, or if the bound says nothing.
        """
        if not len(self.sites):
            return 0.0
        drives = self._drive_norms(activity.largest)
        soft_norm = self._soft_norm + drives.coupling  # V counts here for the terms of higher order in it
        closeness = drives.closeness + _norm(self._inverse @ self._wall_hoppings) + soft_norm / self._lowest
        if not closeness < 1:
            return math.inf
        carried = (drives.admixture + self._lead_admixture) / (1 - closeness)  # ‖X‖
        leak, phase = self._leak(activity, carried, 1 / (1 - closeness))
        on_walls = carried + leak
        energies = soft_norm + drives.on_soft + drives.on_walls + _norm(self._wall_hoppings)
        second_order = 2 * (carried**2 * energies * end + phase + on_walls**2)
        if not second_order < 1:
            return math.inf

        # An entry of ρ feels the amplitude on the walls in first order only if it joins two different sides.
        first, second = (self._amplitudes[:, orbitals] for orbitals in self._problem.meter.pairs)
        below, soft, above = first * second
        across = first.sum(axis=0) * second.sum(axis=0) - (below + soft + above)
        errors = second_order + on_walls * across + self._filling_error * (below + above)
        return float((errors * self._magnifications(activity)).max(initial=0))

    def _drive_norms(self, amounts: Array) -> _DriveNorms:
        """Return the norms of the drives' terms, if their coefficients have the moduli `amounts`."""
        separation, size = self.separation, len(self.separation.sides)
        moduli = abs(separation.terms) @ amounts
        row_sides, column_sides = separation.sides[separation.rows], separation.sides[separation.columns]

        def block(mask: Array) -> Sparse:
            """Return the moduli of the masked entries as a matrix."""
            entries = separation.rows[mask], separation.columns[mask]
            return sparse.csr_matrix((moduli[mask], entries), (size, size))

        coupling = block(row_sides != column_sides)[self.sites]
        on_walls = block(row_sides == column_sides)[self.sites]
        largest_bias = amounts[: len(self._problem.system.leads)].max(initial=0)
        on_soft = max(_norm(block((row_sides == 0) & (column_sides == 0))), largest_bias)
        return _DriveNorms(
            coupling=_norm(coupling),
            on_walls=_norm(on_walls),
            on_soft=on_soft,
            admixture=_norm(self._inverse @ coupling),
            closeness=_norm(self._inverse @ on_walls) + on_soft / self._lowest,
        )

    def _leak(self, activity: Activity, carried: float, gain: float) -> tuple[float, float]:
        """Return bounds on the leak, and on the phase that the change of X gives to an electron.

        `carried` is ‖X‖ and `gain` is 1/(1 − q).
        """

        def change(amounts: Array) -> tuple[float, float]:
            """Return by how much X and q change, when the coefficients change by these `amounts`."""
            drives = self._drive_norms(amounts)
            return gain * (drives.admixture + drives.closeness * carried), drives.closeness

        variation, variation_of_q = change(activity.travel)
        rate, rate_of_q = change(activity.steepest)
        jumps, _ = change(activity.jumps)
        variation_of_rate, _ = change(activity.bends + activity.steepest)
        # The product rule gives d²X/dt² two terms with dq/dt, and the inverse of the gap gives a third.
        variation_of_rate += 3 * gain * (variation_of_q * rate + rate_of_q * jumps)
        # What is not resolved of the drives could be in resonance, and so counts with its whole area.
        areas = self._drive_norms(activity.unresolved)
        resonant = areas.coupling + (areas.on_walls + areas.on_soft) * carried

        leak = (
            min(variation, jumps + gain * variation_of_rate / self._lowest) + resonant + self._lead_admixture
        )
        lag = min(variation, gain * rate / self._lowest)  # by which the amplitude on the walls trails X
        return leak, (carried + lag) * (variation + resonant)

    def _magnifications(self, activity: Activity) -> Array:
        """Return the factor from an error of ρ to that of a density or a current, for the meter's pairs."""
        region, meter, system = self._problem.region, self._problem.meter, self._problem.system
        hopping = meter.largest_hopping
        if meter.driven:
            hopping += (abs(region.terms) @ activity.largest)[region.rows != region.columns].max(initial=0)
        is_density = np.equal(*meter.pairs)
        return max(system.spin, 1) * np.where(is_density, 1, 2 * max(hopping / system.energy_unit, 1))
