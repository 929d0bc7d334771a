"""A run file as a whole: its units, its system, and the settings of its run."""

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
from .document import TOP_VALUES, Section, Toml, parse
from .feedback import FEEDBACK_TABLES, read_feedback
from .formats.text import read_text
from .observe import ObserveTable
from .sites import has_gap
from .system import LEAD_KEYS, SYSTEM_TABLES, read_system
from .times import read_times
from .waveform import waveform_terms

__all__ = ["RunFile"]

# The keys of [basis] that may be written with a unit.
BASIS_DIMENSIONS = {
    "bands": "energy",
    "equilibration": "time",
    "width": "energy",
    "at_least": "energy",
    "horizon": "time",
}
_TOP_KEYS = (*TOP_VALUES, "units", *SYSTEM_TABLES, "time", "observe", "basis", *FEEDBACK_TABLES, "solver")


class RunFile:
    """A TOML file that describes a run: `simulate(run.system, run.times, **run.settings)`.

    The manual's page on run files lists the keys. All numbers of a `RunFile` are in the units of the file's
    matrices, with ħ = e = k_B = 1, whatever units they were written with.

    Parameters
    ----------
    path : str or path-like
        The run file. The data files that it names are looked for relative to its folder.
    ranks : int, optional
        It is accepted, and has no effect.

    Attributes
    ----------
    path : pathlib.Path
        The run file.
    text : str
        The content of the file.
    title : str
        The file's `title`, or an empty text.
    units : Units
        The file's `energy_unit`, and the units of its outputs.
    system : System
        The device with its leads and drives, which is a `Ring` for a file with [ring].
    times : ndarray, shape (times,)
        The output times.
    settings : dict
        The keywords of `simulate`: `currents`, `densities`, `observables`, and all others that the file sets.
    green_sites : list
        The sites under `green` in [observe], by the file's own numbers.

    Raises
    ------
    InputError
        If the file, or a data file that it names, cannot be read or can be read in two ways.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> text = '''
    ... ring = { size = 6, drain = 4 }
    ... bias = { kind = "sine", amplitude = 0.5, omega = 0.2 }
    ... time = { end = 10, step = 2.5 }
    ... observe = { currents = [[1, 2]] }
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "ring.toml")
    ...     _ = path.write_text(text)
    ...     run = RunFile(path)
    >>> run.times.tolist()
    [0.0, 2.5, 5.0, 7.5, 10.0]
    >>> run.settings["currents"]
    [(0, 1)]
    >>> run.changed({"ring.size": 8}).system.size
    8
    """

    def __init__(self, path: str | os.PathLike[str], *, ranks: int = 1) -> None:
        path = Path(path)
        text = read_text(path)
        self._read(path, text, parse(text, path), changes={})

    def _read(self, path: Path, text: str, document: dict[str, Toml], changes: dict[str, Toml]) -> None:
        """Set all attributes from a `document`, which is the parsed `text` with the `changes` made."""
        self.path = path
        self.text = text
        self._changes = changes
        self.units = _read_units(Section(document, "", _TOP_KEYS, path.parent, Units()))
        self._top = Section(document, "", _TOP_KEYS, path.parent, self.units)
        self.title: str = self._top.get("title", "", str)
        self.system = read_system(self._top)
        self._observed = ObserveTable(self._top, self.system)
        self.green_sites = self._observed.green_sites
        self.settings = self._read_settings()

    def _read_settings(self) -> dict[str, Any]:
        """Return the keywords of `simulate`. Those that the file does not set are left to their defaults."""
        top = self._top
        solver = top.child("solver", ("method", "dt", "groups"))
        settings = {
            "currents": self._observed.currents,
            "densities": self._observed.densities,
            "observables": self._observed.observables,
            **top.energies("mu", "kT"),
            **top.given("tol"),
        }
        if has_gap(self.system):  # mu has moved into the matrices
            settings.pop("mu", None)
        if self.units:
            settings["units"] = self.units
        settings |= solver.data
        if "dt" in solver:
            settings["dt"] = solver.quantity("dt", "time")
        if "basis" in top:
            settings["basis"] = _read_basis(top)
        return settings | read_feedback(top, self.system)

    @cached_property
    def times(self) -> Array:
        """The output times, of shape (times,). They are read on first use, so [time] may be absent."""
        return read_times(self._top)

    def changed(self, changes: dict[str, Toml]) -> "RunFile":
        """Return the run that this file describes once some of its values are replaced.

        Parameters
        ----------
        changes : dict
            The new values by their dotted keys, as in `{"bias.amplitude": 0.3, "leads.0.mu": "2 meV"}`. A
            number in a key picks an item of a list.

        Returns
        -------
        RunFile
            A new object with the same `path` and `text`. This one and the file stay as they are.
        """
        document = copy.deepcopy(self._top.data)
        for key, value in changes.items():
            _set_value(document, key, value)
        variant = object.__new__(type(self))  # the constructor would read the file from the disk again
        variant._read(self.path, self.text, document, self._changes | changes)
        return variant

    def bias_terms(self, lead: int) -> list[tuple[Toml, Waveform]]:
        """Return the terms whose sum is the bias of a lead.

        Parameters
        ----------
        lead : int
            The number of the lead. The [bias] of a ring is that of lead 0.

        Returns
        -------
        list of (value, Waveform)
            Each term as it is written in the file, and as a waveform. The list is empty without a bias.
        """
        if "ring" in self._top:
            return [] if lead else waveform_terms(self._top, "bias")
        return waveform_terms(self._top.children("leads", LEAD_KEYS)[lead], "bias")

    def require_observables(self) -> None:
        """Check that a run of this file would record something.

        Raises
        ------
        InputError
            If it has no current, density or other observable, and no circuit or spin.
        """
        observed = self._observed
        if not (
            observed.currents or observed.densities or observed.observables or "feedback" in self.settings
        ):
            other = "only green, which is for swpa green" if self.green_sites else "nothing"
            raise InputError(f"The run file observes {other}: list currents or densities under [observe].")

    def labelled(self, result: Result) -> Result:
        """Return a result with the labels, the units, the title and the text of this file.

        Parameters
        ----------
        result : Result
            The result of a run with this file's `settings`.

        Returns
        -------
        Result
            A copy with the same numbers. Its `info["finished"]` says whether it has all of the file's times.
        """
        return replace(
            result,
            current_labels=self._observed.current_labels,
            density_labels=self._observed.density_labels,
            physical_units=self.units,
            info={**result.info, "title": self.title, "finished": len(result.times) >= len(self.times)},
            input={**result.input, "run_file": self.text, "run_file_changes": self._changes},
        )


