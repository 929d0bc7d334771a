"""The picture of a two-time Green function."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..correlations.functions import Green
from ..errors import InputError
from ..model.units import TIME
from ..model.waveforms import increasing
from ..numerics.memory import require_memory
from .figures import Panels, figure_of, panels

_BYTES_PER_CELL = 250  # Matplotlib keeps the corners and colours of each, in two panels


def draw_green(
    green: Green,
    orbital: int = 0,
    *,
    energies: ArrayLike | None = None,
    width: float | None = None,
    ax: Panels = None,
) -> Figure:
    """The time-resolved spectral function and occupation of the orbital at this position in `green.labels`.

    `width` is the probe's, as in `Green.spectral_function`. By default `energies` span the whole spectrum.
    """
    if not isinstance(green, Green):
        raise InputError(f"Expected the result of swpa.green, not {type(green).__name__}.")
    energies = np.linspace(*green.spectrum, 301) if energies is None else increasing(energies, "The energies")
    size = f"{len(green.times)} times and {len(energies)} energies"
    require_memory(_BYTES_PER_CELL * len(green.times) * len(energies), f"A picture of {size}")
    spectral, occupation = (
        part(energies, orbital, width) for part in (green.spectral_function, green.occupation)
    )
    times, time_unit = green.physical_units.shown(green.times, TIME)
    heights, energy_unit = green.physical_units.shown(energies, "energy")
    spectral = spectral / green.physical_units.shown(1.0, "energy")[0]  # a density in energy
    upper, lower = panels(ax, rows=2, size=(6.4, 2.6), share="x")
    for axes, values, colours, top, name in (
        (upper, spectral, "magma", spectral.max(), f"spectral function (1/{energy_unit})"),
        (lower, occupation, "RdBu_r", 1, "occupation"),
    ):
        palette = colormaps[colours].with_extremes(bad="0.85")
        mesh = axes.pcolormesh(times, heights, values.T, cmap=palette, vmin=0, vmax=top, rasterized=True)
        figure_of(axes).colorbar(mesh, ax=axes, label=name)
        axes.set(
            ylabel=f"energy ({energy_unit})" if green.physical_units else "energy", xlim=(times[0], times[-1])
        )
    probe = green.physical_units.shown(green.probe_width(width), TIME)[0]
    title = f"orbital {green.labels[orbital]}, probe of width {probe:.3g}"
    upper.set_title(title + f" {time_unit}" * bool(green.physical_units), parse_math=False)
    lower.set_xlabel(f"time ({time_unit})")
    return figure_of(upper)
