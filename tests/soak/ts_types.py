"""Each basis under the TS type that is not its default, chosen as a user would by PETSc's option."""

import swpa_petsc as swpa
from swpa_petsc.linalg.options import replaced

from .problems import CHAINS, DEVICES, draw_case
from .runs import against_oracle

_FEW_SITES = tuple(kind for kind in DEVICES if kind != "wire with dots")


def stiff_steps_on_trains(trial):
    leads = (*CHAINS, *CHAINS, "wide", "s-wave")
    trial.case = draw_case(trial.random, devices=_FEW_SITES, leads=leads, ends=(0.5, 5), tols=(1e-4, 1e-2))
    with replaced({"ts_type": "magnus"}):
        against_oracle(trial, swpa.ClosedBasis())


def runge_kutta_in_window(trial):
    devices = tuple(kind for kind in _FEW_SITES if kind != "wall")
    ranges = {"ends": (1, 8), "amplitudes": (0.003, 1), "tols": (1e-5, 1e-2)}
    trial.case = draw_case(trial.random, devices=devices, leads=(*CHAINS, "s-wave"), **ranges)
    with replaced({"ts_type": "rk"}):
        against_oracle(trial, swpa.WindowBasis())


CHECKS = {stiff_steps_on_trains: 0.7, runge_kutta_in_window: 0.3}
