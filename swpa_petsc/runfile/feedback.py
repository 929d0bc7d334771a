"""The [mean_field], [[circuits]] and [[spins]] tables of a run file."""

import math

from ..errors import InputError
from ..feedback.circuits import RC, RLC
from ..feedback.spin import ClassicalSpin
from ..model.feedback import Coupling
from ..model.mean_field import Hartree, screened_coulomb
from ..model.system import System
from .document import Section
from .edges import ExpectedMatrix
from .matrices import read_matrix
from .sites import lead_number, orbital, sites_in
from .waveform import read_waveform

FEEDBACK_TABLES = ("mean_field", "circuits", "spins")
_MEAN_FIELD_KEYS = ("strength", "sites", "kernel", "screening_length", "core")
_CIRCUIT_DIMENSIONS = {
    "resistance": "resistance",
    "capacitance": "capacitance",
    "inductance": "inductance",
    "voltage": "energy",
    "current": "current",
}
_CIRCUIT_KEYS = ("lead", "source", *_CIRCUIT_DIMENSIONS, "parallel")
_SPIN_KEYS = ("sites", "exchange", "direction", "field", "length", "damping", "anisotropy", "axis")


def read_feedback(top: Section, system: System) -> dict[str, Hartree | list[Coupling]]:
    """Return the keywords `mean_field` and `feedback` of `simulate`, as far as the file has them."""
    settings: dict[str, Hartree | list[Coupling]] = {}
    if "mean_field" in top:
        settings["mean_field"] = _read_mean_field(top.child("mean_field", _MEAN_FIELD_KEYS), system)
    couplings = [_read_circuit(section, system) for section in top.children("circuits", _CIRCUIT_KEYS)]
    couplings += [_read_spin(section, system) for section in top.children("spins", _SPIN_KEYS)]
    if couplings:
        settings["feedback"] = couplings
    return settings


def _read_mean_field(section: Section, system: System) -> Hartree:
    """Return a Hartree field: on-site, with a matrix as its kernel, or with a screened Coulomb law."""
    screened = "screening_length" in section or "core" in section
    if screened and "kernel" in section:
        raise InputError("mean_field takes either a kernel, or screening_length and core.")
    with section.locating_errors():
        sites = [orbital(system, site) for site in sites_in(section, "sites")] if "sites" in section else None
        if "kernel" in section:
            kernel = read_matrix(section, "kernel", ExpectedMatrix(hermitian=True))
            field = Hartree(section.quantity("strength", "energy", 1.0), sites, kernel=kernel)
        else:
            law = screened_coulomb(section.get("screening_length", math.inf), section.get("core", 1.0))
            field = Hartree(section.quantity("strength", "energy"), sites, kernel=law if screened else None)
        field.equations(system)  # refuses a field that does not fit the system, while the table is known
    return field


def _read_circuit(section: Section, system: System) -> Coupling:
    """Return an RLC circuit if the table has an inductance, and else an RC circuit. An element may be inf."""
    lead = lead_number(section.get("lead"), section.path("lead"), len(system.leads))
    source = read_waveform(section, "source") or 0.0
    section.require("resistance")
    keywords = {
        key: value if value == math.inf else section.quantity(key, _CIRCUIT_DIMENSIONS[key])
        for key, value in section.given(*_CIRCUIT_DIMENSIONS).items()
    }
    if "inductance" in section:
        section.require("capacitance")
        keywords["parallel"] = section.get("parallel", False, bool)
    else:
        for key in ("current", "parallel"):
            if key in section:
                raise InputError(f"{section.path(key)} needs an inductance beside it.")
    with section.locating_errors():
        return RLC(lead, source, **keywords) if "inductance" in section else RC(lead, source, **keywords)


def _read_spin(section: Section, system: System) -> Coupling:
    """Return a classical spin. The three components of its field are waveforms."""
    written = section.get("field", [0.0, 0.0, 0.0], list)
    if len(written) != 3:
        raise InputError(f"{section.path('field')} must list 3 components, each a number or a waveform.")
    field = section.table(dict(zip("xyz", written)), section.path("field"), tuple("xyz"))
    section.require("sites")
    with section.locating_errors():
        spin = ClassicalSpin(
            [orbital(system, site) for site in sites_in(section, "sites")],
            section.quantity("exchange", "energy"),
            section.get("direction"),
            field=[read_waveform(field, axis) for axis in "xyz"],
            **section.energies("anisotropy"),
            **section.given("length", "damping", "axis"),
        )
        spin.equations(system)  # refuses a spin that does not fit the system, while the table is known
    return spin
