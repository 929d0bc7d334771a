"""Which basis a run takes."""

from collections.abc import Sequence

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

# Every kind of basis, by the name that `describe` gives it.
BASES: dict[str, type[Basis]] = {"closed": ClosedBasis, "paper": PaperBasis, "window": WindowBasis}
# Those that compete when the user names none. The first can serve any problem.
CANDIDATES: tuple[Basis, ...] = (ClosedBasis(), WindowBasis())


def choose(problem: Problem, candidates: Sequence[Basis] = CANDIDATES) -> tuple[Problem, Estimate]:
    """The problem in the basis asked for, or else in the fastest candidate that fits in memory."""
    if not isinstance(problem.basis, Basis | None):
        names = " or a ".join(kind.__name__ for kind in BASES.values())
        raise InputError(f"basis must be a {names}, not {problem.basis!r}.")
    neighbours = ranks_on_machine(problem.world)
    system = problem.system
    orbitals = system.size + sum(
        cells * lead.size for cells, lead in zip(problem.observed_cells, system.leads)
    )
    with together(problem.world):  # the estimates themselves build the region
        require_memory(
            costs.scattering.SITE_BYTES * orbitals,
            f"A region of {orbitals:.3g} orbitals, with the observed lead cells,",
        )
    room, quick = rank_memory(neighbours), costs.choice.QUICK if problem.end else costs.choice.QUICK_START
    offers: dict[int, tuple[Problem, Estimate]] = {}
    ranking: dict[int, tuple[float, float]] = {}
    refusals = []
    for k, basis in enumerate([problem.basis] if problem.basis else candidates):
        try:
            with together(problem.world):
                offered = problem if problem.basis else problem.in_basis(basis)
                offers[k] = offered, basis.estimate(offered)
        except InputError as refusal:
            refusals.append(refusal)
            continue
        *_, seconds, memory, doubtful, on_request = offers[k][1]
        if agreed(problem.world, bool(on_request and ranking and min(ranking.values())[0] > 1)):
            refusals.append(InputError(on_request))
            continue
        seconds += costs.choice.DOUBT * doubtful
        ranking[k] = agreed(
            problem.world, (max(memory / room, 1), seconds * (costs.choice.CAUTION if k else 1))
        )
        if ranking[k] < (1, quick):
            break
    if not offers:
        raise refusals[0]
    best = min(ranking, key=ranking.__getitem__)
    if refusals and ranking[best][0] > 1 and problem.ranks == problem.world.size:
        with together(problem.world):  # the way out may lie in what the other candidates lacked
            require_memory(offers[best][1].memory, f"{refusals[-1]} Without the window, this run", neighbours)
    return offers[best]


def described_basis(description: Tree) -> Basis:
    """The inverse of `Basis.describe`."""
    settings = dict(description)
    return BASES[settings.pop("kind")](**settings)
