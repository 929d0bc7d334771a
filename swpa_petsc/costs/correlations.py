"""The memory of Green functions and noise, and the sizes that balance their costs.

The *frame* is the complete set of states of `correlations/frame.py`. Sizes count complex numbers.
"""

import math

from .ways import LONGEST_LEAP

# The frame is renewed once it has GROWTH times as many columns as there are modes, plus SLACK.
# A renewal then costs about as much as the surplus columns do in between.
GROWTH = 1.5
SLACK = 64

SAMPLED = 2**22  # the most entries of the frame's ψ in one update, unless a single period needs more
SAMPLED_COPIES = 4  # of that table, while it is read, joined and padded
RENEWAL_MATRICES = 5  # matrices of the frame's size that are held during a renewal
WAIT_SHARE = 1 / 4  # of a rank's memory, which the maps of a wait may take; a safety factor

MOST_NODES = 56  # in a subinterval, whose tables of two times grow as the square of this; empirical
FEW_OUTPUTS = 2  # in a subinterval; for more, those tables cost less than ending a subinterval at each
GREEN_ROWS = 512  # pairs of a time and an orbital that join G at once, so that the temporaries stay small

_BYTES = 16.0  # of a complex number


def widest_frame(modes: int) -> float:
    """Return the number of columns beyond which a frame that packets join is renewed."""
    return GROWTH * modes + SLACK


def frame_memory(columns: float, further: float) -> float:
    """Return the bytes on each rank for a frame, and for `further` square matrices of its width."""
    return _BYTES * ((RENEWAL_MATRICES + further) * columns**2 + SAMPLED_COPIES * SAMPLED)


def counter_matrices(leads: int, ranks: int, excess: bool) -> float:
    """Return how many matrices of the frame's size the counting of charge adds on each rank.

    The ranks share q and Y of each lead. An excess has those twice, and a second frame and its electrons.
    """
    shared = 2 * leads / ranks
    return 2 * shared + 2 if excess else shared


def green_matrices(times: int, orbitals: int, modes: int) -> float:
    """Return the same for a Green function: three copies of two columns for each time and orbital."""
    return 3 * (2 * times * orbitals) / modes


def green_memory(times: int, orbitals: int) -> float:
    """Return the bytes of G<, G> and the retarded function."""
    return 3 * _BYTES * (times * orbitals) ** 2


def longest_update(samples: float, columns: float) -> float:
    """Return the most periods in an update, if ψ is held at `samples` times and orbitals in each period.

    Where the longest leap fits there is no limit, since the still longer waits sample nothing.
    """
    periods = max(int(SAMPLED / (samples * columns)), 1)
    return periods if periods < LONGEST_LEAP else math.inf


def wait_fits(modes: int, leads: int, pairs: int, memory: float) -> bool:
    """Tell whether a rank with this much `memory` can hold the maps by which a wait counts charge."""
    in_a_map = 2 + 3 * leads + pairs  # M and Φ; A, D and Y₀ of each lead; G of each pair
    maps, temporaries = 4, 6  # the cycle's map, two factors and their product; and the products on the way
    return _BYTES * (maps * in_a_map + temporaries) * modes**2 < WAIT_SHARE * memory
