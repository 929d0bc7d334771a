"""The memory that the contents of a run file take, and the size up to which a result keeps its state."""

# Empirical values, with which a run file is refused before anything large is built from it.
BYTES_PER_ORBITAL = 500.0  # to hold a sparse device; what a run needs beyond that depends on its basis
BYTES_PER_TIME = 100  # for each output time, however little is observed

# A finished `swpa run` keeps amplitudes of up to this many bytes unasked, so that it can be extended.
SMALL_STATE = 2**26
