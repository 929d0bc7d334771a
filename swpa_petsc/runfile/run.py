"""A run file as a whole."""

import copy
import os
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ..bases.closed import ClosedBasis
from ..bases.paper import PaperBasis
from ..errors import InputError
from ..model.keywords import nearest
from ..model.mean_field import Hartree
from ..model.units import Units
from ..numerics.arrays import Array
from ..results.result import Result
from ..run.job import require_memory
from .document import Section, parse
from .model import read_system, sites_in
from .observe import orbital, read_observed, read_times
from .text import read_text

__all__ = ["RunFile"]

_BASES: dict[str, Any] = {"closed": ClosedBasis, "paper": PaperBasis}
_TOP = (
    "title",
    "mu",
    "kT",
    "tol",
    "ring",
    "bias",
    "gate",
    "device",
    "leads",
    "drives",
    "time",
    "observe",
    "basis",
    "mean_field",
    "solver",
)


class RunFile:
    """A TOML file that describes a run: `simulate(run.system, run.times, **run.settings)`.

    `ranks` is how many will share the run, for the check that it fits in memory.
    """

    def __init__(self, path: str | os.PathLike[str], *, ranks: int = 1) -> None:
        self.path, self._ranks = Path(path), ranks
        self._text = read_text(self.path)
        self._changes: dict[str, Any] = {}
        self._read(parse(self._text, self.path))

    def _read(self, document: dict[str, Any]) -> None:
        self._top = top = Section(document, "", _TOP, self.path.parent, Units())
        self.title: str = top.get("title", "", str)
        self.system = read_system(
            top, lambda n: require_memory(64.0 * n * n / self._ranks, f"A device of {n} orbitals")
        )
        self._observed = observed = read_observed(top, self.system)
        self.settings: dict[str, Any] = {
            "currents": observed.currents,
            "densities": observed.densities,
            "observables": observed.observables,
            **{key: top.get(key) for key in ("mu", "kT", "tol") if key in top},
            **top.child("solver", ("method", "dt", "groups")).data,
        }
        if "basis" in top:
            every = sorted({field.name for basis in _BASES.values() for field in fields(basis)})
            kind = _BASES[top.child("basis", ("kind", *every)).choice("kind", tuple(_BASES), "closed")]
            section = top.child("basis", ("kind", *(field.name for field in fields(kind))))
            with section.blamed():
                self.settings["basis"] = kind(
                    **{key: value for key, value in section.data.items() if key != "kind"}
                )
        if "mean_field" in top:
            section = top.child("mean_field", ("strength", "sites"))
            with section.blamed():
                sites = [orbital(self.system, site) for site in sites_in(section, "sites")]
                self.settings["mean_field"] = Hartree(
                    section.get("strength"), sites if "sites" in section else None
                )

    @cached_property
    def times(self) -> Array:
        return read_times(self._top)

    def changed(self, changes: dict[str, Any]) -> "RunFile":
        """A copy with other values, as in `{"bias.amplitude": 0.3, "leads.0.mu": 0.1}`."""
        document = copy.deepcopy(self._top.data)
        for key, value in changes.items():
            node: Any = document
            *parents, last = key.split(".")
            for part in parents:
                node = node[_place(node, part, key)] if isinstance(node, list) else _table(node, part, key)
            node[_place(node, last, key)] = value
        other = copy.copy(self)
        vars(other).pop("times", None)
        other._changes = {**self._changes, **changes}
        other._read(document)
        return other

    def require_observables(self) -> None:
        if not any(self._observed[:3]):
            raise InputError("The run file observes nothing: list currents or densities under [observe].")

    def labelled(self, result: Result) -> Result:
        """The result with this file's labels, title and text."""
        return replace(
            result,
            current_labels=self._observed.current_labels,
            density_labels=self._observed.density_labels,
            info={**result.info, "title": self.title, "finished": len(result.times) >= len(self.times)},
            input={**result.input, "run_file": self._text, "run_file_changes": self._changes},
        )


def _place(node: Any, part: str, key: str) -> Any:
    if isinstance(node, dict):
        return part
    if isinstance(node, list) and part.isdecimal() and int(part) < len(node):
        return int(part)
    raise InputError(f"The run file has no {key}: there is nothing at {part!r}.")


def _table(node: Any, part: str, key: str) -> Any:
    if _place(node, part, key) not in node and part not in _TOP:
        raise InputError(
            f"The run file has no {key}: did you mean {nearest(part, [*node, *_TOP])!r} for {part!r}?"
        )
    return node.setdefault(part, {})
