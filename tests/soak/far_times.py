"""Runs to t = 1e3 … 1e7 in the closed basis, where bound and narrow levels must keep their phase."""

from dataclasses import replace

import numpy as np

import swpa_petsc as swpa

from .disguise import Disguise
from .exact import fermi
from .late import Quench, integral, self_energies
from .problems import CHAINS, LEADS, NORMAL, draw_case
from .readings import Reading
from .runs import measured
from .signals import Part, Signal, log_uniform

_DEVICES = ("generic", "clean", "symmetric", "narrow levels", "close levels", "bound state", "isolated part")
_AFFORDABLE = 300  # about the modes up to which a case takes a few seconds
_TRUTH = 1e-14  # the error of the truth for each unit of time, by rounding


def _far_case(trial, leads=LEADS, most=_AFFORDABLE, ends=(1e3, 1e7), count=None):
    """Draw an undriven case whose leads are in equilibrium, and whose last time lies between the `ends`.

    Cases are drawn until one has `count` leads, if that is given, and roughly `most` modes or fewer.
    """
    while True:
        case = draw_case(trial.random, devices=_DEVICES, leads=leads, signals=(), unlike=0, tols=(1e-7, 1e-2))
        end = log_uniform(trial.random, *ends)
        modes = (
            sum(len(lead.cell) ** 1.5 for lead in case.leads) * np.log10(case.tol) * -1.2 * np.log(end * 1e3)
        )
        if modes < most and len(case.leads) == (count or len(case.leads)):
            return case.changed(times=end - np.array([2.7, 1.1, 0]))


def _step(amplitude):
    """Return a signal that jumps to `amplitude` at t = 0."""
    return Signal((Part("step", amplitude, (0.0,)),))


def _sine(amplitude, omega, start=0.0):
    """Return the signal amplitude · sin(omega (t − start))."""
    return Signal((Part("sine", amplitude, (omega, start)),))


def _quench(trial, case):
    """Set `trial.case` to the case with a sudden gate. Return its exact solution, and the orbitals to read.

    The gate may be given as the opposite bias on all leads, under a sine that lifts everything alike, or with
    one more level that it reaches only by absorbing a quantum.
    """
    random, size = trial.random, len(case.device)
    levels = np.repeat(random.uniform(-1, 1, size), 1 + case.charged)[:size]
    gate = np.diag(levels * case.charge(size)) * random.choice([1, log_uniform(random, 1e-3, 4), 3])
    manner = "gate" if case.charged else random.choice(["gate", "gate", "bias", "sine", "quantum"])
    omega, lift, driven = log_uniform(random, 0.5, 4), random.uniform(-3, 3), case
    drives = [(_step(1.0), gate)]
    if manner in ("bias", "sine"):
        signal = _step(lift) if manner == "bias" else _sine(0.3, omega)
        driven = case.changed(leads=tuple(replace(lead, bias=signal) for lead in case.leads))
        drives.append((signal, np.eye(size)))
    elif manner == "quantum":
        last, device = np.arange(size + 1) == size, np.pad(case.device, (0, 1)) + np.diag([0] * size + [lift])
        leads = [replace(lead, contact=np.pad(lead.contact, ((0, 0), (0, 1)))) for lead in case.leads]
        driven = case = case.changed(device=device, leads=tuple(leads))
        bond, gate = (
            log_uniform(random, 0.02, 0.5) * np.outer(last, np.eye(size + 1)[0]),
            np.pad(gate, (0, 1)),
        )
        cosine = _sine(1.0, omega, -np.pi / 2 / omega)
        drives = [(_step(1.0), gate), (cosine, bond + bond.T), (_sine(1.0, omega), 1j * (bond - bond.T))]
        gate = gate + bond + bond.T + omega * np.diag(last)  # in the frame that turns with the bond
    # With a level at mu the truth's sum over heights loses its digits.
    near_mu = Quench(case, gate, 10.0)
    if max(np.abs(near_mu.green(np.array([case.mu + 1e-8j]), x)).max() for x in (case.device, None)) > 1e3:
        case, driven = (x.changed(kT=max(x.kT, 1e-3)) for x in (case, driven))
    trial.case = driven.changed(drives=tuple(drives))
    trial.notes.append(manner)
    return Quench(case, gate, case.times[-1]), size


def far_beats(trial):
    """Check the densities and coherences of the device, long after a sudden gate."""
    truth, size = _quench(trial, _far_case(trial))
    case, matrix = trial.case, np.zeros(trial.case.device.shape, complex)
    matrix[0, size - 1] = np.exp(1j * trial.random.uniform(0, 6)) / 2
    matrix += matrix.conj().T
    readings = [*(Reading("density", a) for a in range(size)), Reading("operator", matrix)]
    found = measured(trial, readings, swpa.ClosedBasis(), ("plain", "plain", "stepwise", "resumed"))
    rho, charge = np.array([truth.correlation(t, t)[0] for t in case.times]), case.charge(size)
    densities = case.spin * (charge * np.einsum("taa->ta", rho).real[:, :size] + (charge < 0))
    expected = np.column_stack([densities, np.einsum("ab,tba->t", matrix, rho).real])
    trial.compare("the device", found, expected, doubt=_TRUTH * case.times[-1] + 1e-9)


