"""The bids of the ways to advance, and the limits on their tables."""

from .machine import CALL, PASS, UPDATE, dense, factorise, worth_compressing
from .stepping import RHO_NODES, psi_nodes

# Of the default Runge–Kutta rule, 8vr.
NODE_PENALTY = 3  # a period whose steps must end on the nodes of ψ costs this many plain ones
REACH = 2  # columns that reach a driven row within a period, for each such row; seen on rings and strips

# Counted at tol = 1e-5, with the whole band in one train.
SPREAD = 8  # columns by which a leap's space Z grows in a period, for each entering electron

# For estimates only. Fitted to the cases of the benchmark `estimates`.
PHASES = 20  # at which a periodic drive is tabulated

# Limits, which keep tables small beside the libraries, or in the cache.
PERIOD_TABLE = 2**26  # entries of the table of ψ over a reused period, on a rank
LEAP_TABLE = 2**22  # entries of the table of ψ over a leap
SMALL_MAP = 2**21  # entries up to which the map of a leap counts as small
MAP_SHARE = 0.08  # above that, its largest size relative to the amplitudes
MOST_RESPONSES = 2000  # unknowns of a collocation step, whose dense system then takes 64 MB
LONGEST_LEAP = 16  # periods; longer leaps gain a few per cent, and make long runs need more memory


def respond(unknowns: int, active: int, readouts: float, calls: int) -> float:
    """One collocation step: LU factors, their solves at half speed, and the products with the result."""
    solving = 2 * dense(unknowns, unknowns, unknowns / 3 + active)
    return solving + dense(active + 2 * readouts, unknowns, active) + 2 * calls * CALL + UPDATE


def leap_share(modes: int, columns: int) -> float:
    """Of a leap's dense cost, what is left once it is compressed."""
    return 0.4 if worth_compressing(modes, 2 * columns) else 1.0


def period_table_fits(watched: int, active: int, ranks: int, radians: float) -> bool:
    return psi_nodes(radians) * watched * active < PERIOD_TABLE * ranks


def most_phases(changed: int, active: int, watched: int, periods: int) -> float:
    """At how many phases of a periodic drive it pays, and fits, to tabulate `changed` columns."""
    return min(periods / NODE_PENALTY, PERIOD_TABLE / 4 / (changed * (active + RHO_NODES * watched)))


def leap_width(modes: int, active: int, entering: int, periods: int) -> int:
    """The columns of Z, roughly. Beyond half of all modes, the whole space is cheaper."""
    width = active + SPREAD * max(entering, 2) * (periods - 1)
    return width if 2 * width < modes else modes


def leap_fits(modes: int, width: int, columns: int, watched: int, samples: float) -> bool:
    """Whether Z, L and the table of ψ at `samples` times stay small."""
    lean = width == modes or width * modes < max(MAP_SHARE * columns * modes, SMALL_MAP)
    return lean and samples * watched * width < LEAP_TABLE


def leap(modes: int, width: int) -> float:
    """One column through B^p + L Z†."""
    return dense(modes, width) * (1 if width == modes else 2) + 4 * PASS * modes


def compose_period_maps(modes: int, counted: int) -> float:
    """Three products for M and F, and two for each charge that is `counted`."""
    return dense(modes, modes, modes) * (3 + 2 * counted) + UPDATE


def apply_period_map(modes: int, columns: int, counted: int) -> float:
    """The products with M and the charges; then F is factorised, and ρ recompressed."""
    return dense(modes, modes, columns) * (1 + counted) + 2 * factorise(modes) + UPDATE
