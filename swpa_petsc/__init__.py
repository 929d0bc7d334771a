"""Time-dependent quantum transport with stroboscopic wave packets, on PETSc.

Describe a tight-binding device between semi-infinite leads as a `System` of `Lead`s, or convert one with
`from_kwant`. Biases and drives follow waveforms such as `Step`, `Sine` or any function of time, and act from
t = 0 on. `simulate` then gives currents, densities and other observables in time, starting from equilibrium.
`Stationary` and `Periodic` give the states that remain after the transient.

The units are ħ = e = k_B = 1. Energies are in the unit of the Hamiltonian's entries, times in ħ over that
unit, and currents count electrons per unit of time. `Units` converts to and from eV, fs and µA.

Examples
--------
>>> import swpa_petsc as swpa
>>> ring = swpa.Ring(16, 7, bias=swpa.Step(amplitude=0.5))
>>> swpa.simulate(ring, times=[0, 100, 200], currents=[ring.bond(120)]).currents.shape
(3, 1)
"""

from . import plots
from ._version import __version__
from .bases.closed.basis import ClosedBasis
from .bases.paper.basis import PaperBasis
from .bases.window.basis import WindowBasis
from .correlations.functions import Green
from .correlations.green import green
from .correlations.loading import load
from .correlations.observables import ChargeCovariance, ChargeVariance
from .errors import InputError, RunError, ToleranceWarning
from .feedback.circuits import RC, RLC
from .feedback.spin import ClassicalSpin
from .model.feedback import Feedback
from .model.from_kwant import from_kwant
from .model.lead import Lead
from .model.lorentzian import Lorentzian
from .model.mean_field import Hartree, screened_coulomb
from .model.observables import (
    ChargePassed,
    Current,
    Density,
    EnergyCurrent,
    LeadCurrent,
    Operator,
    OperatorCurrent,
)
from .model.ring import Ring
from .model.superconducting import superconducting
from .model.system import System
from .model.units import Units
from .model.waveforms import Gaussian, Ramp, Sampled, Sine, Step, Waveform
from .periodic.state import Periodic
from .results.result import Result
from .run.advice import InputWarning
from .run.simulation import Simulation, simulate
from .runfile.run import RunFile
from .stationary.theory import Stationary
from .studies.convergence import Convergence, converge
from .studies.points import sweep

__all__ = [
    "ChargeCovariance",
    "ChargePassed",
    "ChargeVariance",
    "ClassicalSpin",
    "ClosedBasis",
    "Convergence",
    "Current",
    "Density",
    "EnergyCurrent",
    "Feedback",
    "Gaussian",
    "Green",
    "Hartree",
    "InputError",
    "InputWarning",
    "Lead",
    "LeadCurrent",
    "Lorentzian",
    "Operator",
    "OperatorCurrent",
    "PaperBasis",
    "Periodic",
    "RC",
    "RLC",
    "Ramp",
    "Result",
    "Ring",
    "RunError",
    "RunFile",
    "Sampled",
    "Simulation",
    "Sine",
    "Stationary",
    "Step",
    "System",
    "ToleranceWarning",
    "Units",
    "Waveform",
    "WindowBasis",
    "__version__",
    "converge",
    "from_kwant",
    "green",
    "load",
    "plots",
    "screened_coulomb",
    "simulate",
    "superconducting",
    "sweep",
]
