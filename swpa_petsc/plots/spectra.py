"""Pictures of a device's transmission and of its leads' bands, with the chemical potentials marked."""

from collections.abc import Sequence
from itertools import cycle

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
from .quantities import display_unit, energy_label
from .traces import default_marker

_MOMENTA = np.linspace(-np.pi, np.pi, 201)  # enough for smooth curves; the odd number includes k = 0
_ENERGY_FRACTIONS = np.linspace(-0.02, 1.02, 400)  # of the range of the bands; a margin shows their edges
_BAND_WIDTH, _BAND_HEIGHT = 4.6, 3.6  # inches for a panel of bands
_WIDEST_ROW = 12  # inches for all such panels together
_MANY_BANDS = 30  # so many are drawn with thinner lines, or they would merge
_NEARLY_WHOLE_ZONE = 6  # momenta that span more are marked at −π, 0 and π
_SAME_BANDS = 1e-9  # bands that differ by less than this share of their size count as equal


def _before_drives(system: System, mu: float) -> tuple[Stationary, Array]:
    """Return the stationary theory of a system before any bias or drive acts, and the mu of each lead."""
    mu = real_number(mu, "mu")
    if not require_system(system).leads:
        raise InputError("This system has no leads, so it has no bands and no transmission.")
    return Stationary(system, time=-1), np.array(
        [mu if lead.mu is None else lead.mu for lead in system.leads]
    )


def draw_transmission(
    system: System,
    energies: ArrayLike | None = None,
    *,
    mu: float = 0.0,
    source: int = 0,
    units: Units | str | None = None,
    ax: Panels = None,
) -> Figure:
    """Draw the transmission T(E) from one lead into each other lead, before any bias or drive acts.

    For a system with a single lead, this draws its reflection.

    Parameters
    ----------
    system : System
        A device with at least one lead.
    energies : array_like of float, shape (E,), optional
        In the unit of the Hamiltonian. By default 400 span the bands of `source`.
    mu : float, default 0
        The chemical potential, which is marked by a line. A lead that has its own gets a further line.
    source : int, default 0
        The lead from which the electrons come.
    units : Units or str, optional
        What the number 1 means as an energy, such as "2.7 eV". The axis is then in that physical unit.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the picture.

    Examples
    --------
    A level between two chains transmits fully at its own energy:

    >>> import swpa_petsc as swpa
    >>> level = swpa.System([[0.0]], [swpa.Lead(0, -1, -0.5), swpa.Lead(0, -1, -0.5)])
    >>> curve = swpa.plots.draw_transmission(level, [-1, 0, 1]).axes[0].lines[0]
    >>> curve.get_ydata().round(2).tolist()
    [0.25, 1.0, 0.25]
    """
    theory, lead_mus = _before_drives(system, mu)
    if energies is None:
        bands = theory.bands(source, _MOMENTA)
        energies = bands.min() + np.ptp(bands) * _ENERGY_FRACTIONS
    energies = real_array(energies, "The energies")
    drains = [k for k in range(len(system.leads)) if k != source] or [source]
    values = np.column_stack([theory.transmission(energies, source, drain) for drain in drains])
    labels = [f"lead {source} → {drain}" for drain in drains]
    factor, symbol = display_unit(as_units(units), ENERGY)
    return draw_transmission_curves(energies * factor, values, labels, list(lead_mus * factor), symbol, ax=ax)


