"""The [mean_field], [[circuits]] and [[spins]] tables of a run file."""

import math

from ..errors import InputError
from ..feedback.circuits import RC, RLC
from ..feedback.spin import ClassicalSpin
from ..model.feedback import Coupling
from ..model.mean_field import Hartree, screened_coulomb
from ..model.system import System
from .document import Section
from .matrices import read_matrix
from .model import lead_number, sites_in
from .observe import orbital
from .waveform import read_waveform

FEEDBACK_TABLES = ("mean_field", "circuits", "spins")
_ELEMENTS = {
    "resistance": "resistance",
    "capacitance": "capacitance",
    "inductance": "inductance",
    "voltage": "energy",
    "current": "current",
}
_SPIN_KEYS = ("sites", "exchange", "direction", "field", "length", "damping", "anisotropy", "axis")


def read_feedback(top: Section, system: System) -> dict[str, Hartree | list[Coupling]]:
    """The keywords `mean_field` and `feedback` of `simulate`, as far as the file has them."""
    settings: dict[str, Hartree | list[Coupling]] = {}
    if "mean_field" in top:
        keys = ("strength", "sites", "kernel", "screening_length", "core")
        settings["mean_field"] = _mean_field(top.child("mean_field", keys), system)
    circuits = top.children("circuits", ("lead", "source", *_ELEMENTS, "parallel"))
    couplings = [_circuit(section, system) for section in circuits]
    couplings += [_spin(section, system) for section in top.children("spins", _SPIN_KEYS)]
    if couplings:
        settings["feedback"] = couplings
    return settings


def _mean_field(section: Section, system: System) -> Hartree:
    screened = "screening_length" in section or "core" in section
    if screened and "kernel" in section:
        raise InputError("mean_field takes either a kernel, or screening_length and core.")
    with section.blamed():
        sites = [orbital(system, site) for site in sites_in(section, "sites")] if "sites" in section else None
        if "kernel" in section:
            kernel = read_matrix(section, "kernel", None, True)
            field = Hartree(section.quantity("strength", "energy", 1.0), sites, kernel=kernel)
        else:
            law = screened_coulomb(section.get("screening_length", math.inf), section.get("core", 1.0))
            field = Hartree(section.quantity("strength", "energy"), sites, kernel=law if screened else None)
        field.equations(system)
    return field


def _circuit(section: Section, system: System) -> Coupling:
    lead = lead_number(section.get("lead"), section.path("lead"), len(system.leads))
    source = read_waveform(section, "source") or 0.0
    section.get("resistance")
    elements = {
        key: math.inf if section.get(key) == math.inf else section.quantity(key, dimension)
        for key, dimension in _ELEMENTS.items()
        if key in section
    }
    if "inductance" in section:
        section.get("capacitance")
        parallel = section.get("parallel", False, bool)
        with section.blamed():
            return RLC(lead, source, parallel=parallel, **elements)
    for key in ("current", "parallel"):
        if key in section:
            raise InputError(f"{section.path(key)} needs an inductance beside it.")
    with section.blamed():
        return RC(lead, source, **elements)


def _spin(section: Section, system: System) -> Coupling:
    given = section.get("field", [0.0] * 3, list)
    if len(given) != 3:
        raise InputError(f"{section.path('field')} must list 3 components, each a number or a waveform.")
    components = section.table(dict(zip("xyz", given)), section.path("field"), tuple("xyz"))
    section.get("sites")
    with section.blamed():
        spin = ClassicalSpin(
            [orbital(system, site) for site in sites_in(section, "sites")],
            section.quantity("exchange", "energy"),
            section.get("direction"),
            field=[read_waveform(components, name) for name in "xyz"],
            anisotropy=section.quantity("anisotropy", "energy", 0.0),
            **{key: section.get(key) for key in ("length", "damping", "axis") if key in section},
        )
        spin.equations(system)
    return spin
