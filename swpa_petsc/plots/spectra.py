"""A device's transmission and its leads' bands, with mu marked."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from ..errors import InputError, real_number
from ..model.system import System, require_system
from ..model.units import ENERGY, Units, as_units
from ..model.waveforms import real_array
from ..numerics.arrays import Array
from ..stationary.theory import Stationary
from .figures import Panels, figure_of, legend, panels

_MOMENTA = np.linspace(-np.pi, np.pi, 201)
_MOST_COLUMNS = 3


def _at_rest(system: System, mu: float) -> tuple[Stationary, list[float]]:
    """The theory before any bias or drive acts, and the mu of each lead."""
    mu = real_number(mu, "mu")
    if not require_system(system).leads:
        raise InputError("This system has no leads, so it has no bands and no transmission.")
    return Stationary(system, time=-1), [mu if lead.mu is None else lead.mu for lead in system.leads]


def draw_transmission(
    system: System,
    energies: ArrayLike | None = None,
    *,
    mu: float = 0.0,
    source: int = 0,
    units: Units | str | None = None,
    ax: Panels = None,
) -> Figure:
    """T(E) from lead `source` into each other lead, before any bias or drive acts.

    `energies` span the bands of `source` by default. With one lead, this draws its reflection.
    """
    theory, levels = _at_rest(system, mu)
    if energies is None:
        bands = theory.bands(source, _MOMENTA)
        energies = bands.min() + np.ptp(bands) * np.linspace(-0.02, 1.02, 400)
    energies = real_array(energies, "The energies")
    drains = [k for k in range(len(system.leads)) if k != source] or [source]
    values = np.column_stack([theory.transmission(energies, source, drain) for drain in drains])
    factor, unit = as_units(units).shown(1.0, ENERGY)
    labels = [f"lead {source} → {drain}" for drain in drains]
    return draw_transmission_curves(
        energies * factor, values, labels, list(levels * factor[None]), unit, ax=ax
    )


def draw_bands(
    system: System, *, mu: float = 0.0, units: Units | str | None = None, ax: Panels = None
) -> Figure:
    """The bands of the leads, before any bias acts. Leads that are alike share a panel."""
    theory, levels = _at_rest(system, mu)
    factor, unit = as_units(units).shown(1.0, ENERGY)
    bands = [theory.bands(k, _MOMENTA) * factor for k in range(len(system.leads))]
    return draw_band_curves(_MOMENTA, bands, [float(level * factor) for level in levels], unit, ax=ax)


def draw_transmission_curves(
    energies: Array,
    values: Array,
    labels: Sequence[str],
    mu: Sequence[float],
    unit: str = ENERGY,
    title: str = "",
    ax: Panels = None,
) -> Figure:
    """`values` is (energies, curves), and `mu` has one for each lead. All energies are in `unit`."""
    [axes] = panels(ax)
    lines = axes.plot(energies, values, marker="o" if len(energies) < 3 else "")
    marks, names = _mark_mu(axes, dict(enumerate(mu)), upright=True)
    axes.set(xlabel=_energy_label(unit), ylabel="transmission")
    axes.set_title(title, parse_math=False)
    axes.grid(alpha=0.3)
    legend(axes, lines + marks, [*labels, *names])
    return figure_of(axes)


def draw_band_curves(
    momenta: Array,
    bands: Sequence[Array],
    mu: Sequence[float],
    unit: str = ENERGY,
    title: str = "",
    ax: Panels = None,
) -> Figure:
    """For each lead its `bands` (momenta, bands) and its `mu`, in `unit`."""
    alike: dict[int, list[int]] = {}
    for k, energies in enumerate(bands):
        # The lead on the far side of a wire is the same wire, with its momenta reversed.
        twins = [j for j in alike if _same(bands[j], energies) or _same(bands[j], energies[::-1])]
        alike.setdefault(twins[0] if twins else k, []).append(k)
    size = (min(4.6, 4 * _MOST_COLUMNS / len(alike)), 3.6)
    row = panels(ax, 1, len(alike), size, share="y")
    for axes, (first, leads) in zip(row, alike.items()):
        axes.plot(
            momenta, bands[first], color=f"C{first}", linewidth=1.2 if bands[first].shape[1] < 30 else 0.5
        )
        legend(axes, *_mark_mu(axes, {k: mu[k] for k in leads}, upright=False), loc="upper right")
        names = [str(k) if _same(bands[first], bands[k]) else f"{k} (at −k)" for k in leads]
        axes.set_title(f"lead{'s' * (len(leads) > 1)} {', '.join(names)}", fontsize="medium")
        axes.set_xlabel("momentum k (per cell, outwards)")
        axes.margins(x=0)
        if np.ptp(momenta) > 6:
            axes.set_xticks([-np.pi, 0, np.pi], ["−π", "0", "π"])
    row[0].set_ylabel(_energy_label(unit))
    if title:
        figure_of(row[0]).suptitle(title, parse_math=False)
    return figure_of(row[0])


def _same(bands: Array, others: Array) -> bool:
    return bands.shape == others.shape and np.allclose(bands, others, 0, 1e-9 * np.abs(bands).max())


def _energy_label(unit: str) -> str:
    return "energy" if unit == ENERGY else f"energy ({unit})"


def _mark_mu(axes: Axes, mu: dict[int, float], upright: bool) -> tuple[list[Line2D], list[str]]:
    """A line for each distinct value, and its name."""
    lines: list[Line2D] = []
    names = []
    for level in dict.fromkeys(mu.values()):
        leads = [k for k in mu if mu[k] == level]
        draw = axes.axvline if upright else axes.axhline
        lines.append(draw(level, color="0.15", linestyle=["--", ":", "-."][len(lines) % 3], linewidth=1))
        whose = "" if len(leads) == len(mu) else f" in lead {', '.join(map(str, leads))}"
        names.append(f"μ = {level:.4g}{whose}".replace("-", "−"))
    return lines, names