def far_green(trial):
    """Check Green functions between times that lie far apart."""
    case = _far_case(trial, most=_AFFORDABLE * 0.7)
    end, size = case.times[-1], len(case.device)
    case = case.changed(
        times=np.array([trial.random.choice([0, 7.3]), end * trial.random.uniform(0.1, 0.9), end])
    )
    truth, _ = _quench(trial, case)
    case, disguise = trial.case, Disguise(trial.case, trial.random)
    orbitals = [disguise.orbital(a) for a in range(size)]
    with trial.product():
        found = swpa.green(
            disguise.system,
            case.times / disguise.unit,
            orbitals,
            tol=case.tol,
            basis=swpa.ClosedBasis(),
            **disguise.state,
        )
    trial.notes.append(f"unit {disguise.unit:g}, {found.info['modes']} modes")
    gauge, bias = np.array([disguise.phase(a) for a in range(size)]), case.leads[0].bias
    turned = _integral_of(bias.parts[0], case.times) if bias else np.zeros(3)
    for k, j in zip(*np.tril_indices(3)):
        filled, whole = (x[:size, :size] for x in truth.correlation(case.times[k], case.times[j]))
        factors = np.outer(gauge, gauge.conj()) * np.exp(-1j * (turned[k] - turned[j]))
        expected = [1j * filled * factors, -1j * (whole - filled) * factors]
        both = [found.lesser[k, j], found.greater[k, j]]
        trial.compare(f"times {k} and {j}", both, expected, doubt=_TRUTH * end + 1e-9)


def _integral_of(part, times):
    """Return ∫₀ᵗ of a step or a sine that starts at t = 0: the phase which such a bias turns."""
    if part.kind == "step":
        return part.amplitude * times
    return part.amplitude * (1 - np.cos(part.shape[0] * times)) / part.shape[0]


def far_charge(trial):
    """Under a constant bias, the charge and its variance grow at the rates of Landauer and Lesovik."""
    random = trial.random
    counted = random.random() < 0.5
    case = _far_case(trial, CHAINS if counted else NORMAL, _AFFORDABLE / (1 + counted), (1e5, 1e7), count=2)
    bias, end = random.choice([-1, 1]) * log_uniform(random, 0.02, 1.5), case.times[-1]
    source, drain = case.leads
    leads = replace(source, bias=_step(bias)), drain
    trial.case = case = case.changed(leads=leads, times=np.array([end / 2, end]))
    disguise = Disguise(case, random)
    observables = {"charge": swpa.ChargePassed(disguise.lead(1))}
    observables |= {"variance": swpa.ChargeVariance(disguise.lead(1))} if counted else {}
    with trial.product():
        result = swpa.simulate(
            disguise.system,
            case.times / disguise.unit,
            observables=observables,
            tol=case.tol,
            basis=swpa.ClosedBasis(),
            **disguise.state,
        )

    def rates(energies):
        """Return the integrands of the current and of the noise, as (energies, 2)."""
        z = energies + 1e-13j
        sigmas = self_energies(case, z - bias)[0], self_energies(case, z)[1]
        green = np.linalg.inv(z[:, None, None] * np.eye(len(case.device)) - case.device - sum(sigmas))
        into, out_of = (1j * (sigma - sigma.conj().swapaxes(1, 2)) for sigma in sigmas)
        passing = out_of @ green @ into @ green.conj().swapaxes(1, 2)
        once, twice = np.einsum("eaa->e", passing).real, np.einsum("eab,eba->e", passing, passing).real
        left, right = fermi(energies, case.mu + bias, case.kT), fermi(energies, case.mu, case.kT)
        noise = once * (left * (1 - left) + right * (1 - right)) + (once - twice) * (left - right) ** 2
        return case.spin / (2 * np.pi) * np.column_stack([once * (left - right), noise])

    # A narrow level shows only close to its energy.
    offsets = np.r_[0, np.geomspace(1e-9, 0.1, 9), -np.geomspace(1e-9, 0.1, 9)]
    steps = np.add.outer([case.mu, case.mu + bias], case.kT * np.array([-25, -5, 0, 5, 25])).ravel()
    edges = np.r_[steps, np.add.outer(np.linalg.eigvalsh(case.device), offsets).ravel()]
    expected = integral(rates, np.unique(np.clip(edges, steps.min(), steps.max())), 1e-10)
    found = np.diff(result.columns(), axis=0)[0] / (end / 2)
    # Each level of the device, and each cell that a bound state reaches, may yet take or give its charge.
    doubt = 2 * case.spin * (len(case.device) + 2) / (end / 2)
    trial.compare("the rates", found, expected[: len(found)], doubt=doubt)


CHECKS = {far_beats: 2, far_green: 1, far_charge: 1}
