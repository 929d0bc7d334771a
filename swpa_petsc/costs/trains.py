"""The size, set-up and motion of the bases that are made of trains."""

from .machine import UPDATE, dense, factorise
from .scattering import FERMI_POLES, surface_green

# For estimates only. Fitted to the cases of the benchmark `estimates`.
ENERGIES = 500  # quadrature nodes of a wire, for each digit of tol and each stretch between thresholds
TAIL_SEARCH = 100.0  # ns for each node, surface orbital and mode of a wire
TAIL_TABLES = 0.5  # numbers held meanwhile, for each of the same
SOLVING = 40.0  # ns for each entry of a sparse solve's result
GAPS = 50  # between outputs, that are long enough to be squared
SQUARED_PERIODS = 3000  # a run of more periods is taken to square its map
FEEDBACK_SHARE = 1.0  # of a driven period's cost, that feedback adds
CHANNEL_MODES = 150  # of a lead's channel, when only the cost of a wall is in question
SEPARATED_SITES = 5000  # up to which an estimate separates the walls; beyond, it takes them as lowered
SURVEYED_TIME = 100.0  # in 1/energy_unit, for which an estimate reads a drive that does not repeat
TWO_TIMES = 4.0  # plain runs that one with correlations costs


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
