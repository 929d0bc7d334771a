"""Pictures. Each `draw_` function returns a Matplotlib figure, which a notebook shows and `save` writes.

Matplotlib is slow to load, so it is imported with the first picture.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..model.displayed import Displayed

if TYPE_CHECKING:
    from .correlations import draw_green
    from .figures import save
    from .film import animate
    from .maps import draw_map
    from .spectra import draw_bands, draw_transmission
    from .systems import draw_system
    from .traces import draw_convergence, draw_result

__all__ = [
    "animate",
    "draw_bands",
    "draw_convergence",
    "draw_green",
    "draw_map",
    "draw_result",
    "draw_system",
    "draw_transmission",
    "save",
]

_MODULES = {
    "animate": "film",
    "draw_bands": "spectra",
    "draw_convergence": "traces",
    "draw_green": "correlations",
    "draw_map": "maps",
    "draw_result": "traces",
    "draw_system": "systems",
    "draw_transmission": "spectra",
    "save": "figures",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__


def _card(thing: Displayed) -> str:
    """Return the HTML by which a notebook shows one of the package's objects."""
    from .cards import card

    return card(thing)


Displayed.renderer = _card
