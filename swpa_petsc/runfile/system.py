"""The system of a run file: [ring] with [bias] and [gate], or [device] with [[leads]] and [[drives]]."""

import numpy as np
from scipy import sparse

from ..costs.files import BYTES_PER_ORBITAL
from ..errors import InputError, whole_number
from ..model.charges import as_charge
from ..model.ring import Ring
from ..model.superconducting import superconducting
from ..model.system import Lead, System
from ..model.waveforms import Waveform
from ..numerics.arrays import Array, Sparse
from ..numerics.memory import require_memory
from .document import Section, Toml
from .edges import ExpectedMatrix
from .formats.data_file import MOST_ORBITALS
from .matrices import read_matrix
from .series import read_positions
from .sites import lead_number, sites_in
from .waveform import read_waveform

SYSTEM_TABLES = ("ring", "bias", "gate", "device", "leads", "drives")
LEAD_KEYS = ("cell", "hop", "contact", "bias", "mu", "kT", "charge", "gap", "phase")
_RING_KEYS = ("size", "drain", "coupling", "potential", "hopping", "onsite")
_DEVICE_KEYS = ("matrix", "positions", "spin", "charge", "gap", "phase", "doubled")
_DRIVE_KEYS = ("waveform", "follows", "matrix", "sites")


def read_system(top: Section) -> System:
    """Return the system that a run file describes. `top` is the file as a whole."""
    if ("ring" in top) == ("device" in top):
        raise InputError("A run file needs either [ring] or [device].")
    kind = "ring" if "ring" in top else "device"
    for key in ("leads", "drives") if kind == "ring" else ("bias", "gate"):
        if key in top:
            raise InputError(
                f"{key} does not go with [{kind}]: "
                "a ring has [bias] and [gate], a device [[leads]] and [[drives]]."
            )
    return _read_ring(top) if kind == "ring" else _read_device(top)


def _require_room(orbitals: int) -> None:
    """Refuse a device that does not fit in memory, before it is built."""
    require_memory(BYTES_PER_ORBITAL * orbitals, f"A device of {orbitals} orbitals")


def _read_ring(top: Section) -> Ring:
    """Return the ring of the tables [ring], [bias] and [gate]."""
    ring = top.child("ring", _RING_KEYS)
    ring.require("drain", "size")
    _require_room(whole_number(ring.get("size"), "ring.size", least=3))
    ring.choice("potential", ("flat", "sloped"), None)
    keywords = ring.data | ring.energies("coupling", "hopping", "onsite")
    bias, gate = read_waveform(top, "bias"), read_waveform(top, "gate")
    with ring.locating_errors():
        return Ring(**keywords, bias=bias, gate=gate)


def _read_device(top: Section) -> System:
    """Return the system of the tables [device], [[leads]] and [[drives]]."""
    device = top.child("device", _DEVICE_KEYS)
    lead_sections = top.children("leads", LEAD_KEYS)
    matrix = read_matrix(device, "matrix", ExpectedMatrix(hermitian=True))
    _require_room(max(matrix.shape, default=1))
    written = device.get("matrix")
    counts_from_one = isinstance(written, dict) and written.get("first_index") == 1
    positions = read_positions(device)
    doubled = device.get("doubled", False, bool)

    keys = {key for section in (device, *lead_sections) for key in section.data}
    has_gap = "gap" in keys or "phase" in keys
    if has_gap and "charge" in keys:
        raise InputError(
            "Give either normal matrices with a gap, or Bogoliubov–de Gennes matrices with a charge."
        )
    spin = device.get("spin", 1 if has_gap and doubled else 2)
    with device.locating_errors():  # the device alone, so that its faults are not laid on a lead
        size = System(matrix, positions=positions, spin=spin).size
        charge = _read_charge(device, size)

    leads = [_read_lead(section, size, counts_from_one) for section in lead_sections]
    expected = ExpectedMatrix((size, size), hermitian=True, may_count_from_one=counts_from_one)
    drives = []
    for section in top.children("drives", _DRIVE_KEYS):
        if ("matrix" in section) == ("sites" in section) or ("waveform" in section) == ("follows" in section):
            raise InputError(f"{section.name} needs either matrix or sites, and either waveform or follows.")
        term = (
            _lift(section, size, charge) if "sites" in section else read_matrix(section, "matrix", expected)
        )
        drives.append((_drive_waveform(section, leads), term))
    if not has_gap:
        return System(matrix, leads, drives, positions=positions, spin=spin, charge=charge, doubled=doubled)
    return superconducting(
        System(matrix, leads, drives, positions=positions, spin=spin),
        *_gap_and_phase(device),
        leads={k: _gap_and_phase(section) for k, section in enumerate(lead_sections)},
        mu=top.quantity("mu", "energy", 0.0),
        doubled=doubled,
    )


def _gap_and_phase(section: Section) -> tuple[Toml, Toml]:
    """Return the superconducting gap and phase of the device or of a lead. Both are 0 by default."""
    if "phase" in section and "gap" not in section:
        raise InputError(f"{section.path('phase')} needs a gap beside it.")
    return section.quantity("gap", "energy", 0.0), section.get("phase", 0.0)


def _read_charge(section: Section, size: int) -> Array | None:
    """Return the charge of each of `size` orbitals, if it is given. A pattern such as [1, -1] repeats."""
    pattern = section.get("charge", None, list)
    if pattern is None:
        return None
    repeats = size // len(pattern) if pattern and size % len(pattern) == 0 else 1
    return as_charge(pattern * repeats, size, section.path("charge"))


def _read_lead(section: Section, size: int, counts_from_one: bool) -> Lead:
    """Return a lead of a device of `size` orbitals. `counts_from_one` tells how the device's list counts."""
    cell = read_matrix(section, "cell", ExpectedMatrix(hermitian=True))
    width = max(cell.shape, default=1)
    whole_number(width, f"The size of {section.path('cell')}", most=MOST_ORBITALS)
    expected = ExpectedMatrix((width, width), may_count_from_one=counts_from_one)
    hop = read_matrix(section, "hop", expected)
    contact = read_matrix(section, "contact", expected._replace(shape=(width, size)))
    with section.locating_errors():
        filling = section.energies("mu", "kT")
        bias = read_waveform(section, "bias")
        return Lead(cell, hop, contact, bias, **filling, charge=_read_charge(section, width))


def _lift(drive: Section, size: int, charge: Array | None) -> Sparse:
    """Return the matrix of a drive that lifts the orbitals under its key `sites`. It lowers the holes."""
    name = f"Each of {drive.path('sites')}"
    heights = np.zeros(size)
    heights[[whole_number(site, name, most=size - 1) for site in sites_in(drive, "sites")]] = 1
    return sparse.diags(heights if charge is None else charge * heights)


def _drive_waveform(drive: Section, leads: list[Lead]) -> Waveform | None:
    """Return a drive's own waveform, or the bias of the lead that it follows."""
    if "waveform" in drive:
        return read_waveform(drive, "waveform")
    bias = leads[lead_number(drive.get("follows"), drive.path("follows"), len(leads))].bias
    if bias is None:
        raise InputError(f"{drive.name} follows a lead that has no bias.")
    return bias
