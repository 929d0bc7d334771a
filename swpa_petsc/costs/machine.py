"""What one core takes for the elementary operations, and the sizes from which a routine of `linalg/` pays."""

# Measured with PETSc 3.18 and OpenBLAS on blocks of 256 columns.
DENSE = 0.2  # ns for a complex multiply-add in a dense product
SPARSE = 2.2  # ns for one in a sparse product
PASS = 2.0  # ns for a pass over one element
UPDATE = 1e6  # ns of Python for each update of the electrons
CALL = 1e5  # ns of Python for each right-hand side
READING = 2e4  # ns for each output time, however little is read
START = 5e7  # ns in which the smallest run is checked and set up
FACTORISING = 2  # ρ is formed and factorised in the time of this many products of its size
FACTORISING_PYTHON = 3e7  # ns that its rounds of pivots take besides
BAND_CALL = 200.0  # ns of Python for each stretch of a banded matrix, shared among the columns of a block

# For estimates only. Fitted to the cases of the benchmark `estimates`.
LIBRARIES = 1.25e8  # bytes of Python, NumPy, SciPy, MPI and PETSc

# Limits, which keep tables small beside the libraries, or in the cache.
BLAS_BUFFER = 1.4e8  # bytes of address space that OpenBLAS reserves at its first product
BAND = 96  # rows of a block-diagonal matrix that make one dense product
STRETCH = 200  # rows whose range is found together in a tall matrix; 128 and 300 were slower
FEWEST_STRETCHES = 4  # in a smaller matrix, none lies far enough from the device to have a low rank
SMALL_WORKSPACE = 2**18  # entries of a block, up to which a sparse map keeps a second workspace
COMPRESSING = 3000  # columns that must pass through a tall matrix for the search of those ranges to pay
THREADED_MODES = 1000  # modes from which BLAS threads pay
ROWS_PER_RANK = 400  # with fewer, messages cost more than the arithmetic that they share out
LONG_SERIES = 512  # terms from which a series is found by the fast cosine transform, without a square matrix


def dense(rows: float, inner: float, columns: float = 1) -> float:
    """Return the time of a dense product of these dimensions."""
    return DENSE * rows * inner * columns


def sparse(entries: float, rows: float, columns: float) -> float:
    """Return the time of a sparse product for one column of the block."""
    return SPARSE * entries + PASS * (rows + columns) / 2


def band(rows: int, columns: int) -> float:
    """Return the time of one column through a dense stretch of a banded matrix, copies included."""
    return dense(rows, columns) + PASS * (rows + columns) + BAND_CALL


def factorise(modes: int) -> float:
    """Return the time in which ρ is formed and factorised into the fewest electrons."""
    return FACTORISING * dense(modes, modes, modes) + FACTORISING_PYTHON


def worth_compressing(modes: int, columns: float) -> bool:
    """Return whether it pays to search a tall matrix for low ranks, if so many columns will pass it."""
    return modes > FEWEST_STRETCHES * STRETCH and columns > COMPRESSING
