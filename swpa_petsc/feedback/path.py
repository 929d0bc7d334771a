"""What a solver of the coupled equations hands back."""

from typing import NamedTuple

from ..numerics.arrays import Array


class Samples(NamedTuple):
    """Values at some times, along the first axis."""

    psi: Array  # (times, watched orbitals, columns)
    vectors: Array  # z of `Classical`
    settings: Array


class Path(NamedTuple):
    """The way through a span."""

    block: Array  # X at its end
    vector: Array  # z at its end
    settings: Array  # at its end
    samples: Samples


class Broken(Exception):
    """The classical equations ended in `error`, but were solved up to `time`."""

    def __init__(self, error: Exception, time: float) -> None:
        self.error, self.time = error, time
