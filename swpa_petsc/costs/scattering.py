"""The cost of solves with the open system, and the sizes that choose how it is solved."""

# The window, counted on Hall bars and graphene ribbons of 10³ to 10⁵ sites.
FERMI_POLES = 40  # of the exact equilibrium at kT = 0
SITE_BYTES = 4000  # of sparse factors, for each site of a ribbon 40 to 100 wide
DENSE_ROWS = 150  # up to this size a dense factorisation is the faster one
BATCHED_ROWS = 30  # and up to this one, many energies at once
COSTLY_DENSITY = 200  # orbitals, from which the poles are taken a few at a time


def sparse_factors(sites: float) -> float:
    """Sparse LU factors of a ribbon, by MUMPS."""
    return 5e3 * sites + 2e6


def sparse_solve(sites: float, columns: float) -> float:
    return 110.0 * sites * columns


def surface_green(orbitals: int) -> float:
    return 110.0 * orbitals**3 + 5e5 * (orbitals > 1)
