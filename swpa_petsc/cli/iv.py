"""`swpa iv`."""

from argparse import Namespace
from functools import partial

import numpy as np

from ..errors import InputError
from ..linalg import runtime
from ..linalg.ranks import on_root, together
from ..model.ring import Ring
from ..model.system import System
from ..model.units import CURRENT, VOLTAGE
from ..periodic.state import Periodic
from ..results.columns import Columns
from ..run.advice import advise
from ..runfile.run import RunFile
from ..stationary.theory import Stationary
from .shared import check_outputs, parse_values, refuse_feedback, start, work_through


def iv(options: Namespace) -> int:
    world, file = start(options.file)
    table, picture = options.csv or f"{file.path.stem}-iv.csv", options.plot or f"{file.path.stem}-iv.png"
    with together(world):
        refuse_feedback(file, "swpa iv", "Vary the bias with swpa sweep, which runs each point in time.")
        shares = _shares(file)
        biases = np.linspace(0, 2 * file.system.energy_unit, 41).tolist()
        if options.values:
            biases = parse_values(options.values).plain(file.units, "energy")
        advise(file.system, file.settings.get("mu", 0.0), file.settings.get("kT", 0.0), 0.0, world.rank)
    on_root(world, lambda: check_outputs(options.file, options.overwrite, table=table, picture=picture))

    def write(rows: list[dict[str, float]]) -> None:
        from ..plots import save, traces

        labels, values = list(rows[0]), np.array([list(row.values()) for row in rows])
        curves = Columns(
            np.array(biases[: len(rows)]), "bias", VOLTAGE, values, labels, [CURRENT] * len(labels)
        )
        curves = curves.converted(file.units)
        curves.save(table, overwrite=True)
        save(
            traces.draw_columns(
                curves.x, f"bias ({curves.x_unit})", curves.values, labels, curves.units, file.title
            ),
            picture,
        )
        print(f"{len(rows)} biases; wrote {table}, {picture}")

    work_through(
        world, [partial(_currents, file, shares, u) for u in biases], write, options.progress, "bias"
    )
    return 0


def _shares(file: RunFile) -> dict[int, float]:
    """Each biased lead's part of the bias. Several keep their ratios, and the bias is their spread."""
    count = len(file.system.leads)
    if count < 2:
        raise InputError(
            f"A current against bias needs at least two [[leads]], but the run file has {count}."
        )
    finals = [[waveform.final() for _, waveform in file.bias_terms(k)] for k in range(count)]
    biased = [k for k in range(count) if set(finals[k]) - {None}]
    if len(biased) < 2:
        return {(biased or [k for k in range(count) if finals[k]] or [0])[0]: 1.0}
    levels = [sum(filter(None, terms)) for terms in finals]
    if not np.ptp(levels):
        raise InputError("Several leads are biased, but their final values do not say how to share the bias.")
    return {k: levels[k] / np.ptp(levels) for k in biased}


def _biased(file: RunFile, shares: dict[int, float], bias: float) -> System:
    """The terms of a bias that settle give way to a constant. Those that oscillate stay."""
    changes = {}
    for k, share in shares.items():
        oscillating = [written for written, waveform in file.bias_terms(k) if waveform.final() is None]
        changes["bias" if isinstance(file.system, Ring) else f"leads.{k}.bias"] = [share * bias, *oscillating]
    return file.changed(changes).system


def _currents(file: RunFile, shares: dict[int, float], bias: float) -> dict[str, float]:
    system = _biased(file, shares, bias)
    waveforms = [*system.drives, *(lead.bias for lead in system.leads if lead.bias)]
    filling = {key: file.settings[key] for key in ("mu", "kT") if key in file.settings}
    if system.charge is not None or any(waveform.final() is None for waveform in waveforms):
        accuracy = {"tol": file.settings["tol"]} if "tol" in file.settings else {}
        theory: Periodic | Stationary = Periodic(system, **filling, **accuracy, comm=runtime.mpi().COMM_SELF)
    else:
        theory = Stationary(system, **filling)
    inflow = theory.lead_currents()
    currents = {f"into lead {k}": inflow[k] for k in range(len(inflow) == 2, len(inflow))}
    return currents | (theory.measure(system.branches()) if isinstance(system, Ring) else {})
