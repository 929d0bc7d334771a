"""The sizes, times and memory of runs in the bases that are made of trains: the closed one and the paper's.

The numbers serve estimates and the choices that rest on them. Unless a comment derives one, it is empirical;
the benchmark `estimates` compares the outcome with real runs.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .machine import BAND, UPDATE, band, dense, factorise
from .scattering import FERMI_POLES, surface_green

# The modes of the closed basis.
WIDE_LEAD = 16  # orbitals in a cell, above which rough thresholds must do, since the exact ones cost too much
MODES_EXPONENT = 1.5  # a wire's modes grow as its orbitals, or as their square if each has its own thresholds
CHANNEL_MODES = 150  # of a lead's channel, when only the cost of a wall is in question
TRAIN_ELECTRONS = 0.5  # electrons for each mode: the filled trains are about half of all
_DIGITS_OFFSET, _DIGITS_SCALE = 6, 9.5  # a ray has digits · (digits + offset)/scale poles for each direction
_DIRECTIONS_PER_ORBITAL = 1.8  # that a ray needs, besides one
_MOST_ORBITALS = 5  # beyond which a threshold needs no further directions
_SHARED_RAY = 0.7  # of a ray, that is saved where the two ends of a train meet on the circle
_WHOLE_CIRCLE = 0.999  # the share of the widest train's energies from which they do
_LEAST_ACTIVE = 5  # active modes for each surface orbital, besides one for each digit of tol

# The light cone, which takes the place of the trains in a short run.
LARGEST_CONE = 1.5  # its orbitals, over the modes of the trains, beyond which it is not even estimated
CONE_ELECTRONS = 0.7  # electrons for each mode
CONE_SCRATCH = 4.0  # matrices of the size of ρ that are held while the initial state is found

# The set-up of the closed basis.
_ENERGIES = 500  # quadrature nodes of a wire, for each digit of tol and each stretch between thresholds
_TAIL_SEARCH = 100.0  # ns for each node, surface orbital and mode of a wire
_TAIL_TABLES = 0.5  # numbers held meanwhile, for each of the same
_GREEN_SHARE = 1 / 3  # of the time of a surface Green function, that a node takes
_SOLVING = 40.0  # ns for each entry of a sparse solve's result
_UNLIKE_LEADS = 4  # the time of an initial state with a real-axis integral, over that of one without
SEPARATED_SITES = 5000  # up to which an estimate separates the walls; beyond, it takes them as lowered
SURVEYED_TIME = (
    100.0  # in 1/energy_unit, for which an estimate of the walls reads a drive that does not repeat
)

# The paper's basis.
PAPER_FREQUENCY = 3  # of the fastest phase, in hoppings: the half-width of the band, and the device's change
_PAPER_ACTIVE = 20  # active modes that the leads' projectors need, for each digit of tol
_SPENT_SHARE, _SPENT_LEAST = 1 / 4, 250  # spent electrons that wait: this share of a band's packets, and more
_PAPER_PRODUCTS = 5  # columns for each active mode that the set-up multiplies by the overlaps
_PAPER_FFT = 200  # ns for each site of a wave that is moved by Fourier transforms
_PAPER_WAVES = 60  # such waves for each active mode
_PAPER_START = 5e8  # ns for the rest of the set-up
_PAPER_SCRATCH = 6  # blocks of active columns, on the sites and on the packets, that the set-up holds
_PAPER_TABLES = 40  # numbers in the Chebyshev tables, for each pair of active modes

# The time of a run.
DRIVE_INTERVALS = 64  # into which a run is cut, besides its kinks, to see where the drives change
LIVE_TERMS = 2.0  # the cost of a driven period if terms are set during the run, over that of a plain one
ALL_ENERGIES = 4.0  # plain runs that one costs if ψ itself is read, as correlations do
GAPS = 50  # between outputs, that are long enough to be squared
CYCLES_IN_GAP = 3  # of a periodic drive, that such a gap must hold
PRODUCTS_PER_OCTAVE = 1.5  # of maps: one squaring, and a product for every other binary digit of the periods
MOST_SAMPLES = 1e7  # times at which ψ is taken to be read, however long the run

# The memory of a run, in complex numbers unless said otherwise.
NUMBER_BYTES = 16  # of a complex number
RESULT_BYTES = 32.0  # for each value of the result, with its copies
PANEL = 320  # columns in the widest panel of electrons
PANEL_COPIES = 5  # of a panel, that an update holds
PRODUCT_COLUMNS = 512  # of the blocks in which ψ is read and ρ is formed
PRODUCT_COPIES = 3  # of such a block, and of the products of ψ on the meter's pairs
TABLE_ACCURACY = 1e-2  # of the table of ψ over a period, in units of tol
PROPAGATORS, LIVE_PROPAGATORS = 3, 33  # that are held, without and with live terms
LEAP_PERIODS = 8  # a run of more periods is taken to leap, by at least so many at once
LEAP_COPIES = 5  # of the modes × the columns of Z, that a leap of low rank holds
SQUARED_PERIODS = 3000  # a run of more periods is taken to square its map,
SQUARED_GAP = 100  # if it has at least this many periods for each output
SQUARING_MATRICES, MATRICES_PER_CHARGE = 7, 3  # of the size of ρ, that squaring holds
FACTOR_COPIES = 2.3  # of the electrons, that a recompression holds beside ρ
INITIAL_COPIES = 2.2  # of ρ, that are held while it is first factorised
_CORRELATION_MATRICES = 5  # that a reader of ψ holds, besides two for each lead
_CORRELATION_GROWTH, _CORRELATION_SLACK = 1.5, 64  # their size is that many times the modes, plus the slack


def tail_poles(tol: float, orbitals: int, rays: int, width: float) -> float:
    """Return the poles in one tail of a train with so many surface orbitals and singular energies.

    `width` is the range of its energies, over that of the run's widest train. A ray needs a depth and a
    density that both grow with the digits of `tol`.
    """
    digits = -math.log10(tol / 2)
    directions = 1 + _DIRECTIONS_PER_ORBITAL * min(orbitals, _MOST_ORBITALS)
    distinct_rays = rays - _SHARED_RAY if width > _WHOLE_CIRCLE else rays
    return digits * (digits + _DIGITS_OFFSET) / _DIGITS_SCALE * directions * distinct_rays


def active_per_orbital(digits: float) -> float:
    """Return the active modes that each surface orbital of a wire needs, for so many digits of tol."""
    return _LEAST_ACTIVE + digits


def train_maps(modes: int, modes_of_wire: NDArray[np.float64]) -> float:
    """Return the time of one column through the three maps Q†, Q and the remap.

    Each is taken as a dense band in every wire, of a quarter of the wire's modes or the narrowest that pays.
    """
    entries = modes_of_wire @ np.maximum(modes_of_wire / 4, BAND)
    return 3 * (band(modes, 0) + dense(entries, 1))


def tails(orbitals: int, modes: float, digits: float, chain: bool) -> tuple[float, float]:
    """Return the time and the numbers that it takes to build the modes of a wire."""
    stretches = 1 if chain else 1 + 2 * orbitals
    energies = _ENERGIES * digits * stretches
    green = 0 if chain else _GREEN_SHARE * surface_green(orbitals)
    entries = energies * orbitals * modes
    return energies * green + _TAIL_SEARCH * entries, _TAIL_TABLES * entries


def initial_state(sites: int, modes: int, orbitals: int, unlike: bool) -> float:
    """Return the time of the sum over the Fermi function's poles, and of ρ's factors.

    `orbitals` are those on the surfaces of all wires. `unlike` leads have their own mu or kT.
    """
    pole = _SOLVING * sites * (sites + orbitals) + dense(modes, modes, orbitals) + UPDATE
    return FERMI_POLES * pole * (_UNLIKE_LEADS if unlike else 1) + factorise(modes)


def paper_active(tol: float) -> int:
    """Return the active modes of the paper's basis, besides one for each site that is changed or watched."""
    return int(-_PAPER_ACTIVE * math.log10(tol))


def spent_electrons(packets: int) -> int:
    """Return how many spent electrons wait for their removal at most, if a band has so many packets."""
    return int(_SPENT_SHARE * packets) + _SPENT_LEAST


def paper_setup(sites: int, modes: int, active: int) -> tuple[float, float, float]:
    """Return the time that the active space of the paper's basis takes, its scratch and its tables."""
    transforms = _PAPER_FFT * sites * (modes + _PAPER_WAVES * active)
    time = dense(sites, modes, _PAPER_PRODUCTS * active) + transforms + _PAPER_START
    return time, _PAPER_SCRATCH * (sites + modes) * active, _PAPER_TABLES * active**2


def correlation_numbers(modes: int, leads: int) -> float:
    """Return the numbers that a run holds in addition if ψ itself is read."""
    return (_CORRELATION_MATRICES + 2 * leads) * (_CORRELATION_GROWTH * modes + _CORRELATION_SLACK) ** 2
