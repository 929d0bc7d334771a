"""The keys of [observe] that count the fluctuations of charge."""

from ..correlations.observables import ChargeCovariance, ChargeVariance
from ..errors import InputError
from ..model.observables import Observable
from ..model.system import System
from .document import Section
from .model import lead_number, listed

NOISE_KEYS = ("charge_variance", "excess_variance", "charge_covariance", "excess_covariance")


def read_noise(section: Section, system: System) -> dict[str, Observable]:
    """Named as `charge_variance_0` or `excess_covariance_0_1`."""
    found: dict[str, Observable] = {}
    for key in NOISE_KEYS:
        name, excess, paired = section.path(key), key.startswith("excess"), key.endswith("covariance")
        for item in listed(section, key):
            if paired and not (isinstance(item, list) and len(item) == 2):
                raise InputError(f"{name} must list pairs of leads, such as [[0, 1]], not {item!r}.")
            leads = [
                lead_number(k, f"Each of {name}", len(system.leads)) for k in (item if paired else [item])
            ]
            kind = ChargeCovariance if paired else ChargeVariance
            found["_".join(map(str, [key, *leads]))] = kind(*leads, excess=excess)
    return found
