"""The cost model: every number by which a route is chosen, or time and memory are estimated.

Times are nanoseconds on one core that multiplies complex matrices at 40 GFLOP/s. Sizes count complex
numbers. No choice made here changes a result beyond `tol`, so only ratios need to be right.
"""

import math

# Measured with PETSc 3.18 and OpenBLAS on blocks of 256 columns.
DENSE = 0.2  # ns for a complex multiply-add in a dense product
SPARSE = 2.2  # ns for one in a sparse product
PASS = 2.0  # ns for a pass over one element
UPDATE = 1e6  # ns of Python for each update of the electrons
CALL = 1e5  # ns of Python for each right-hand side
READING = 2e4  # ns for each output time, however little is read
START = 5e7  # ns in which the smallest run is checked and set up

# Of the default Runge–Kutta rule, 8vr.
STEPS = 0.15  # for each radian of the fastest phase, times the eighth root of the error of a step
STAGES = 13  # right-hand sides in a step
STAGE_PASSES = 6  # passes over the block with which TS forms a stage, on average
NODE_PENALTY = 3  # a period whose steps must end on the nodes of ψ costs this many plain ones
REACH = 2  # columns that reach a driven row within a period, for each such row; seen on rings and strips

FACTORISING = 2  # ρ is formed and factorised in the time of this many products of its size

# Counted at tol = 1e-5, with the whole band in one train.
PSI_NODES = 24  # Chebyshev nodes that interpolate ψ over a period
NODES_PER_RADIAN = math.e / 4  # those that a far level needs, by `chebyshev.nodes_needed`
RHO_NODES = 30  # those that integrate ρ over a period
SPREAD = 8  # columns by which a leap's space Z grows in a period, for each entering electron

# For estimates only. Fitted to the cases of the benchmark `estimates`.
LIBRARIES = 1.25e8  # bytes of Python, NumPy, SciPy, MPI and PETSc
ENERGIES = 500  # quadrature nodes of a wire, for each digit of tol and each stretch between thresholds
TAIL_SEARCH = 100.0  # ns for each node, surface orbital and mode of a wire
TAIL_TABLES = 0.5  # numbers held meanwhile, for each of the same
SOLVING = 40.0  # ns for each entry of a sparse solve's result
PHASES = 20  # at which a periodic drive is tabulated
GAPS = 50  # between outputs, that are long enough to be squared
SQUARED_PERIODS = 3000  # a run of more periods is taken to square its map
FEEDBACK_SHARE = 1.0  # of a driven period's cost, that feedback adds
CHANNEL_MODES = 150  # of a lead's channel, when only the cost of a wall is in question
SEPARATED_SITES = 5000  # up to which an estimate separates the walls; beyond, it takes them as lowered
SURVEYED_TIME = 100.0  # in 1/energy_unit, for which an estimate reads a drive that does not repeat
TWO_TIMES = 4.0  # plain runs that one with correlations costs

# Limits, which keep tables small beside the libraries, or in the cache.
CACHED_BLOCK = 24_000  # amplitudes for which all of TS's stage vectors stay in a 4 MB cache
PERIOD_TABLE = 2**26  # entries of the table of ψ over a reused period, on a rank
LEAP_TABLE = 2**22  # entries of the table of ψ over a leap
SAMPLED = 2**23  # entries of ψ in one update, unless a single time needs more
SMALL_MAP = 2**21  # entries up to which the map of a leap counts as small
MAP_SHARE = 0.08  # above that, its largest size relative to the amplitudes
MOST_RESPONSES = 2000  # unknowns of a collocation step, whose dense system then takes 64 MB
LONGEST_LEAP = 16  # periods; longer leaps gain a few per cent, and make long runs need more memory
MOST_TIMES = 10**7  # output times of a run; reading each costs tens of microseconds
BLAS_BUFFER = 1.4e8  # bytes of address space that OpenBLAS reserves at its first product
BAND = 96  # rows of a block-diagonal matrix that make one dense product
STRETCH = 200  # rows whose range is found together in a tall matrix; 128 and 300 were slower
COMPRESSING = 3000  # columns that must pass through a tall matrix for the search of those ranges to pay
THREADED_MODES = 1000  # modes from which BLAS threads pay
ROWS_PER_RANK = 400  # with fewer, messages cost more than the arithmetic that they share out

# ρ is recompressed once the electrons number GROWTH times those left the last time, plus SLACK.
# That costs about as much as the surplus electrons do in between.
GROWTH = 1.25
SLACK = 96


def dense(rows: float, inner: float, columns: float = 1) -> float:
    return DENSE * rows * inner * columns


def sparse(entries: float, rows: float, columns: float) -> float:
    """For one column of the block."""
    return SPARSE * entries + PASS * (rows + columns) / 2


def band(rows: int, columns: int) -> float:
    """One column through a dense stretch of a matrix, with the copies and its share of the call."""
    return dense(rows, columns) + PASS * (rows + columns) + CALL / 512


def stages(radians: float, accuracy: float) -> float:
    """Right-hand sides for a span in which the fastest phase turns by `radians`."""
    return STAGES * max(1.0, STEPS * radians * accuracy ** (-1 / 8))


def runge_kutta(radians: float, generator: float, active: int, accuracy: float = 1e-7) -> float:
    """One column over such a span, if v costs `generator`."""
    return stages(radians, accuracy) * (generator + STAGE_PASSES * PASS * active)


