"""The cost of time steps, and of what the engine does around them."""

import math
from collections.abc import Callable

from .machine import CALL, PASS, dense

# Of the default Runge–Kutta rule, 8vr.
STEPS = 0.15  # for each radian of the fastest phase, times the eighth root of the error of a step
STAGES = 13  # right-hand sides in a step
USUAL_ACCURACY = 1e-7  # of a step, at tol = 1e-4
STAGE_PASSES = 6  # passes over the block with which TS forms a stage, on average

# Counted at tol = 1e-5, with the whole band in one train.
PSI_NODES = 24  # Chebyshev nodes that interpolate ψ over a period
NODES_PER_RADIAN = math.e / 4  # those that a far level needs, by `chebyshev.nodes_needed`
RHO_NODES = 30  # those that integrate ρ over a period

# Limits, which keep tables small beside the libraries, or in the cache.
CACHED_BLOCK = 24_000  # amplitudes for which all of TS's stage vectors stay in a 4 MB cache
FEWEST_CACHED = 32  # columns in a part of a block; with fewer, the calls cost more than the cache saves
FEWEST_OUTPUTS = 4  # that one update may pass, however many orbitals are watched
SAMPLED = 2**23  # entries of ψ in one update, unless a single time needs more
MOST_TIMES = 10**7  # output times of a run; reading each costs tens of microseconds

# ρ is recompressed once the electrons number GROWTH times those left the last time, plus SLACK.
# That costs about as much as the surplus electrons do in between.
GROWTH = 1.25
SLACK = 96

# Of the Filon–Magnus steps.
STEP_PRODUCTS = 10  # of the size of H in a step, of which the eigenbasis counts as four
STEP_PYTHON = 1e7  # ns for planning a step, and for its calls
REPEATED_STEPS = 2**25  # entries of the steps that are kept under a periodic drive
BY_PARTS_RADIANS = 300.0  # in a Filon–Magnus step, from which integration by parts is cheaper than quadrature

# Of reading ψ.
INTERPOLATION_GAIN = 1.5  # times for each node, from which it pays to risk an interpolation that may fail
FEWEST_READ = 16  # columns in a product with the overlap; with fewer it runs at the speed of the memory


def stages(radians: float, accuracy: float) -> float:
    """Return the right-hand sides for a span in which the fastest phase turns by `radians`."""
    return STAGES * max(1.0, STEPS * radians * accuracy ** (-1 / 8))


def runge_kutta(radians: float, generator: float, active: int, accuracy: float = USUAL_ACCURACY) -> float:
    """Return the time of one column over such a span, if one product with v takes the time `generator`."""
    return stages(radians, accuracy) * (generator + STAGE_PASSES * PASS * active)


def integrate(radians: float, accuracy: float, generator: float, active: int, columns: float) -> float:
    """Return the time of a block of columns over such a span, with the calls for each of its parts."""
    calls = math.ceil(columns / columns_in_cache(active, math.ceil(columns))) * stages(radians, accuracy)
    return columns * runge_kutta(radians, generator, active, accuracy) + calls * CALL


def read(watched: int, pairs: int, active: int) -> float:
    """Return the time for ψ of one column at one time, and for its part in ρ."""
    return dense(watched, active) + 4 * PASS * pairs


def move(maps: float, modes: int) -> float:
    """Return the time of one column through Q†, Q and the remap, whose products take the time `maps`."""
    return maps + 3 * PASS * modes


def psi_nodes(radians: float) -> float:
    """Return the nodes that interpolate ψ over a period in which its fastest phase turns by `radians`."""
    return max(PSI_NODES, NODES_PER_RADIAN * radians)


def most_outputs(entries_per_time: int) -> int:
    """Return how many output times one update may pass, if ψ has so many entries at each."""
    return max(SAMPLED // entries_per_time, FEWEST_OUTPUTS)


def crowded(electrons: int, compressed: int) -> bool:
    """Return whether a recompression pays, if the last one left `compressed` electrons."""
    return electrons > GROWTH * compressed + SLACK


def columns_in_cache(rows: int, columns: int) -> int:
    """Return the width of equal parts of a block, each of which TS can step within the cache."""
    parts = math.ceil(columns / max(CACHED_BLOCK // rows, FEWEST_CACHED))
    return max(math.ceil(columns / max(parts, 1)), 1)


def sampled_steps(length: float, duration: float, tol: float) -> float:
    """Return the Filon–Magnus steps over `length` in a basis of trains, in a run of this `duration`.

    Times are in 1/energy_unit. v changes by about two energy units in one unit of time, so a step h has
    θ = h², and the errors of all steps add up to about h³ · duration/2.
    """
    return max(length / (2 * tol / duration) ** (1 / 3), 1.0)


def worth_interpolating(times: int, nodes: Callable[[], int]) -> bool:
    """Return whether ψ at so many times is had more cheaply from its values at the Chebyshev `nodes`."""
    return times > PSI_NODES / 2 and times > INTERPOLATION_GAIN * nodes()


def columns_read_at_once(entries: int) -> int:
    """Return how many columns of ψ are turned into ρ together, if each has so many entries."""
    return max(SAMPLED // 2 // max(entries, 1), FEWEST_READ)


def long_step(modes: float) -> float:
    """Return the time of one Filon–Magnus step."""
    return dense(modes, modes, STEP_PRODUCTS * modes) + STEP_PYTHON
