"""What leads with their own mu or kT add to the Fermi sea of a system at rest.

    ρ = f_base(H) + Σ_channels ∫dE (f_reservoir − f_base) |ψ_E⟩⟨ψ_E|

`sea.py` gives the first term. The second, the *excess*, runs over the scattering states ψ_E, and only over
the real energies at which some reservoir is filled unlike the base.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..numerics import panels as quadrature
from ..numerics.arrays import Array
from .nodes import Nodes
from .open_system import OpenSystem
from .real_axis import ORDER, EnergyIntegral, Integrand, RealAxis
from .terminals import Occupations
from .waves import Selection, Waves, waves_at

_SPARE = 100  # each panel is this much better than `tol`, since their errors add up
_NEGLIGIBLE = 1e-4  # of tol: a difference of fillings that is left out


def excess_intervals(
    system: OpenSystem, occupations: Occupations, negligible: float, cuts: Sequence[float] = ()
) -> Array:
    """Return intervals (n, 2) that cover where an open channel's excess filling is above `negligible`.

    They end at the thresholds, at the steps of the Fermi functions, and at the further `cuts`.
    """
    unlike = occupations.unlike_base(system.terminals)
    if not unlike:
        return np.empty((0, 2))
    steps = [energy for fermi in occupations.in_use(unlike) for energy in fermi.landmarks(negligible)]
    intervals = quadrature.between(np.unique([*steps, *cuts, *system.thresholds(min(steps), max(steps))]))
    middles = intervals.mean(axis=1)
    needed = np.zeros(len(intervals), bool)
    for terminal in unlike:
        limits = [limit for fermi in occupations.in_use([terminal]) for limit in fermi.window(negligible)]
        inside = (middles > min(limits)) & (middles < max(limits))
        needed[inside] |= terminal.wire.open_channels(middles[inside] - terminal.lift) > 0
    return intervals[needed]


def excess_integral(
    system: OpenSystem,
    occupations: Occupations,
    function: Callable[[Waves], Array],
    tol: float,
    intervals: Array | None = None,
    *,
    spare: float = _SPARE,
    order: int = ORDER,
    up_to_edges: bool = False,
) -> EnergyIntegral:
    """Return ∫ function(waves) dE to within `tol`, over the `excess_intervals` or the given `intervals`.

    Each panel is good to `tol` over `spare`. The other keywords are those of `RealAxis`.
    """
    if intervals is None:
        intervals = excess_intervals(system, occupations, _NEGLIGIBLE * tol)
    if not len(intervals):
        return EnergyIntegral()
    axis = RealAxis(system, intervals, occupations, tol, order=order, up_to_edges=up_to_edges)
    return axis.integrate(Integrand(function), tol / spare)


def excess_density(occupations: Occupations, waves: Waves) -> Array:
    """Return |f_reservoir − f_base| |ψ|² (nodes, region), summed over the waves.

    It is rough wherever any part of the excess is, so the nodes of its integral serve the whole matrix.
    """
    densities = np.abs(waves.states[:, : waves.system.size]) ** 2
    return (densities * np.abs(waves.excess(occupations))[:, None]).sum(axis=2)


def excess_states(system: OpenSystem, occupations: Occupations, nodes: Nodes) -> tuple[Waves, Array]:
    """Return the waves at the nodes of a rule, and their weights (nodes, columns) in the excess of ρ."""
    [(waves, _)] = waves_at(system, nodes, Selection(rows=np.arange(system.size)))
    return waves, waves.excess(occupations) * nodes.weights[:, None]
