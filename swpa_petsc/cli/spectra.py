"""`swpa transmission` and `swpa bands`, which show the system frozen at one time."""

from argparse import Namespace
from functools import partial

import numpy as np

from .. import plots
from ..errors import InputError, real_number
from ..linalg.ranks import together
from ..model.loop import Loop, as_equations
from ..model.system import Lead
from ..model.units import ENERGY
from ..numerics.arrays import Array
from ..results.columns import Columns
from ..runfile.sites import lead_number
from ..stationary.theory import Stationary
from .curves import CurveCommand
from .messages import quantity_text, time_text
from .values import parse_time, parse_values

_BEFORE_THE_START = -1.0  # any negative time will do: biases and drives act from t = 0 on

# The default points, which are enough for a smooth picture.
_MOMENTA = np.linspace(-np.pi, np.pi, 201)
_FEW_MOMENTA = _MOMENTA[::5]  # these serve to find the range of the bands
_ENERGIES = 400
_FEW_ENERGIES = 100  # for a device of at least _LARGE_DEVICE orbitals, where each takes long
_LARGE_DEVICE = 2000
_MARGIN = 0.02  # of the bands' range, shown beyond each of its ends

_PARTS = 50  # into which the energies are cut, for the ranks and for the progress line


class _FrozenCommand(CurveCommand):
    """A call of a command on the system at --time, or before anything acts on it.

    `theory` is the scattering theory of that system, `mu` (leads,) the chemical potentials with the biases
    included, and `when` says in words what is shown.
    """

    def __init__(self, options: Namespace) -> None:
        super().__init__(options)
        self.check_files()
        file, system = self.file, self.file.system
        with together(self.world):
            if not system.leads:
                raise InputError(
                    f"{file.path} has no leads, so it has no {options.command}; add them under [[leads]]."
                )
            time = (
                _BEFORE_THE_START if options.time is None else parse_time(options.time, "--time", file.units)
            )
            if time >= 0:
                self.refuse_feedback(
                    f"swpa {options.command} --time", "Leave --time out, to see the equilibrium."
                )
                self.when = f"at {time_text(time, file.units)}"
            elif system.drives or any(lead.bias for lead in system.leads):
                self.when = "before any bias or drive acts (see --time)"
            else:
                self.when = "in equilibrium"
            common_mu = real_number(file.settings.get("mu", 0.0), "mu")
            self.mu = np.array([_chemical_potential(lead, common_mu, time) for lead in system.leads])
            if couplings := as_equations(file.settings.get("feedback"), system):
                system = Loop(system, couplings).system  # a spin's exchange is part of the equilibrium
            self.theory = Stationary(system, time=time)


def _chemical_potential(lead: Lead, common_mu: float, time: float) -> float:
    """Return a lead's mu at a time. The bias of a lead with `charge` is a phase, and lifts nothing."""
    mu = common_mu if lead.mu is None else lead.mu
    return mu + lead.bias(time) if lead.bias and time >= 0 and lead.charge is None else mu


def transmission(options: Namespace) -> int:
    """Carry out `swpa transmission`. With a single lead, the curve is its reflection."""
    command = _FrozenCommand(options)
    file, theory, mu = command.file, command.theory, command.mu
    with together(command.world):
        source = lead_number(options.source, "--source", len(mu))
        if options.values:
            energies = np.array(parse_values(options.values).plain(file.units, "energy"), float)
        else:
            source_bands = theory.bands(source, _FEW_MOMENTA)
            count = _ENERGIES if file.system.size < _LARGE_DEVICE else _FEW_ENERGIES
            energies = source_bands.min() + np.ptp(source_bands) * np.linspace(-_MARGIN, 1 + _MARGIN, count)
    drains = [lead for lead in range(len(mu)) if lead != source] or [source]
    labels = [f"T({source}->{drain})" for drain in drains]

    def transmitted(part: Array) -> Array:
        """Return T (energies, drains) at some of the energies."""
        return np.column_stack([theory.transmission(part, source, drain) for drain in drains])

    def write(answers: list[Array]) -> None:
        """Write the transmissions of the first parts, or of all."""
        from ..plots.spectra import draw_transmission_curves

        rows = np.vstack(answers)
        at_mu, values = rows[0], rows[1:]
        done = energies[: len(values)]
        curves = command.save_table(Columns(done, "energy", ENERGY, values, labels, ["1"] * len(labels)))
        shown_mu, unit = file.units.shown(mu, ENERGY)
        figure = draw_transmission_curves(
            curves.x, curves.values, labels, shown_mu.tolist(), unit, file.title
        )
        plots.save(figure, command.picture)
        listed = ", ".join(f"{label} = {value:.6g}" for label, value in zip(labels, at_mu))
        print(f"{listed} at mu = {quantity_text(mu[source], ENERGY, file.units)}, {command.when}")
        command.print_written(f"{len(done)} energies")

    # The source's mu comes first, so that its transmission is known even after Ctrl-C.
    parts = np.array_split(np.append(mu[source], energies), min(_PARTS, len(energies)))
    command.work_through([partial(transmitted, part) for part in parts], write, "part")
    return 0


def bands(options: Namespace) -> int:
    """Carry out `swpa bands`."""
    command = _FrozenCommand(options)
    units = command.file.units
    momenta = _MOMENTA
    with together(command.world):
        if options.values:
            given = parse_values(options.values)
            if given.unit:
                raise InputError(f"The momenta are in radians a cell, not in {given.unit}.")
            momenta = np.array(given.numbers, float)

    def write(energies: list[Array]) -> None:
        """Write the bands (momenta, bands) of the first leads, or of all."""
        from ..plots.spectra import draw_band_curves

        labels = [f"lead {k} band {n}" for k, lead in enumerate(energies) for n in range(lead.shape[1])]
        command.save_table(
            Columns(momenta, "momentum", "1", np.hstack(energies), labels, [ENERGY] * len(labels))
        )
        mu, unit = units.shown(command.mu, ENERGY)
        shown = [units.shown(lead, ENERGY)[0] for lead in energies]
        plots.save(draw_band_curves(momenta, shown, mu.tolist(), unit, command.file.title), command.picture)
        for k, lead in enumerate(shown):
            crossed = np.count_nonzero((lead.min(axis=0) <= mu[k]) & (mu[k] <= lead.max(axis=0)))
            span = f"from {lead.min():.6g} to {quantity_text(energies[k].max(), ENERGY, units)}"
            print(f"lead {k}: {lead.shape[1]} band(s) {span}; mu = {mu[k]:g} lies in {crossed}")
        command.print_written(f"{len(momenta)} momenta, {command.when}")

    tasks = [partial(command.theory.bands, lead, momenta) for lead in range(len(command.mu))]
    command.work_through(tasks, write, "lead")
    return 0
