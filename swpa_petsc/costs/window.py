"""The sizes that choose a route in the window basis, and its modes, time and memory before it is built.

`bases/window/` explains the terms. The factors of the estimates are empirical: they were counted on Hall bars
and graphene ribbons of 10³ to 10⁵ sites.
"""

import math

from . import machine, scattering, stepping

# Routes.
LARGE_PART = 300  # orbitals of a part, above which a Krylov space is cheaper than keeping them all
SMALLEST_PART = 16  # inner orbitals under an even gate, from which those are worth a part of their own
MANY_GATED = 150  # orbitals under an uneven gate, which cost as much as the waves that it scatters
MODES_PER_WATCHED = 6  # that a watched orbital costs as a source, with the closed channels around it
FEW_TERMS = 8  # so many coefficients each get a term; of more, only the combinations that occur
MANY_LEAD_VECTORS = 600  # of a wire, above which each shift is thinned out before all are factorised
FEWEST_PERIODS = 1.5  # of a drive within the run, for which keeping its steps pays
PROBED_SHARE = 1 / 2  # of all open channels, that a shift is first probed for: those of one lead in two
MANY_MODES = 350  # a model with fewer is refined; see `refinement`
MOST_REFINEMENT = 4.0

# Limits, beyond which the window refuses a run or stops looking closer.
MOST_MODES = 12_000  # a step then takes an hour
MOST_LIVE_TERMS = 32  # each costs a dense matrix
MOST_PIECES = 4000  # of the drives, besides their kinks; each holds some 30 radians, too many for any window
MOST_SAMPLES = 2**17  # of the drives; more would likewise take more modes than any window can have
FEWEST_SAMPLES = 512  # so few cost next to nothing
SAMPLED_VALUES = 2**23  # in the table of those samples

# Blocks, which keep temporaries small and yet let products run at full speed.
KRYLOV_COLUMNS = 96  # vectors that are orthogonalised together
PANEL_COLUMNS = 192  # modes of a part that are stored together
BLOCK_ROWS = 4096  # orbitals whose amplitudes are formed at once
BLOCK_ENTRIES = 2**22  # of any other temporary array

# Modes.
WINDOW_WAVES = 0.75  # for each shift along the window and open channel
EDGE_WAVES = 2.5  # those that resolve the Fermi edge, for each open channel and digit of precision
CLOSED_WAVES = 1.0  # those of the closed channels, for each orbital of a boundary and digit
TRAPPED_WAVES = 0.25  # those that stay in the device, for each that the leads carry
FURTHER_TRAPPED = 0.5  # the same, for each further set of waves that the device must hold
UNTRUNCATED = 1.25  # modes before the truncation, for each after it

# Set-up.
SHIFT_SURPLUS = 1.3  # shifts along the window, checks included, for each that the sampling theorem asks for
SEA_SHIFTS = 8  # above and below mu, for each digit
SPARE_PROBES = 3  # random mixtures of the sources at a shift, beyond the number of open channels
FULL_SHIFTS = 8  # at which every source is solved for
MOST_EXACT_COLUMNS = 300  # solves for the exact ρ at rest, which cost as much as a selected inverse
REAL_AXIS_SEAS = 6  # the exact ρ of a set of initial waves takes as long as so many Fermi sums
TRUNCATION_PRODUCTS = 16  # of the untruncated size, that the truncation costs, eigenvalues included

# Motion.
USUAL_WEIGHT = 0.1  # of an orbital within 1/step of one energy, in a device without sharp levels
STEP_SURPLUS = 1.5  # planned Filon–Magnus steps, for each that their error alone would ask for
GENERATOR_PASSES = 3  # over a dense generator, besides one for each term: to add, scale and reorder it
LIVE_PASSES = 5  # over a span, until its live terms are consistent
WHOLE_BAND_MOTION = 10  # how much longer the motion takes if ψ is read at all its frequencies
READING_PASSES = 5  # over a matrix of the model's size, for each time at which ρ is read
NODES_PER_RADIAN = 0.375  # at which ρ is read to integrate a current, for the width of the window

# Memory.
BASE_BYTES = 1.6e8  # of the libraries, and of all that does not grow with the model
SET_UP_MATRICES = 7  # of the untruncated size, held during the truncation
STEP_MATRICES = 22  # of the model's size, held during a step
KEPT_PER_STEP = 4  # those that are kept for each step under a periodic drive
HEAP = 1.5e7  # numbers of the set-up that the process does not give back before the steps
KRYLOV_TEMPORARIES = 700  # vectors of the device's size, while a Krylov space grows
OUTPUT_BYTES = 32.0  # for each number that is recorded, with its copies
RESUMED_BYTES = 2e8  # as `BASE_BYTES`, with the reader of the checkpoint
RESUMED_MATRICES = 12  # of the model's size, in a run that is resumed
COMPLEX_BYTES = 16


def worth_reducing_gates(gated: int, watched: int) -> bool:
    """Return whether the waves that reach the watched orbitals are fewer than the unevenly gated orbitals."""
    return gated > MANY_GATED + MODES_PER_WATCHED * watched


def refinement(modes: int) -> float:
    """Return how many times more precise than usual a model of so many modes is made.

    The errors of many modes cancel on an orbital, and those of a few do not. Those few are cheap to refine.
    """
    return min(max((MANY_MODES / modes) ** 2, 1.0), MOST_REFINEMENT)


