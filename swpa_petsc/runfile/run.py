"""A run file as a whole."""

import copy
import os
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

from ..bases.basis import Basis
from ..errors import InputError
from ..model.keywords import nearest
from ..model.units import Units, is_quantity
from ..model.waveforms import Waveform
from ..numerics.arrays import Array
from ..results.result import Result
from ..run.choice import BASES
from .document import Section, Toml, parse
from .feedback import FEEDBACK_TABLES, read_feedback
from .model import LEAD_KEYS, listed, read_system, was_paired
from .observe import read_observed
from .text import read_text
from .times import read_times
from .waveform import waveform_terms

__all__ = ["RunFile"]

BASIS_DIMENSIONS = {
    "bands": "energy",
    "equilibration": "time",
    "width": "energy",
    "at_least": "energy",
    "horizon": "time",
}
_TOP = (
    "title",
    "mu",
    "kT",
    "tol",
    "energy_unit",
    "units",
    "ring",
    "bias",
    "gate",
    "device",
    "leads",
    "drives",
    "time",
    "observe",
    "basis",
    *FEEDBACK_TABLES,
    "solver",
)


class RunFile:
    """A TOML file that describes a run: `simulate(run.system, run.times, **run.settings)`.

    `units` are its `Units`, and `text` is what it says. `ranks` is accepted and has no effect.
    """

    def __init__(self, path: str | os.PathLike[str], *, ranks: int = 1) -> None:
        self.path = Path(path)
        self.text = read_text(self.path)
        self._changes: dict[str, Toml] = {}
        self._read(parse(self.text, self.path))

    def _read(self, document: dict[str, Toml]) -> None:
        self.units = _read_units(Section(document, "", _TOP, self.path.parent, Units()))
        self._top = top = Section(document, "", _TOP, self.path.parent, self.units)
        self.title: str = top.get("title", "", str)
        self.system = read_system(top)
        self._observed = observed = read_observed(top, self.system)
        self.green_sites = observed.green_sites
        solver = top.child("solver", ("method", "dt", "groups"))
        self.settings: dict[str, Any] = {
            "currents": observed.currents,
            "densities": observed.densities,
            "observables": observed.observables,
            **{key: top.quantity(key, "energy") for key in ("mu", "kT") if key in top},
            **({"tol": top.get("tol")} if "tol" in top else {}),
            **({"units": self.units} if self.units else {}),
            **solver.data,
            **({"dt": solver.quantity("dt", "time")} if "dt" in solver else {}),
        }
        if was_paired(self.system):  # its energies count from mu
            self.settings.pop("mu", None)
        if "basis" in top:
            self.settings["basis"] = _read_basis(top)
        self.settings |= read_feedback(top, self.system)

    @cached_property
    def times(self) -> Array:
        return read_times(self._top)

    def changed(self, changes: dict[str, Toml]) -> "RunFile":
        """A copy with other values, as in `{"bias.amplitude": 0.3, "leads.0.mu": 0.1}`."""
        document = copy.deepcopy(self._top.data)
        for key, value in changes.items():
            node: Toml = document
            *parents, last = key.split(".")
            for part in parents:
                node = node[_place(node, part, key)] if isinstance(node, list) else _table(node, part, key)
            node[_place(node, last, key)] = value
        other = copy.copy(self)
        vars(other).pop("times", None)
        other._changes = {**self._changes, **changes}
        other._read(document)
        return other

    def bias_terms(self, lead: int) -> list[tuple[Toml, Waveform]]:
        """The terms of a lead's bias, each as it is written and as a waveform."""
        if "ring" in self._top:
            return [] if lead else waveform_terms(self._top, "bias")
        return waveform_terms(self._top.children("leads", LEAD_KEYS)[lead], "bias")

    def require_observables(self) -> None:
        if not any(self._observed[:3]) and "feedback" not in self.settings:
            other = "only green, which is for swpa green" if self.green_sites else "nothing"
            raise InputError(f"The run file observes {other}: list currents or densities under [observe].")

    def labelled(self, result: Result) -> Result:
        """The result with this file's labels, title and text."""
        return replace(
            result,
            current_labels=self._observed.current_labels,
            density_labels=self._observed.density_labels,
            physical_units=self.units,
            info={**result.info, "title": self.title, "finished": len(result.times) >= len(self.times)},
            input={**result.input, "run_file": self.text, "run_file_changes": self._changes},
        )


def _read_units(top: Section) -> Units:
    shown = top.child("units", ("time", "current", "voltage", "power"))
    if shown.data and "energy_unit" not in top:
        raise InputError('[units] needs an energy unit, such as energy_unit = "eV" at the top of the file.')
    with top.blamed("energy_unit"):
        units = Units(top.get("energy_unit", None, str))
    with shown.blamed():
        return replace(units, **shown.data)


def _read_basis(top: Section) -> Basis:
    keys = {name: [field.name for field in fields(cast(Any, kind))] for name, kind in BASES.items()}
    every = sorted({key for names in keys.values() for key in names})
    name = top.child("basis", ("kind", *every)).choice("kind", tuple(BASES), "closed")
    section = top.child("basis", ("kind", *keys[name]))
    settings = {key: section.get(key) for key in keys[name] if key in section}
    for key, dimension in BASIS_DIMENSIONS.items():
        if key in settings and any(map(is_quantity, listed(section, key))):
            settings[key] = section.quantity(key, dimension)
    with section.blamed():
        return BASES[name](**settings)


def _place(node: Toml, part: str, key: str) -> Toml:
    if isinstance(node, dict):
        return part
    if isinstance(node, list) and part.isdecimal() and int(part) < len(node):
        return int(part)
    raise InputError(f"The run file has no {key}: there is nothing at {part!r}.")


def _table(node: Toml, part: str, key: str) -> Toml:
    if _place(node, part, key) not in node and part not in _TOP:
        raise InputError(
            f"The run file has no {key}: did you mean {nearest(part, [*node, *_TOP])!r} for {part!r}?"
        )
    return node.setdefault(part, {})
