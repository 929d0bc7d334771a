"""`swpa transmission` and `swpa bands`."""

from argparse import Namespace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import InputError, real_number
from ..linalg.ranks import Communicator, on_root, together
from ..model.loop import Loop, as_equations
from ..model.units import ENERGY
from ..numerics.arrays import Array
from ..results.columns import Columns
from ..runfile.model import lead_number
from ..runfile.run import RunFile
from ..stationary.theory import Stationary
from .shared import check_outputs, parse_time, parse_values, refuse_feedback, start, time_text, work_through

_MOMENTA = np.linspace(-np.pi, np.pi, 201)
_LARGE = 2000  # orbitals from which fewer energies are taken by default
_PARTS = 50  # into which the energies are cut, for the ranks and the progress


class _Frozen(NamedTuple):
    world: Communicator
    file: RunFile
    theory: Stationary
    mu: Array  # (leads,), bias included
    when: str
    table: str
    picture: str


def _freeze(options: Namespace) -> _Frozen:
    world, file = start(options.file)
    system, stem = file.system, f"{file.path.stem}-{options.command}"
    table, picture = options.csv or f"{stem}.csv", options.plot or f"{stem}.png"
    on_root(world, lambda: check_outputs(options.file, options.overwrite, table=table, picture=picture))
    with together(world):
        if not system.leads:
            raise InputError(
                f"{file.path} has no leads, so it has no {options.command}; add them under [[leads]]."
            )
        time = -1.0 if options.time is None else parse_time(options.time, "--time", file.units)
        when = f"at {time_text(time, file.units)}"
        if time >= 0:
            refuse_feedback(
                file, f"swpa {options.command} --time", "Leave --time out, to see the equilibrium."
            )
        elif system.drives or any(lead.bias for lead in system.leads):
            when = "before any bias or drive acts (see --time)"
        else:
            when = "in equilibrium"
        common = real_number(file.settings.get("mu", 0.0), "mu")
        lifts = [
            lead.bias(time) if lead.bias and time >= 0 and lead.charge is None else 0.0
            for lead in system.leads
        ]
        mu = np.array([common if lead.mu is None else lead.mu for lead in system.leads]) + lifts
        if couplings := as_equations(file.settings.get("feedback"), system):
            system = Loop(system, couplings).system  # a spin's exchange is part of the equilibrium
        theory = Stationary(system, time=time)
    return _Frozen(world, file, theory, mu, when, table, picture)


def transmission(options: Namespace) -> int:
    world, file, theory, mu, when, table, picture = _freeze(options)
    with together(world):
        source = lead_number(options.source, "--source", len(mu))
        if options.values:
            energies = np.array(parse_values(options.values).plain(file.units, "energy"), float)
        else:
            bands = theory.bands(source, _MOMENTA[::5])
            count = 400 if file.system.size < _LARGE else 100
            energies = bands.min() + np.ptp(bands) * np.linspace(-0.02, 1.02, count)
    drains = [k for k in range(len(mu)) if k != source] or [source]

    def transmitted(part: Array) -> Array:
        return np.column_stack([theory.transmission(part, source, drain) for drain in drains])

    parts = np.array_split(np.append(mu[source], energies), min(_PARTS, len(energies)))

    def write(answers: list[Array]) -> None:
        from ..plots import save
        from ..plots.spectra import draw_transmission_curves

        values = np.vstack(answers)  # the first row is at mu
        labels = [f"T({source}->{drain})" for drain in drains]
        curves = Columns(
            energies[: len(values) - 1], "energy", ENERGY, values[1:], labels, ["1"] * len(labels)
        )
        curves = curves.converted(file.units)
        curves.save(table, overwrite=True)
        levels = file.units.shown(mu, ENERGY)[0].tolist()
        save(
            draw_transmission_curves(curves.x, curves.values, labels, levels, curves.x_unit, file.title),
            picture,
        )
        at_mu = ", ".join(f"{label} = {value:.6g}" for label, value in zip(labels, values[0]))
        print(f"{at_mu} at mu = {levels[source]:g}{f' {curves.x_unit}' * curves.physical}, {when}")
        print(f"{len(curves.x)} energies; wrote {table}, {picture}")

    work_through(world, [partial(transmitted, part) for part in parts], write, options.progress, "part")
    return 0


def bands(options: Namespace) -> int:
    world, file, theory, mu, when, table, picture = _freeze(options)
    with together(world):
        given = parse_values(options.values) if options.values else None
        if given and given.unit:
            raise InputError(f"The momenta are in radians a cell, not in {given.unit}.")
    momenta = np.array(given.numbers, float) if given else _MOMENTA

    def write(energies: list[Array]) -> None:
        from ..plots import save
        from ..plots.spectra import draw_band_curves

        labels = [f"lead {k} band {n}" for k, lead in enumerate(energies) for n in range(lead.shape[1])]
        curves = Columns(momenta, "momentum", "1", np.hstack(energies), labels, [ENERGY] * len(labels))
        curves.converted(file.units).save(table, overwrite=True)
        levels, unit = file.units.shown(mu, ENERGY)
        shown = [file.units.shown(lead, ENERGY)[0] for lead in energies]
        save(draw_band_curves(momenta, shown, levels.tolist(), unit, file.title), picture)
        for k, lead in enumerate(shown):
            crossed = ((lead.min(axis=0) <= levels[k]) & (levels[k] <= lead.max(axis=0))).sum()
            print(
                f"lead {k}: {lead.shape[1]} band(s) from {lead.min():.6g} to {lead.max():.6g}"
                f"{f' {unit}' * bool(file.units)}; mu = {levels[k]:g} lies in {crossed}"
            )
        print(f"{len(momenta)} momenta, {when}; wrote {table}, {picture}")

    tasks = [partial(theory.bands, k, momenta) for k in range(len(mu))]
    work_through(world, tasks, write, options.progress, "lead")
    return 0
