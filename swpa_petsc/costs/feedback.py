"""The numbers that choose how the equations of a feedback are solved.

A *pass* moves the electrons under one trial drive (`feedback/relaxation.py`). All values are empirical,
from the cases of the benchmark `feedback_cost`.
"""

# Waveform relaxation over one period, for feedback on few orbitals. Its passes are cheap.
RELAXATION_PENALTY = 1.5  # on the bid for a known drive: relaxation adds more to it than feedback adds to TS
USUAL_PERIOD_PASSES = 4  # further ones are put down to a stale linear response
MOST_PERIOD_PASSES = 14  # after which the period is left to the joint TS vector
LONGEST_REST = 64  # periods that are left to that vector after repeated failures, before the next try

# Waveform relaxation with Filon–Magnus steps. Each pass costs as much as a run under a known drive.
USUAL_LONG_PASSES = 3  # with more, the linear response is computed anew
MOST_LONG_PASSES = 8  # after which the step is halved
FORECAST_SHAPES = 3  # the leading shapes of the given drives that the forecast follows; each costs products

# The next step is longer only if this one was solved easily.
_EASY_PASSES = 4
_SMOOTH = 0.2  # of the allowed misfit of the polynomials; below it a step grows by _SLOW_GROWTH
_VERY_SMOOTH = 0.02  # and below this by _FAST_GROWTH
_SLOW_GROWTH = 1.25
_FAST_GROWTH = 2.0

FEW_PAIRS = 100  # entries of ρ up to which a dense product reads them faster than the meter's sparse one
_FEW_ROWS = 8  # an eigenproblem costs about as much as an eighth of all rows do over a span
_DENSE_GAIN = 8  # a product of matrices is about so much faster for each entry than products of their rows


def step_growth(passes: float, misfit: float) -> float:
    """Return the factor on the length of the next step, after one with these passes and this misfit."""
    if passes > _EASY_PASSES or misfit >= _SMOOTH:
        return 1.0
    return _SLOW_GROWTH if misfit > _VERY_SMOOTH else _FAST_GROWTH


def worth_diagonalising(rows: int, columns: int) -> bool:
    """Return whether ρ on so many watched rows is had more cheaply from the eigenvectors of its density."""
    return rows > max(_FEW_ROWS, columns / _FEW_ROWS)


def worth_whole_matrix(pairs: int, rows: int) -> bool:
    """Return whether so many entries of ρ are had more cheaply from all of ρ on these rows."""
    return pairs * _DENSE_GAIN > rows**2
