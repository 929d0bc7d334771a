"""Which basis a run takes."""

from collections.abc import Collection

from ..bases.closed import ClosedBasis
from ..bases.estimate import Estimate
from ..bases.modes import Basis, Modes
from ..bases.paper import PaperBasis
from ..bases.problem import Problem
from ..bases.walled import build_with_walls
from ..errors import InputError
from ..linalg.ranks import ranks_on_machine, together
from ..numerics.arrays import Tree
from .memory import rank_memory

# Every kind of basis, by the name that `describe` gives it.
BASES: dict[str, type[Basis]] = {"closed": ClosedBasis, "paper": PaperBasis}
# Those that compete when the user names none. The first can serve any problem.
CANDIDATES: tuple[Basis, ...] = (ClosedBasis(),)


def choose(problem: Problem, excluded: Collection[type[Basis]] = ()) -> tuple[Problem, Estimate]:
    """The problem in the basis asked for, or else in the fastest candidate that fits in memory."""
    if not isinstance(problem.basis, Basis | None):
        names = " or a ".join(kind.__name__ for kind in BASES.values())
        raise InputError(f"basis must be a {names}, not {problem.basis!r}.")
    offers, refusals = [], []
    with together(problem.world):
        for basis in [problem.basis] if problem.basis else CANDIDATES:
            try:
                if type(basis) not in excluded:
                    offered = problem if problem.basis else problem.in_basis(basis)
                    offers.append((offered, basis.estimate(offered)))
            except InputError as refusal:
                refusals.append(refusal)
        if not offers:
            raise refusals[0]
    room = rank_memory(ranks_on_machine(problem.world))
    ranking = [(max(estimate.memory, room), estimate.seconds) for _, estimate in offers]
    return offers[problem.world.bcast(ranking.index(min(ranking)))]


def build_modes(problem: Problem) -> tuple[Problem, Modes]:
    """The modes, and the problem as they see it. Only the closed basis has sites, and so walls to lower."""
    assert problem.basis
    if isinstance(problem.basis, ClosedBasis):
        return build_with_walls(problem, problem.basis.build)
    return problem, problem.basis.build(problem)


def described_basis(description: Tree) -> Basis:
    """The inverse of `Basis.describe`."""
    settings = dict(description)
    return BASES[settings.pop("kind")](**settings)
