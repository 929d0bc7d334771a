"""The form in which a checkpoint holds the window's model.

Stored amplitudes mean something only in the very modes that they were computed in, and a second build would
differ by rounding and by the number of ranks. So the whole model is stored. The keys belong to the file
format and must not change; the tables below map the names in the code to them.
"""

from typing import Any

import numpy as np

from ...numerics.arrays import Tree
from .demand import Demand
from .model import ReducedModel
from .monitor import MonitorState

_MODEL_KEYS = {
    "hamiltonian": "hamiltonian",
    "terms": "terms",
    "directions": "directions",
    "charges": "charges",
    "overlap": "overlap",
    "offset": "offset",
    "energies": "energies",
    "sharp_weights": "weights",
    "misfit": "misfit",
    "filling_error": "doubt",
    "shifts": "shifts",
    "drift": "unrest",
}
_WINDOW_KEYS = {
    "mu": "mu",
    "kT": "kT",
    "low": "low",
    "high": "high",
    "distances": "distances",
    "precisions": "excess",
    "horizon": "horizon",
    "bounds": "bounds",
    "unit": "unit",
}
_MONITOR_KEYS = {"allowed": "allowed", "expected_outside": "escaped", "history": "history"}


def stored_form(model: ReducedModel, window: Demand, state: MonitorState) -> Tree:
    """Return the plain data that go into a checkpoint."""
    # The format has three more keys, which nothing reads. They get the values that mean "nothing known".
    driven = len(model.directions)
    unread = {"shift": 0.0, "past": np.empty((0, 1 + driven)), "last": np.r_[-1.0, np.zeros(driven)]}
    return {
        "model": _by_key(model, _MODEL_KEYS),
        "demand": _by_key(window, _WINDOW_KEYS),
        "facts": {**_by_key(state, _MONITOR_KEYS), "two_time": not model.is_band_limited, **unread},
    }


def restored(stored: Tree) -> tuple[ReducedModel, Demand, MonitorState]:
    """Undo `stored_form`."""
    model = {"unrest": 0.0, **stored["model"]}  # this key is optional
    is_band_limited = not stored["facts"]["two_time"]
    return (
        ReducedModel(**_by_name(model, _MODEL_KEYS), is_band_limited=is_band_limited),
        Demand(**_by_name(stored["demand"], _WINDOW_KEYS)),
        MonitorState(**_by_name(stored["facts"], _MONITOR_KEYS)),
    )


def _by_key(record: Any, keys: dict[str, str]) -> Tree:
    """Return the attributes of a record under their stored keys."""
    return {key: getattr(record, name) for name, key in keys.items()}


def _by_name(stored: Tree, keys: dict[str, str]) -> Tree:
    """Return stored values under the names of their attributes."""
    return {name: stored[key] for name, key in keys.items()}