def most_samples(values_per_sample: int) -> int:
    """Return the most samples of the drives within the horizon, as a power of two."""
    fitting = SAMPLED_VALUES / max(values_per_sample, 1)
    return int(2 ** int(math.log2(min(max(fitting, FEWEST_SAMPLES), MOST_SAMPLES))))


def modes(
    *,
    open_shifts: float,
    wave_sets: int,
    trapped_sets: int,
    channels: int,
    digits: float,
    unreduced: int,
    reduced: int,
    sources: int,
    surfaces_apart: int,
    surfaces_at_rest: int,
) -> int:
    """Return roughly how many modes a model will have.

    `open_shifts` counts each shift along the window once for each channel that is open there. The leads hold
    `wave_sets` sets of such waves, and the device `trapped_sets` more than usual. `digits` is log₁₀ of the
    peak precision. The other arguments count orbitals: those of the region that are modes themselves or not,
    the sources, and the surfaces of the leads that are parts of their own or not.
    """
    in_leads = WINDOW_WAVES * open_shifts * wave_sets + EDGE_WAVES * digits * channels
    closed = CLOSED_WAVES * digits
    trapped = in_leads * (TRAPPED_WAVES + FURTHER_TRAPPED * trapped_sets)
    in_device = min(closed * sources + trapped, reduced + closed * surfaces_at_rest)
    return int(unreduced + in_leads + closed * surfaces_apart + in_device) + 1


def shifts(along_window: float, digits: float) -> float:
    """Return the number of all shifts, if the sampling theorem asks for so many along the window."""
    return SHIFT_SURPLUS * along_window + SEA_SHIFTS * digits


def lead_levels(surface: int, shifts: float) -> float:
    """Return the time for the surface Green functions of a wire, at the shifts and the Fermi sum's poles."""
    return scattering.surface_green(surface) * (shifts + scattering.FERMI_POLES)


def krylov_space(orbitals: int, modes: int, shifts: float, channels: int, sources: int) -> float:
    """Return the time to factorise a large device at each shift, solve, and orthogonalise the vectors."""
    columns = shifts * (PROBED_SHARE * channels + SPARE_PROBES) + FULL_SHIFTS * sources
    untruncated = UNTRUNCATED * modes
    solving = shifts * scattering.sparse_factors(orbitals) + scattering.sparse_solve(orbitals, columns)
    return solving + machine.dense(orbitals, untruncated / 2, 2 * columns + untruncated)


def exact_density(orbitals: int, pairs: int, watched: int, wave_sets: int) -> float:
    """Return the time for the exact ρ at rest on so many pairs, with `wave_sets` sets of initial waves."""
    columns = min(2 * pairs, watched, MOST_EXACT_COLUMNS)
    if not columns:
        return 0.0
    per_pole = scattering.sparse_factors(orbitals) + scattering.sparse_solve(orbitals, columns)
    return scattering.FERMI_POLES * per_pole * (1 + REAL_AXIS_SEAS * wave_sets)


def overlap(watched: int, modes: int) -> float:
    """Return the time to form the amplitudes of all modes on the watched orbitals."""
    return machine.dense(watched, UNTRUNCATED * modes / 2, modes)


def truncation(modes: int) -> float:
    """Return the time of the truncation, which the ranks do not share."""
    untruncated = UNTRUNCATED * modes
    return machine.dense(untruncated, untruncated, TRUNCATION_PRODUCTS * untruncated)


def plain_steps(modes: int, terms: int, radians: float, accuracy: float) -> float:
    """Return the time that one of PETSc's own TS types takes, while the fastest level turns by `radians`.

    About half the levels hold an electron. The generator is dense, and each stage sums it from its terms.
    """
    summing = stepping.stages(radians, accuracy) * machine.PASS * modes**2 * (terms + GENERATOR_PASSES)
    return summing + stepping.integrate(radians, accuracy, machine.dense(modes, modes), modes, modes / 2)


def reading(modes: int, watched: int, pairs: int) -> float:
    """Return the time to read ρ on the meter's pairs once."""
    products = machine.dense(watched + 2 * modes, modes, min(watched, modes / 2))
    return products + machine.PASS * modes * (pairs + READING_PASSES * modes)


def memory(
    modes: int, *, terms: int, watched: int, sampled: int, kept_steps: float, ranks: int, recorded: int
) -> float:
    """Return the peak bytes on each rank, without the sparse factors.

    `sampled` orbitals lie in Krylov spaces, `kept_steps` steps are kept for reuse, and the run records so
    many numbers.
    """
    untruncated = UNTRUNCATED * modes
    building = sampled * (untruncated / 2 / ranks + KRYLOV_TEMPORARIES) + SET_UP_MATRICES * untruncated**2
    reused = min(stepping.REPEATED_STEPS, int(KEPT_PER_STEP * kept_steps) * modes**2)
    moving = STEP_MATRICES * modes**2 + reused
    model = watched * modes + terms * modes**2
    numbers = max(building + min(moving, HEAP), moving) + model
    return BASE_BYTES + COMPLEX_BYTES * numbers + OUTPUT_BYTES * recorded


def resumed_memory(modes: int, watched: int) -> float:
    """Return the peak bytes on each rank of a run whose model comes from a checkpoint."""
    return RESUMED_BYTES + COMPLEX_BYTES * modes * (RESUMED_MATRICES * modes + 2 * watched)
