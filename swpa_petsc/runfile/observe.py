"""The [observe] table of a run file. To offer another observable of leads, add it to `_OF_LEADS`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from ..correlations.observables import ChargeCovariance, ChargeVariance
from ..errors import InputError
from ..model.observables import ChargePassed, EnergyCurrent, LeadCurrent, Observable
from ..model.ring import Ring
from ..model.system import System
from ..results.labels import label
from .document import Section, Toml
from .sites import device_bonds, device_sites, expand_range, lead_number, orbital, sites_in


class _LeadKey(NamedTuple):
    """A key that lists leads, or pairs of them. `make` takes their numbers and returns the observable."""

    make: Callable[..., Observable]
    takes_pairs: bool = False


_OF_LEADS = {
    "lead_currents": _LeadKey(LeadCurrent),
    "charge_passed": _LeadKey(ChargePassed),
    "energy_currents": _LeadKey(EnergyCurrent),
    "charge_variance": _LeadKey(ChargeVariance),
    "excess_variance": _LeadKey(partial(ChargeVariance, excess=True)),
    "charge_covariance": _LeadKey(ChargeCovariance, takes_pairs=True),
    "excess_covariance": _LeadKey(partial(ChargeCovariance, excess=True), takes_pairs=True),
}


class ObserveTable:
    """What a run file observes in its `system`.

    `currents`, `densities` and `observables` are the arguments of `simulate`. `current_labels` and
    `density_labels` name them by the run file's own sites. `green_sites` are as they are written.
    """

    def __init__(self, top: Section, system: System) -> None:
        section = top.child("observe", ("currents", "densities", "branches", *_OF_LEADS, "green"))
        self.green_sites = sites_in(section, "green")

        self.currents: list[Toml] = []
        self.current_labels: list[str] = []
        with section.locating_errors("currents"):
            for a, b, name in _bonds(section, system):
                if isinstance(system, Ring):  # it checks that the two sites are joined
                    self.currents.append(system.bond(a, b))
                else:
                    self.currents.append((orbital(system, a), orbital(system, b)))
                self.current_labels.append(name or f"I({label(a)}->{label(b)})")

        self.densities: list[Toml] = []
        self.density_labels: list[str] = []
        with section.locating_errors("densities"):
            for site, name in _sites(section, system):
                self.densities.append(orbital(system, site))
                self.density_labels.append(name or f"n({label(site)})")

        self.observables = _lead_observables(section, system)
        if section.get("branches", False, bool):
            if not isinstance(system, Ring):
                raise InputError("observe.branches needs a [ring].")
            self.observables.update(system.branches())


def _bonds(section: Section, system: System) -> Iterator[tuple[Toml, Toml, str | None]]:
    """Yield the two sites of each bond under `currents`, and the label that the user gave it."""
    name = section.path("currents")
    for item in section.listed("currents"):
        if isinstance(item, dict):
            named = section.table(item, name, ("from", "to", "label"))
            yield named.get("from"), named.get("to"), named.get("label", None, str)
        elif isinstance(item, str):
            bonds = device_bonds(system) if item == "all" else _bonds_in_range(item, name, system)
            yield from ((a, b, None) for a, b in bonds)
        elif isinstance(item, list) and len(item) == 2:
            yield item[0], item[1], None
        else:
            raise InputError(
                f'{name} must list pairs such as [[1, 2]] or ranges such as "1..5", not {item!r}.'
            )


def _bonds_in_range(text: str, name: str, system: System) -> list[tuple[int, int]]:
    """Return the bonds between the successive sites of a range such as "3..6"."""
    ends = expand_range(text, name)[1:]
    if not ends:
        raise InputError(f"The range {text!r} in {name} holds no bond.")
    # A ring's right lead starts at the drain, not at the site with the number before its own.
    starts = {system.size + 1: system.drain} if isinstance(system, Ring) else {}
    return [(starts.get(end, end - 1), end) for end in ends]


def _sites(section: Section, system: System) -> Iterator[tuple[Toml, str | None]]:
    """Yield each site under `densities`, and the label that the user gave it."""
    name = section.path("densities")
    for item in section.listed("densities"):
        if isinstance(item, dict):
            named = section.table(item, name, ("site", "label"))
            yield named.get("site"), named.get("label", None, str)
        else:
            sites = device_sites(system) if item == "all" else expand_range(item, name)
            yield from ((site, None) for site in sites)


def _lead_observables(section: Section, system: System) -> dict[str, Observable]:
    """Return the observables of leads, with names such as `lead_current_0` and `excess_covariance_0_1`."""
    observables = {}
    for key, kind in _OF_LEADS.items():
        name = section.path(key)
        for item in section.listed(key):
            if kind.takes_pairs and not (isinstance(item, list) and len(item) == 2):
                raise InputError(f"{name} must list pairs of leads, such as [[0, 1]], not {item!r}.")
            written = item if kind.takes_pairs else [item]
            leads = [lead_number(lead, f"Each of {name}", len(system.leads)) for lead in written]
            observables["_".join([key.removesuffix("s"), *map(str, leads)])] = kind.make(*leads)
    return observables
