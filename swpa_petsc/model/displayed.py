"""The base of what a notebook shows as a table and a picture."""

from collections.abc import Callable
from typing import ClassVar


class Displayed:
    """An object that a notebook shows as HTML.

    The package `plots` sets `renderer` when it is imported, so that the layers below it import no pictures.
    """

    renderer: ClassVar[Callable[["Displayed"], str] | None] = None

    def _repr_html_(self) -> str | None:
        """Return the HTML for which a notebook asks, or None to have it show plain text."""
        return Displayed.renderer(self) if Displayed.renderer else None
