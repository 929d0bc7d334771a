"""Chooses the basis of a run, by comparing the time and memory that each candidate estimates."""

from collections.abc import Sequence
from typing import NamedTuple

from .. import costs
from ..bases.basis import Basis, Estimate
from ..bases.closed.basis import ClosedBasis
from ..bases.paper.basis import PaperBasis
from ..bases.problem import Problem
from ..bases.window.basis import WindowBasis
from ..errors import InputError
from ..linalg.ranks import agreed, ranks_on_machine, together
from ..numerics.arrays import Tree
from ..numerics.memory import rank_memory, require_memory

# Every kind of basis, by the name that `Basis.describe` gives it.
BASES: dict[str, type[Basis]] = {"closed": ClosedBasis, "paper": PaperBasis, "window": WindowBasis}
# The bases that compete when the user names none. The first can serve any problem.
CANDIDATES: tuple[Basis, ...] = (ClosedBasis(), WindowBasis())


class _Candidacy(NamedTuple):
    """A problem in one basis, with the figures by which it is ranked. These are the same on all ranks."""

    problem: Problem
    estimate: Estimate
    memory_ratio: float  # of the memory needed to that at hand, and 1 for every run that fits
    seconds: float  # the estimate, with the penalties of `costs/choice.py`


def choose(problem: Problem, candidates: Sequence[Basis] = CANDIDATES) -> tuple[Problem, Estimate]:
    """Return the problem in the basis that it is to run in, and the estimate of that run.

    The basis is the one that the problem names, or else the fastest candidate that fits in memory. If none
    fits it is the smallest, so that a dry run can still report its size. All ranks must call this.
    """
    if not isinstance(problem.basis, Basis | None):
        names = " or a ".join(kind.__name__ for kind in BASES.values())
        raise InputError(f"basis must be a {names}, not {problem.basis!r}.")
    world = problem.world
    neighbours = ranks_on_machine(world)
    with together(world):
        _require_room_for_region(problem)
    room = rank_memory(neighbours)
    quick = costs.choice.QUICK if problem.end else costs.choice.QUICK_START
    best: _Candidacy | None = None
    refusals = []
    for k, basis in enumerate([problem.basis] if problem.basis else candidates):
        try:
            with together(world):
                offered = problem if problem.basis else problem.in_basis(basis)
                estimate = basis.estimate(offered)
        except InputError as refusal:
            refusals.append(refusal)
            continue
        seconds = estimate.seconds + (costs.choice.DOUBT if estimate.doubtful else 0)
        seconds *= costs.choice.CAUTION if k else 1
        ratio, seconds, on_request = agreed(
            world, (max(estimate.memory / room, 1), seconds, estimate.on_request)
        )
        if on_request and best and best.memory_ratio > 1:
            refusals.append(InputError(on_request))
        elif best is None or (ratio, seconds) < (best.memory_ratio, best.seconds):
            best = _Candidacy(offered, estimate, ratio, seconds)
            if ratio == 1 and seconds < quick:
                break
    if best is None:
        raise refusals[0]
    if refusals and best.memory_ratio > 1 and problem.ranks == world.size:
        with together(world):  # the reason why a smaller basis was refused may show the user a way out
            require_memory(best.estimate.memory, f"{refusals[-1]} Without the window, this run", neighbours)
    return best.problem, best.estimate


def _require_room_for_region(problem: Problem) -> None:
    """Refuse a region that does not fit in memory, before the estimates of the bases try to build it."""
    system = problem.system
    in_leads = sum(cells * lead.size for cells, lead in zip(problem.observed_cells, system.leads))
    orbitals = system.size + in_leads
    require_memory(
        costs.scattering.SITE_BYTES * orbitals,
        f"A region of {orbitals:.3g} orbitals, with the observed lead cells,",
    )


def described_basis(description: Tree) -> Basis:
    """Return the basis whose `Basis.describe` gave this description."""
    settings = dict(description)
    return BASES[settings.pop("kind")](**settings)
