"""What the ways to advance cost, and how large their tables may be.

Times are in nanoseconds, and sizes count complex numbers. The symbols are those of `engine/ways/`.
"""

from .machine import CALL, PASS, UPDATE, dense, factorise, worth_compressing
from .stepping import RHO_NODES, psi_nodes

# The reused period, with the default Runge–Kutta rule.
NODE_PENALTY = 3  # a period whose steps must end on the nodes of ψ costs as much as this many plain periods
REACH = 2  # columns that reach a driven row within a period, for each such row; seen on rings and strips
PHASES = 20  # at which a periodic drive is expected to be tabulated; fitted to the benchmark `estimates`
PERIOD_TABLE = 2**26  # the most entries of the table of ψ over a period, on one rank; that is 1 GB
PHASE_TABLE = 2**24  # the most entries of a table over a drive's phase, of which the making holds copies

# The collocation step.
MOST_RESPONSES = 2000  # the most unknowns of its dense system, which then takes 64 MB
SPARE_NODES = 1  # that a new step gets, so that it still serves when the drive grows a little
MOST_SPARE_NODES = 3  # with more than these, a step is replaced by a smaller one

# Leaps.
LONGEST_LEAP = 16  # periods; longer leaps gain a few per cent, and make long runs need more memory
SHORT_LEAPS = (2, 4, 8)  # the lengths that are tried beside the longest
FEWEST_LEAPS = 2  # that a map must serve to be kept, since its table of ψ must then cover all times
SPREAD = 8  # columns by which Z grows in a period, for each entering electron; counted at tol = 1e-5
LEAP_TABLE = 2**22  # the most entries of the table of ψ over a leap; that is 64 MB
SMALL_MAP = 2**21  # the entries that Z and L may always have, since they are small beside the libraries
MAP_SHARE = 0.08  # beyond that, their largest size relative to the amplitudes, to keep the memory flat
COMPRESSED_SHARE = 0.4  # of a leap's cost, what is left once Z and L are compressed; empirical
LEAP_PASSES = 4  # over a column, for the free remap and the sum

# Squares.
FEWEST_CYCLES = 3  # in a gap; a wait leaves one out, and a single cycle gains nothing from its map
CARRIED_AT_ONCE = 16  # the most periods of a cycle through which the identity is carried in one go


def period_table_fits(watched: int, active: int, ranks: int, radians: float) -> bool:
    """Tell whether the table of ψ over a period fits, if the fastest phase turns by `radians` in it."""
    return psi_nodes(radians) * watched * active < PERIOD_TABLE * ranks


def most_phases(changed: int, active: int, watched: int, periods: int) -> float:
    """Return at how many phases of a drive it pays, and fits, to tabulate `changed` columns for `periods`."""
    return min(periods / NODE_PENALTY, PHASE_TABLE / (changed * (active + RHO_NODES * watched)))


def respond(unknowns: int, active: int, readouts: float, calls: int) -> float:
    """Return the cost of a collocation step that reads ψ `readouts` times and forms v `calls` times.

    The LU factorisation and its solves run at half the speed of a product.
    """
    solving = 2 * dense(unknowns, unknowns, unknowns / 3 + active)
    return solving + dense(active + 2 * readouts, unknowns, active) + 2 * calls * CALL + UPDATE


def leap_lengths(available: int, constant: int) -> list[int]:
    """Return the lengths of a leap that are worth a bid, if it may take up to `available` periods.

    H holds for `constant` periods. Those that the leaps leave over need a map of their own, so over many
    leaps the longest gives up to a third of its length in order to leave the fewest.
    """
    longest = min(available, LONGEST_LEAP)
    if constant > FEWEST_LEAPS * longest:
        longest = min(range(longest, longest * 2 // 3, -1), key=lambda periods: constant % periods)
    return sorted(periods for periods in {*SHORT_LEAPS, longest} if 1 < periods <= longest)


def leap_width(modes: int, active: int, entering: int, periods: int) -> int:
    """Estimate the columns of Z. Beyond half of all modes, the whole space is cheaper and is returned."""
    width = active + SPREAD * max(entering, 2) * (periods - 1)
    return width if 2 * width < modes else modes


def leap_fits(modes: int, width: int, columns: int, watched: int, samples: float) -> bool:
    """Tell whether Z and L stay small beside the amplitudes, and the table of ψ at `samples` times too."""
    lean = width == modes or width * modes < max(MAP_SHARE * columns * modes, SMALL_MAP)
    return lean and samples * watched * width < LEAP_TABLE


def leap(modes: int, width: int) -> float:
    """Return the cost of one column through Bᵖ + L Z†, uncompressed. The whole space needs no Z†."""
    products = 1 if width == modes else 2
    return products * dense(modes, width) + LEAP_PASSES * PASS * modes


def leap_share(modes: int, columns: int) -> float:
    """Return the share of the cost of `leap` that is left by compression, where compression pays."""
    return COMPRESSED_SHARE if worth_compressing(modes, FEWEST_LEAPS * columns) else 1.0


def periods_carried_at_once(modes: int, samples: int) -> int:
    """Return through how many periods of a cycle the identity is carried before their map is composed.

    Carrying costs less than composing, but ψ must be held meanwhile, at `samples` pairs of a time and an
    orbital in each period. That table may be as large as that of a leap, or as one matrix of the map.
    """
    affordable = max(LEAP_TABLE, modes**2) // max(samples * modes, 1)
    return min(max(affordable, 1), CARRIED_AT_ONCE)


def compose_period_maps(modes: int, counted: int) -> float:
    """Return the cost of a composition: three products for M and F, and two for each `counted` charge."""
    return dense(modes, modes, modes) * (3 + 2 * counted) + UPDATE


def power_of_period_map(modes: int, counted: int, exponent: int) -> float:
    """Return the cost of a power: after the exponent's first binary digit, one or two compositions each."""
    return (exponent.bit_length() + exponent.bit_count() - 2) * compose_period_maps(modes, counted)


def apply_period_map(modes: int, columns: int, counted: int) -> float:
    """Return the cost of the products with M and the charges, of factorising F, and of recompressing ρ."""
    return dense(modes, modes, columns) * (1 + counted) + 2 * factorise(modes) + UPDATE