def draw_bands(
    system: System, *, mu: float = 0.0, units: Units | str | None = None, ax: Panels = None
) -> Figure:
    """Draw the band structure of each lead, before any bias acts.

    The momentum is the phase from one cell to the next, away from the device. Leads with the same bands
    share a panel, also if their momenta are opposite, as at the two ends of one wire.

    Parameters
    ----------
    system : System
        A device with at least one lead.
    mu : float, default 0
        The chemical potential, which is marked by a line. A lead that has its own shows that instead.
    units : Units or str, optional
        What the number 1 means as an energy, such as "2.7 eV". The axis is then in that physical unit.
    ax : matplotlib.axes.Axes or a sequence of them, optional
        Where to draw: axes for each panel, or a single one, which is then divided. By default a new figure
        is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the picture.

    Examples
    --------
    >>> import swpa_petsc as swpa
    >>> [axes.get_title() for axes in swpa.plots.draw_bands(swpa.Ring(4, 3), mu=0.5).axes]
    ['leads 0, 1']
    """
    theory, lead_mus = _before_drives(system, mu)
    factor, symbol = display_unit(as_units(units), ENERGY)
    bands = [theory.bands(k, _MOMENTA) * factor for k in range(len(system.leads))]
    return draw_band_curves(_MOMENTA, bands, list(lead_mus * factor), symbol, ax=ax)


def draw_transmission_curves(
    energies: Array,
    values: Array,
    labels: Sequence[str],
    mu: Sequence[float],
    unit: str = ENERGY,
    title: str = "",
    ax: Panels = None,
) -> Figure:
    """Draw given transmissions (energies, curves), and mark the `mu` of each lead. Energies are in `unit`."""
    [axes] = panels(ax)
    lines = axes.plot(energies, values, marker=default_marker(energies))
    marks, names = _mark_mu(axes, dict(enumerate(mu)), upright=True)
    axes.set(xlabel=energy_label(unit), ylabel="transmission")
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
    """Draw given `bands` (momenta, bands) of each lead, and mark its `mu`. Energies are in `unit`."""
    alike: dict[int, list[int]] = {}  # the leads of each panel, by the first of them
    for k, energies in enumerate(bands):
        # The lead on the far side of a wire is the same wire, with its momenta reversed.
        same = (j for j in alike if _are_same(bands[j], energies) or _are_same(bands[j], energies[::-1]))
        alike.setdefault(next(same, k), []).append(k)
    row = panels(ax, 1, len(alike), (min(_BAND_WIDTH, _WIDEST_ROW / len(alike)), _BAND_HEIGHT), share="y")
    for axes, (first, leads) in zip(row, alike.items()):
        shown = bands[first]
        axes.plot(momenta, shown, color=f"C{first}", linewidth=1.2 if shown.shape[1] < _MANY_BANDS else 0.5)
        legend(axes, *_mark_mu(axes, {k: mu[k] for k in leads}, upright=False), loc="upper right")
        names = [str(k) if _are_same(shown, bands[k]) else f"{k} (at −k)" for k in leads]
        axes.set_title(f"{'leads' if len(leads) > 1 else 'lead'} {', '.join(names)}", fontsize="medium")
        axes.set_xlabel("momentum k (per cell, outwards)")
        axes.margins(x=0)
        if np.ptp(momenta) > _NEARLY_WHOLE_ZONE:
            axes.set_xticks([-np.pi, 0, np.pi], ["−π", "0", "π"])
    row[0].set_ylabel(energy_label(unit))
    if title:
        figure_of(row[0]).suptitle(title, parse_math=False)
    return figure_of(row[0])


def _are_same(bands: Array, others: Array) -> bool:
    """Tell whether two band structures differ only by rounding."""
    return bands.shape == others.shape and np.allclose(bands, others, 0, _SAME_BANDS * np.abs(bands).max())


def _mark_mu(axes: Axes, mu: dict[int, float], upright: bool) -> tuple[list[Line2D], list[str]]:
    """Draw a line at each different value among the leads' `mu`, and return the lines and their labels."""
    draw = axes.axvline if upright else axes.axhline
    lines, labels = [], []
    for value, style in zip(dict.fromkeys(mu.values()), cycle(["--", ":", "-."])):
        leads = [k for k in mu if mu[k] == value]
        whose = "" if len(leads) == len(mu) else f" in lead {', '.join(map(str, leads))}"
        lines.append(draw(value, color="0.15", linestyle=style, linewidth=1))
        labels.append(f"μ = {value:.4g}{whose}".replace("-", "−"))
    return lines, labels
