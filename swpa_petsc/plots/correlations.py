"""The picture of a two-time Green function: its spectrum and occupation against time and energy."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..correlations.functions import Green
from ..costs.pictures import MESH_CELL_BYTES
from ..errors import InputError
from ..model.units import ENERGY, TIME
from ..model.waveforms import increasing
from ..numerics.memory import require_memory
from .figures import WIDTH, Panels, figure_of, panels
from .quantities import display_unit, energy_label

_ENERGIES = 301  # by default; about the pixels of a panel's height
_SIZE = (WIDTH, 2.6)  # inches for each of the two panels


def draw_green(
    green: Green,
    orbital: int = 0,
    *,
    energies: ArrayLike | None = None,
    width: float | None = None,
    ax: Panels = None,
) -> Figure:
    """Draw the time-resolved spectral function and occupation of one orbital, against time and energy.

    The two panels show `Green.spectral_function` and `Green.occupation`, which a Gaussian probe pulse would
    measure. The occupation is grey where the spectral weight is too small to tell it.

    Parameters
    ----------
    green : Green
        From `green` or `load`. Its times must be close enough to resolve the `energies`.
    orbital : int, default 0
        The position of the orbital in ``green.labels``.
    energies : array_like of float, shape (E,), optional
        Increasing energies, in the unit of the Hamiltonian. By default 301 span the whole spectrum.
    width : float, optional
        The duration of the probe in ħ/energy, as in `Green.spectral_function`. A longer probe resolves
        energies better and times less well.
    ax : matplotlib.axes.Axes or a pair of them, optional
        Where to draw the two panels. A single one is divided. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the picture.

    Examples
    --------
    >>> import numpy as np
    >>> import swpa_petsc as swpa
    >>> level = swpa.System([[0.0]], [swpa.Lead(0, -1, -0.5, bias=0.5)])
    >>> green = swpa.green(level, np.linspace(0, 4, 9), [0], tol=1e-2)
    >>> swpa.plots.draw_green(green, width=1).axes[0].get_title()
    'orbital 0, probe of width 1'
    """
    if not isinstance(green, Green):
        raise InputError(f"Expected the result of swpa.green, not {type(green).__name__}.")
    energies = (
        np.linspace(*green.spectrum, _ENERGIES) if energies is None else increasing(energies, "The energies")
    )
    size = f"{len(green.times)} times and {len(energies)} energies"
    require_memory(MESH_CELL_BYTES * len(green.times) * len(energies), f"A picture of {size}")
    time, energy = display_unit(green.physical_units, TIME), display_unit(green.physical_units, ENERGY)
    spectral = green.spectral_function(energies, orbital, width) / energy.factor  # a density in energy
    occupation = green.occupation(energies, orbital, width)
    x, y = green.times * time.factor, energies * energy.factor
    upper, lower = panels(ax, rows=2, size=_SIZE, share="x")
    for axes, values, colours, top, name in (
        (upper, spectral, "magma", spectral.max(), f"spectral function (1/{energy.symbol})"),
        (lower, occupation, "RdBu_r", 1, "occupation"),
    ):
        palette = colormaps[colours].with_extremes(bad="0.85")
        mesh = axes.pcolormesh(x, y, values.T, cmap=palette, vmin=0, vmax=top, rasterized=True)
        figure_of(axes).colorbar(mesh, ax=axes, label=name)
        axes.set(ylabel=energy_label(energy.symbol), xlim=(x[0], x[-1]))
    title = f"orbital {green.labels[orbital]}, probe of width {green.probe_width(width) * time.factor:.3g}"
    upper.set_title(f"{title} {time.symbol}" if green.physical_units else title, parse_math=False)
    lower.set_xlabel(f"time ({time.symbol})")
    return figure_of(upper, green.place)