def _read_units(top: Section) -> Units:
    """Return the units of the key `energy_unit` and the table [units]."""
    shown = top.child("units", ("time", "current", "voltage", "power"))
    if shown.data and "energy_unit" not in top:
        raise InputError('[units] needs an energy unit, such as energy_unit = "eV" at the top of the file.')
    with top.locating_errors("energy_unit"):
        units = Units(top.get("energy_unit", None, str))
    with shown.locating_errors():
        return replace(units, **shown.data)


def _read_basis(top: Section) -> Basis:
    """Return the basis of the table [basis], whose keys are the fields of that basis's data class."""
    keys = {kind: [field.name for field in fields(cast(Any, basis))] for kind, basis in BASES.items()}
    all_keys = sorted({key for names in keys.values() for key in names})
    section = top.child("basis", ("kind", *all_keys))
    kind = section.choice("kind", tuple(BASES), "closed")
    settings = section.restricted(("kind", *keys[kind])).given(*keys[kind])
    for key, dimension in BASIS_DIMENSIONS.items():
        if any(map(is_quantity, section.listed(key))):  # other values, words too, are for the basis to check
            settings[key] = section.quantity(key, dimension)
    with section.locating_errors():
        return BASES[kind](**settings)


def _set_value(document: dict[str, Toml], key: str, value: Toml) -> None:
    """Put a value at a dotted key of a document. A table that run files know is added if it is missing."""
    *parents, last = key.split(".")
    node: Toml = document
    for part in parents:
        if isinstance(node, dict) and part not in node:
            if part not in _TOP_KEYS:
                guess = nearest(part, [*node, *_TOP_KEYS])
                raise InputError(f"The run file has no {key}: did you mean {guess!r} for {part!r}?")
            node[part] = {}
        node = node[_subscript(node, part, key)]
    node[_subscript(node, last, key)] = value


def _subscript(node: Toml, part: str, key: str) -> str | int:
    """Return one `part` of a dotted `key` as the key of a table or the index of a list."""
    if isinstance(node, dict):
        return part
    if isinstance(node, list) and part.isdecimal() and int(part) < len(node):
        return int(part)
    raise InputError(f"The run file has no {key}: there is nothing at {part!r}.")
