"""Which energies the two trains of a wire cover, and the quadrature on which their modes are built.

The filled train holds the share f(E) of each state of the wire, and the empty train the share 1 − f(E). At
kT = 0 they meet at mu, and otherwise they overlap. All trains of a run have one period τ, short enough that
the widest of them goes at most once around the unit circle of ζ = exp(−iEτ).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...leads.fermi import Fermi
from ...leads.spectrum import FINEST, Spectrum, surface_spectrum
from ...leads.wires import Chain, Wire

_FERMI_TAIL = 1e-4  # in units of tol: a train ends where its share falls to this; h has the root of that step

# The panels of the quadrature. The factors are empirical.
_FINEST_AT_MU = 1e-12  # the narrowest panel at a sharp Fermi step, in the wire's hoppings; rounding limits it
_UNRESOLVED_WEIGHT = 0.1  # in units of tol: what a state that lives for the horizon may have in that panel
_PANELS_IN_KT = 8  # at a warm Fermi step
_FINEST_AT_IMAGE = 1e-5  # the narrowest panel one turn of ζ away from a band edge, in the wire's hoppings
_SPARE_WINDINGS = 10  # of a mode around the circle, besides those that the packets and the rays account for
_NODES, _MORE_NODES = 16, 20  # on a panel. `initial.py` needs a number that differs from both
_MORE_NODES_BELOW = 3e-7  # the tol from which on the larger number is taken
_STEP_WIDTHS = 4  # on each side of mu, that hold the whole of a sharp Fermi step


class TrainLayout(NamedTuple):
    """What the trains of all wires in one run share."""

    period: float
    centre: float  # energies are counted from here, so that amplitudes turn slowly
    mmax: int
    tail: int | None
    tol: float
    horizon: float
    occupations: Sequence[Fermi]  # every Fermi function in the initial state, the run's first
    step_width: float  # the width in energy that stands for a sharp Fermi step


def train_overlap(fermi: Fermi, tol: float) -> tuple[float, float]:
    """Return the energies at which the empty train may begin and the filled train must end."""
    return fermi.window(tol * _FERMI_TAIL)


def train_ranges(wire: Wire, fermi: Fermi, tol: float) -> dict[bool, tuple[float, float]]:
    """Return the lowest and highest energy of the filled train (key True) and the empty one (False).

    A train that has no states is left out.
    """
    first_empty, last_filled = train_overlap(fermi, tol)
    ranges = {}
    for filled, (start, end) in ((True, (-np.inf, last_filled)), (False, (first_empty, np.inf))):
        bands = np.clip(wire.intervals, start, end)
        bands = bands[np.diff(bands)[:, 0] > FINEST * wire.scale]
        if len(bands):
            ranges[filled] = (float(bands.min()), float(bands.max()))
    return ranges


def wire_spectrum(wire: Wire, fermi: Fermi, layout: TrainLayout) -> Spectrum:
    """Return a quadrature over the wire's energies that resolves any mode which its trains may need."""
    turn = 2 * np.pi / layout.period
    # The energies towards which the panels shrink, each with its narrowest panel.
    finest = max(_FINEST_AT_MU * wire.scale, layout.tol * _UNRESOLVED_WEIGHT / layout.horizon)
    graded = [(other.mu, max(other.kT / _PANELS_IN_KT, finest)) for other in layout.occupations]
    graded += [(end, np.inf) for ends in train_ranges(wire, fermi, layout.tol).values() for end in ends]
    if fermi.kT:  # the cut end of a Fermi tail can lie one turn of ζ from a band edge, under its poles
        images = [edge + side * turn for edge in wire.bands.edges for side in (1, -1)]
        graded += [(image, _FINEST_AT_IMAGE * wire.scale) for image in images]

    # A band that flattens out at mu needs single levels for the whole step, if that is to be sharpened.
    mu, kT = layout.occupations[0]
    is_sharp = np.pi * kT < layout.step_width
    is_flat = not isinstance(wire, Chain) and is_sharp and wire.flat_orders(mu, layout.step_width)
    as_levels = [(mu, _STEP_WIDTHS * layout.step_width)] if is_flat else []

    windings = layout.mmax + _SPARE_WINDINGS - np.log10(layout.tol) * len(wire.bands.edges)
    nodes = _NODES if layout.tol > _MORE_NODES_BELOW else _MORE_NODES
    return surface_spectrum(wire, graded, turn / windings, nodes, layout.tol, as_levels)
