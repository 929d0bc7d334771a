"""The base of what a notebook shows as a table and a picture."""

from collections.abc import Callable
from typing import ClassVar


class Displayed:
    """`plots` supplies `renderer`, so that the layers below it import no pictures."""

    renderer: ClassVar[Callable[["Displayed"], str] | None] = None

    def _repr_html_(self) -> str | None:
        return Displayed.renderer(self) if Displayed.renderer else None
