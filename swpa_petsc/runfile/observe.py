"""The [observe] and [time] tables of a run file."""

from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, real_number, whole_number
from ..model.observables import ChargePassed, EnergyCurrent, LeadCurrent, Observable
from ..model.ring import Ring
from ..model.system import System
from ..model.waveforms import increasing
from ..numerics.arrays import Array
from ..results.labels import label
from ..run.job import require_memory
from .document import Section
from .model import expand_range, listed
from .table import read_table

_PER_LEAD = {"lead_currents": LeadCurrent, "charge_passed": ChargePassed, "energy_currents": EnergyCurrent}


class Observed(NamedTuple):
    currents: list[Any]
    densities: list[Any]
    observables: dict[str, Observable]
    current_labels: list[str]
    density_labels: list[str]


def orbital(system: System, site: Any) -> Any:
    """With a ring, sites go by the paper's numbers."""
    return system.site(site) if isinstance(system, Ring) else site


def read_observed(top: Section, system: System) -> Observed:
    section = top.child("observe", ("currents", "densities", "branches", *_PER_LEAD))
    found = Observed([], [], {}, [], [])
    with section.blamed("currents"):
        for a, b, name in (
            bond for item in listed(section, "currents") for bond in _bonds(section, system, item)
        ):
            found.currents.append(system.bond(a, b) if isinstance(system, Ring) else (a, b))
            found.current_labels.append(name or f"I({label(a)}->{label(b)})")
    with section.blamed("densities"):
        for item in listed(section, "densities"):
            sites = [(site, None) for site in expand_range(item, section.path("densities"))]
            if isinstance(item, dict):
                named = section.table(item, section.path("densities"), ("site", "label"))
                sites = [(named.get("site"), named.get("label", None, str))]
            for site, name in sites:
                found.densities.append(orbital(system, site))
                found.density_labels.append(name or f"n({label(site)})")
    for key, kind in _PER_LEAD.items():
        for lead in listed(section, key):
            whole_number(lead, f"Each of {section.path(key)}", most=len(system.leads) - 1)
            found.observables[f"{key.removesuffix('s')}_{lead}"] = kind(lead)
    if section.get("branches", False, bool):
        if not isinstance(system, Ring):
            raise InputError("observe.branches needs a [ring].")
        found.observables.update(system.branches())
    return found


def _bonds(section: Section, system: System, item: Any) -> list[tuple[Any, Any, str | None]]:
    name = section.path("currents")
    if isinstance(item, dict):
        named = section.table(item, name, ("from", "to", "label"))
        return [(named.get("from"), named.get("to"), named.get("label", None, str))]
    if isinstance(item, str):
        sites = expand_range(item, name)
        if len(sites) < 2:
            raise InputError(f"The range {item!r} in {name} holds no bond.")
        ring = system if isinstance(system, Ring) else None
        return [(ring.drain if ring and a == ring.size else a, a + 1, None) for a in sites[:-1]]
    if not isinstance(item, list) or len(item) != 2:
        raise InputError(f'{name} must list pairs such as [[1, 2]] or ranges such as "1..5", not {item!r}.')
    return [(item[0], item[1], None)]


def read_times(top: Section) -> Array:
    section = top.child("time", ("end", "step", "start", "values"))
    if "values" in section:
        if len(section.data) > 1:
            raise InputError("[time] takes either values, or end and step.")
        values = section.get("values")
        if isinstance(values, str):
            values = read_table(section.file("values"), (1,), None).values[:, 0]
        return increasing(values, "time.values")
    start = real_number(section.get("start", 0.0), "time.start")
    end = real_number(section.get("end"), "time.end", least=start)
    step = real_number(section.get("step"), "time.step", positive=True)
    if end > start:
        real_number(step, "time.step", most=end - start)
    steps = (end - start) / step * (1 + 1e-12)
    require_memory(100 * steps, f"Output at {steps:.3g} times")
    return start + step * np.arange(int(steps) + 1)