def integrate(radians: float, accuracy: float, generator: float, active: int, columns: float) -> float:
    calls = math.ceil(columns / columns_in_cache(active, math.ceil(columns))) * stages(radians, accuracy)
    return columns * runge_kutta(radians, generator, active, accuracy) + calls * CALL


def respond(unknowns: int, active: int, readouts: float, calls: int) -> float:
    """One collocation step: LU factors, their solves at half speed, and the products with the result."""
    solving = 2 * dense(unknowns, unknowns, unknowns / 3 + active)
    return solving + dense(active + 2 * readouts, unknowns, active) + 2 * calls * CALL + UPDATE


def read(watched: int, pairs: int, active: int) -> float:
    """ψ of one column at one time, and its part in ρ."""
    return dense(watched, active) + 4 * PASS * pairs


def tails(orbitals: int, modes: float, digits: float, chain: bool) -> tuple[float, float]:
    """The time and the numbers that it takes to build the modes of a wire with so many surface orbitals."""
    energies = ENERGIES * digits * (1 if chain else 1 + 2 * orbitals)
    time = (
        energies * (0 if chain else surface_green(orbitals) / 3) + TAIL_SEARCH * energies * orbitals * modes
    )
    return time, TAIL_TABLES * energies * orbitals * modes


def initial_state(sites: int, modes: int, channels: int, unlike: bool) -> float:
    """The sum over the Fermi function's poles, and ρ's factors. Unlike leads add a real-axis integral."""
    pole = SOLVING * sites * (sites + channels) + dense(modes, modes, channels) + UPDATE
    return FERMI_POLES * pole * (4 if unlike else 1) + factorise(modes)


def leap_share(modes: int, columns: int) -> float:
    """Of a leap's dense cost, what is left once it is compressed."""
    return 0.4 if worth_compressing(modes, 2 * columns) else 1.0


def move(maps: float, modes: int) -> float:
    """One column into the active space and back, and through the remap, which together cost `maps`."""
    return maps + 3 * PASS * modes


def psi_nodes(radians: float) -> float:
    """The nodes that interpolate ψ over a period in which its fastest phase turns by `radians`."""
    return max(PSI_NODES, NODES_PER_RADIAN * radians)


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


def factorise(modes: int) -> float:
    return FACTORISING * dense(modes, modes, modes) + 30 * UPDATE


def worth_compressing(modes: int, columns: float) -> bool:
    return modes > 4 * STRETCH and columns > COMPRESSING


def most_outputs(entries_per_time: int) -> int:
    return max(SAMPLED // entries_per_time, 4)


def crowded(electrons: int, compressed: int) -> bool:
    return electrons > GROWTH * compressed + SLACK


def columns_in_cache(rows: int, columns: int) -> int:
    """The width of equal parts of a block, each of which TS can step within the cache."""
    parts = math.ceil(columns / max(CACHED_BLOCK // rows, 32))
    return max(math.ceil(columns / max(parts, 1)), 1)


# The window, counted on Hall bars and graphene ribbons of 10³ to 10⁵ sites.
WINDOW_WAVES = 0.75  # modes for each shift along the window and open channel
EDGE_WAVES = 2.5  # those that resolve the Fermi edge, for each open channel and digit
CLOSED_WAVES = 1.0  # those of the closed channels, for each orbital of a boundary and digit
TRAPPED_WAVES = 0.25  # those that stay in the device, for each that the leads carry
DRAFT = 1.25  # modes before the truncation, for each after it
DRAFT_PRODUCTS = 16  # products of the draft's size that the truncation costs, eigenvalues included
FERMI_POLES = 40  # of the exact equilibrium at kT = 0
TWO_TIME = 10  # how much longer the motion takes with correlations, which read ψ at all its frequencies
FEEDBACK_PASSES = 4  # further passes over a span until the feedback is consistent
STEP_MATRICES = 22  # of the model's size, held during a step
HEAP = 1.5e7  # numbers of the set-up that the process does not give back before the steps
SAMPLING_COLUMNS = 700  # vectors of the device's size in the sampler's temporaries
SITE_BYTES = 4000  # of sparse factors, for each site of a ribbon 40 to 100 wide
REPEATED_STEPS = 2**25  # entries of the steps that are kept under a periodic drive
MOST_WINDOW_MODES = 12_000  # a step then takes an hour

# When a later candidate for the basis is looked at, and taken.
QUICK = 3.0  # seconds; a run that is estimated below this takes the first candidate
QUICK_START = 60.0  # the same for the set-up of a run whose end is not known
DOUBT = 900.0  # seconds that it is worth to avoid a ToleranceWarning
CAUTION = 2.0  # a later candidate must promise to be that many times faster


def sparse_factors(sites: float) -> float:
    """Sparse LU factors of a ribbon, by MUMPS."""
    return 5e3 * sites + 2e6


def sparse_solve(sites: float, columns: float) -> float:
    return 110.0 * sites * columns


def surface_green(orbitals: int) -> float:
    return 110.0 * orbitals**3 + 5e5 * (orbitals > 1)


def long_step(modes: float) -> float:
    """A Filon–Magnus step: its eigenbasis costs as much as four of its ten products."""
    return dense(modes, modes, 10 * modes) + 1e7
