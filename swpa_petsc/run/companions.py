"""Gives an engine the companions that the parts of its input ask for.

A companion (`engine/companion.py`) is whatever travels with the electrons: the further columns of noise or of
a Green function, or classical variables. The rest of a run knows none of them by name.
"""

from collections.abc import Sequence

from ..engine.companion import Companion
from ..engine.engine import Accompanied, Engine
from ..feedback.companion import FeedbackCompanion


def attach_companions(engine: Engine, extras: Sequence[Accompanied]) -> None:
    """Add the companions of the feedback, of the observables and of the `extras`, in this order."""
    parts = [*engine.problem.observables.values(), *extras]
    makers = [_feedback_companion, *(part.companion for part in parts if isinstance(part, Accompanied))]
    for make in makers:
        if companion := make(engine):
            engine.companions.append(companion)


def _feedback_companion(engine: Engine) -> Companion | None:
    """Return the companion for the problem's mean field and feedback, if it has any."""
    loop = engine.problem.loop
    return FeedbackCompanion(engine, loop) if loop else None


def variable_names(engine: Engine) -> tuple[list[str], list[str]]:
    """Return the labels and the units of the numbers that the companions record at each output time."""
    loop = engine.problem.loop
    return (loop.labels, loop.units) if loop else ([], [])
