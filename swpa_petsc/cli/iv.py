"""`swpa iv`: the mean currents against the bias, from the stationary or the periodic state.

A lead's bias is a sum of terms. Those that settle to a final value give way to a constant, which is that
lead's share of the bias. Those that oscillate stay as they are.
"""

from argparse import Namespace
from functools import partial

import numpy as np

from .. import plots
from ..errors import InputError
from ..linalg import runtime
from ..linalg.ranks import together
from ..model.ring import Ring
from ..model.system import System
from ..model.units import CURRENT, VOLTAGE
from ..periodic.state import Periodic
from ..results.columns import Columns
from ..run.advice import advise
from ..runfile.run import RunFile
from ..stationary.theory import Stationary
from .curves import CurveCommand
from .values import parse_values

_DEFAULT_BIASES = 41  # from 0 to twice the hopping, which is half the band of a chain


def iv(options: Namespace) -> int:
    """Carry out `swpa iv`."""
    command = CurveCommand(options)
    file, world = command.file, command.world
    with together(world):
        command.refuse_feedback("swpa iv", "Vary the bias with swpa sweep, which runs each point in time.")
        shares = _shares(file)
        if options.values:
            biases = parse_values(options.values).plain(file.units, "energy")
        else:
            biases = np.linspace(0, 2 * file.system.energy_unit, _DEFAULT_BIASES).tolist()
        advise(file.system, file.settings.get("mu", 0.0), file.settings.get("kT", 0.0), 0.0, world.rank)
    command.check_files()

    def write(rows: list[dict[str, float]]) -> None:
        """Write the currents of the first biases, or of all."""
        from ..plots.traces import draw_columns

        labels = list(rows[0])
        currents = np.array([list(row.values()) for row in rows])
        done = np.array(biases[: len(rows)])
        curves = command.save_table(Columns(done, "bias", VOLTAGE, currents, labels, [CURRENT] * len(labels)))
        figure = draw_columns(
            curves.x, f"bias ({curves.x_unit})", curves.values, labels, curves.units, file.title
        )
        plots.save(figure, command.picture)
        command.print_written(f"{len(rows)} biases")

    command.work_through([partial(_currents, file, shares, bias) for bias in biases], write, "bias")
    return 0


def _shares(file: RunFile) -> dict[int, float]:
    """Return the part of the bias that each biased lead takes, by the lead's number.

    Several leads keep the ratios of their final values, and the bias is the spread of those values. If no
    lead's bias settles, the first lead that has any takes it all, or else lead 0.
    """
    count = len(file.system.leads)
    if count < 2:
        raise InputError(
            f"A current against bias needs at least two [[leads]], but the run file has {count}."
        )
    finals = [[waveform.final() for _, waveform in file.bias_terms(lead)] for lead in range(count)]
    settled = [[final for final in terms if final is not None] for terms in finals]
    biased = [lead for lead in range(count) if settled[lead]]
    if not biased:
        return {next((lead for lead in range(count) if finals[lead]), 0): 1.0}
    if len(biased) == 1:
        return {biased[0]: 1.0}
    levels = [sum(terms) for terms in settled]
    if not np.ptp(levels):
        raise InputError("Several leads are biased, but their final values do not say how to share the bias.")
    return {lead: levels[lead] / np.ptp(levels) for lead in biased}


def _biased_system(file: RunFile, shares: dict[int, float], bias: float) -> System:
    """Return the file's system at another bias. The file is read again, so that drives follow their leads."""
    changes = {}
    for lead, share in shares.items():
        key = "bias" if isinstance(file.system, Ring) else f"leads.{lead}.bias"
        oscillating = [written for written, waveform in file.bias_terms(lead) if waveform.final() is None]
        changes[key] = [share * bias, *oscillating]
    return file.changed(changes).system


def _currents(file: RunFile, shares: dict[int, float], bias: float) -> dict[str, float]:
    """Return the mean currents at one bias by their labels: into the leads, and along a ring's branches."""
    system = _biased_system(file, shares, bias)
    waveforms = [*system.drives, *(lead.bias for lead in system.leads if lead.bias)]
    filling = {key: file.settings[key] for key in ("mu", "kT") if key in file.settings}
    if system.charge is not None or any(waveform.final() is None for waveform in waveforms):
        accuracy = {"tol": file.settings["tol"]} if "tol" in file.settings else {}
        theory: Periodic | Stationary = Periodic(system, **filling, **accuracy, comm=runtime.mpi().COMM_SELF)
    else:
        theory = Stationary(system, **filling)
    inflow = theory.lead_currents()
    leads = [1] if len(inflow) == 2 else range(len(inflow))  # of two leads, each mirrors the other
    currents = {f"into lead {lead}": inflow[lead] for lead in leads}
    return currents | (theory.measure(system.branches()) if isinstance(system, Ring) else {})
