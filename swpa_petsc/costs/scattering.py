"""The cost of solves with the open system z − H − Σ(z), and the sizes that choose how it is solved.

The times and sizes of sparse factors were counted on Hall bars and graphene ribbons of 10³ to 10⁵ sites.
"""

DENSE_ROWS = 150  # up to this many rows a dense factorisation is faster than a sparse one
BATCHED_ROWS = 30  # up to this many, Python's overhead dominates, so many energies are solved in one call
COSTLY_DENSITY = 200  # rows from which a Fermi sum takes its poles a few at a time, in order to stop early
DOUBLING_ORBITALS = 16  # surface orbitals from which doubling solves a wire faster than a QZ decomposition

FERMI_POLES = 40  # the typical number of poles in the sum over the Fermi sea at kT = 0
SITE_BYTES = 4000  # of sparse factors, for each site of a ribbon 40 to 100 wide

_FACTOR_SITE = 5e3  # ns for each site of a sparse factorisation
_FACTOR_CALL = 2e6  # ns that a factorisation costs however small it is
_SOLVE_ENTRY = 110.0  # ns for each site and right-hand side of a sparse solve
_SURFACE_CUBE = 110.0  # ns for each orbital cubed of a surface Green function
_SURFACE_CALL = 5e5  # ns that one without a closed form costs however small it is
_CELL_OVERHEAD = 8  # orbitals that stand for the fixed cost of diagonalising one small cell
_PROPAGATOR_WORK = 2e7  # cells times orbitals cubed: an empirical limit that is small beside any run

_ENTRY_BYTES = 150  # that an entry of a Floquet matrix takes in all its copies, before any factors
_FILL_BYTES = 128  # of its factors, for each row and each layer across which they fill in
_WIDE_ZONE_MARGINS, _WIDE_ZONE_RUNGS = 12, 50  # empirical values for `wide_zone_rungs`


def sparse_factors(sites: float) -> float:
    """Return the time of a sparse LU factorisation of a ribbon, by MUMPS."""
    return _FACTOR_SITE * sites + _FACTOR_CALL


def sparse_solve(sites: float, columns: float) -> float:
    """Return the time of a solve with those factors for `columns` right-hand sides."""
    return _SOLVE_ENTRY * sites * columns


def surface_green(orbitals: int) -> float:
    """Return the time of one surface Green function of a wire with so many surface orbitals."""
    return _SURFACE_CUBE * orbitals**3 + (_SURFACE_CALL if orbitals > 1 else 0.0)


def sideband_bytes(entries: int, rows: int, layers: float) -> float:
    """Return the least memory for one sideband of a Floquet matrix whose factors fill in across `layers`."""
    return _ENTRY_BYTES * float(entries + rows) + _FILL_BYTES * rows * layers


def wide_zone_rungs(margin: int) -> int:
    """Return the width of a window, in quanta, from which a short ladder at many energies is the faster way.

    The other way is a ladder that spans the window. `margin` rungs are needed on either side of a source.
    """
    return _WIDE_ZONE_MARGINS * margin + _WIDE_ZONE_RUNGS


def propagator_is_cheap(cells: int, orbitals: int) -> bool:
    """Return whether a lead's light cone of so many `cells` is worth narrowing by its exact propagator."""
    return cells * (orbitals + _CELL_OVERHEAD) ** 3 <= _PROPAGATOR_WORK
