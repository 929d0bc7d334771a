"""`Stationary` and `Periodic`, against dense oracles, against each other and against late times of a run."""

from dataclasses import replace

import numpy as np
from scipy import linalg

import swpa_petsc as swpa

from .disguise import Disguise
from .exact import Lattice, band_energies, fermi, surface_green
from .problems import CHAINS, DEVICES, NORMAL, Case, Terminal, draw_case
from .readings import Reading, collected, draw_readings, exact_values
from .signals import Part, Signal, log_uniform
from .switches import lower_switches

_STATIONARY = 1e-6  # the error from which `Stationary` warns
_SMALL = tuple(kind for kind in DEVICES if kind != "wire with dots")
_ONE_TIME = np.zeros(1)


def _observed(theory, disguise, readings):
    """Return the readings in units of the hopping, from `measure`."""
    values = theory.measure({str(k): reading.observable(disguise) for k, reading in enumerate(readings)})
    return np.array([values[str(k)] / disguise.unit**reading.power for k, reading in enumerate(readings)])


def _lead_currents(theory, disguise):
    """Return the lead currents in units of the hopping, in the case's own order of the leads."""
    return theory.lead_currents()[[disguise.lead(k) for k in range(len(disguise.case.leads))]] / disguise.unit


def _scales(case, readings):
    """Return the scale by which the error of each reading is divided."""
    lattice = Lattice(case, 1.0)
    return np.array([collected(lattice, reading, 0.0) for reading in readings])


def _theory(theory, disguise):
    """Return the `Stationary` or `Periodic` state of an undriven system in disguise."""
    accuracy = {"tol": disguise.case.tol} if theory is swpa.Periodic else {}
    return theory(disguise.system, **disguise.state, **accuracy)


def _pairs_inside(case):
    """Return whether the device has pairing, whose condensate may take up charge."""
    return case.charged and case.device[::2, 1::2].any()


def at_rest(trial):
    """Both theories of an undriven system, whose leads may have their own mu or kT."""
    trial.case = case = draw_case(trial.random, signals=(), ends=(1, 1), unlike=0.7)
    flows = [Reading("lead", k) for k in range(len(case.leads))]
    readings = draw_readings(trial.random, case) + flows
    exact, doubt = exact_values(Lattice(case.changed(tol=min(case.tol, 1e-7)), 1.0), readings, _ONE_TIME)
    scales = _scales(case, readings)
    lower_switches(trial)
    for theory, tol in ((swpa.Stationary, _STATIONARY), (swpa.Periodic, case.tol)):
        disguise = Disguise(case, trial.random)
        trial.notes.append(f"unit {disguise.unit:g}, {readings}")
        with trial.product():
            state = _theory(theory, disguise)
            found, currents = _observed(state, disguise, readings), _lead_currents(state, disguise)
        trial.compare(theory.__name__, found, exact[0], scale=scales, doubt=doubt, tol=tol)
        last = slice(-len(flows), None)
        trial.compare("its lead_currents", currents, exact[0, last], scale=scales[last], doubt=doubt, tol=tol)


def narrow_levels(trial):
    """Levels of any width and distance between two chemical potentials, in wide bands.

    Their density matrix solves i(K ρ − ρ K†) = Σ f Γ, up to terms of the order of their widths.
    """
    random, size = trial.random, int(trial.random.integers(1, 5))
    centre, weakness = (
        float(random.choice([0, 0.25, random.uniform(-0.4, 0.4)])),
        log_uniform(random, 1e-9, 1e-5),
    )
    distances = [0, weakness**2, 30 * weakness**2, log_uniform(random, 1e-12, 1e-2)]
    levels = centre + np.cumsum(random.choice(distances, size) * random.random(size))
    width, mus = int(random.integers(1, 3)), (0.5, -0.5, 0.6)[: random.integers(2, 4)]
    contacts = [
        weakness * (random.normal(size=(width, size, 2)) @ [1, 1j]) * random.choice([1, 1, 0.1], size)
        for _ in mus
    ]
    cell, hop = np.zeros((width, width)), -np.eye(width)
    leads = tuple(Terminal(cell, hop, contact, mu=mu) for contact, mu in zip(contacts, mus))
    tol = log_uniform(random, 1e-7, 1e-3)
    trial.case = case = Case(np.diag(levels), leads, (), 0.45, 0.0, tol, _ONE_TIME, ("narrow", "chains"), 1)
    disguise = Disguise(case, random)
    # A change of unit or gauge rounds the levels, and the truth is that of what the package got.
    given = disguise.system.device.diagonal().real[[disguise.orbital(a) for a in range(size)]]
    sigmas = [
        c.conj().T @ c * surface_green(cell[:1, :1], hop[:1, :1], levels.mean() + 1e-30j) for c in contacts
    ]
    kernel = (np.diag(given - given[0]) / disguise.unit + sum(sigmas)) / weakness**2
    slowest = -np.linalg.eigvals(kernel).imag.max()
    if slowest * weakness**2 < 1e-21:  # such a state is filled as a bound one, so draw again
        narrow_levels(trial)
        return
    fed = sum(1j * (s - s.conj().T) * (mu > centre) for s, mu in zip(sigmas, mus)) / weakness**2
    exact = linalg.solve_continuous_lyapunov(1j * kernel, fed).diagonal().real
    # The bands are not flat over the levels' spread, and the oracle has its own rounding.
    doubt = np.ptp(levels) + 100 * weakness**2 + 1e-15 * np.abs(kernel).max() / abs(slowest)
    trial.notes.append(
        f"unit {disguise.unit:g}, levels {levels.tolist()}, weakness {weakness:.1e}, doubt {doubt:.0e}"
    )
    lower_switches(trial)
    with trial.product():
        orbitals = [disguise.orbital(a) for a in range(size)]
        steady = swpa.Stationary(disguise.system, **disguise.state).densities(orbitals)
        periodic = swpa.Periodic(disguise.system, **disguise.state, tol=tol).densities(orbitals)
    trial.compare("Stationary", steady, exact, doubt=doubt, tol=_STATIONARY)
    trial.compare("Periodic", periodic, exact, doubt=doubt)


def filled_alike(trial):
    """Leads that share a mu of their own fill every state that leaks as the run's mu would.

    A faint probe makes narrow levels of all that is bound in the gaps of the other leads, tails included.
    """
    random = trial.random
    kinds = {"devices": ("generic", "bound state", "wall"), "leads": NORMAL}
    case = draw_case(random, signals=(), ends=(1, 1), tols=(1e-7, 1e-3), unlike=0, **kinds)
    size, mu, lift = len(case.device), random.uniform(0.3, 1), random.choice([0, 1.5, 2.2, 4])
    faint = log_uniform(random, 1e-7, 1e-2) * (random.normal(size=(1, size, 2)) @ [1, 1j])
    leads = [Terminal(np.zeros((1, 1)), -np.ones((1, 1)), faint)]
    leads += [replace(lead, cell=lead.cell + lift * np.eye(len(lead.cell))) for lead in case.leads[:1]]
    case = case.changed(leads=tuple(leads), mu=mu, kT=random.choice([0, 0, 1e-3]))
    readings = draw_readings(random, case)
    exact, doubt = exact_values(Lattice(case.changed(tol=1e-7), 1.0), readings, _ONE_TIME)
    trial.case = case = case.changed(leads=tuple(replace(lead, mu=mu) for lead in leads), mu=-mu)
    lower_switches(trial, 0.2)
    for theory, tol in ((swpa.Stationary, _STATIONARY), (swpa.Periodic, case.tol)):
        disguise = Disguise(case, random)
        trial.notes.append(
            f"unit {disguise.unit:g}, lift {lift}, probe {np.abs(faint).max():.0e}, {readings}"
        )
        with trial.product():
            found = _observed(_theory(theory, disguise), disguise, readings)
        trial.compare(theory.__name__, found, exact[0], scale=_scales(case, readings), doubt=doubt, tol=tol)


def _periodic_case(random, *, amplitudes=(1e-3, 0.5), omegas=(0.4, 2.5), **kinds):
    """Return a case with one or two periodic biases or gates, and their common period."""
    case = draw_case(random, signals=(), ends=(1, 1), tols=(1e-7, 1e-3), **kinds)
    omega, size = log_uniform(random, *omegas), len(case.device)
    for multiple in (1, int(random.integers(1, 4)))[: 1 if case.charged else random.integers(1, 3)]:
        amplitude, period = log_uniform(random, *amplitudes), 2 * np.pi / (omega * multiple)
        part = Part("sine", amplitude, (omega * multiple, random.uniform(0, 3)))
        if random.random() < 0.25:
            part = Part(
                "train", amplitude, (random.uniform(0, 3), random.uniform(0.15, 0.3) * period, period)
            )
        if random.random() < 0.5 and (part.kind == "sine" or not case.charged):
            steps = [
                Part(
                    "step", omega * random.choice([0, 0.5] if case.charged else [0, random.random()]), (0.0,)
                )
            ]
            leads, k = list(case.leads), random.integers(len(case.leads))
            leads[k] = replace(
                leads[k], bias=Signal((part, *steps), random.random() < 0.2 and not case.charged)
            )
            case = case.changed(leads=tuple(leads))
        else:
            sites = random.uniform(-1, 1, size // (1 + case.charged))
            matrix = np.diag(np.repeat(sites, 1 + case.charged) * case.charge(size))
            if not case.charged and size > 1 and random.random() < 0.5:
                matrix[-1, -2] = matrix[-2, -1] = 1
            case = case.changed(drives=(*case.drives, (Signal((part,), random.random() < 0.2), matrix)))
    return case, 2 * np.pi / omega


def _periodic(case, period, disguise, tol=None):
    """Return the periodic state of a system in disguise, by default at the case's tol."""
    return swpa.Periodic(
        disguise.system, **disguise.state, tol=tol or case.tol, period=period / disguise.unit
    )


def periodic_in_disguise(trial):
    """The unit, the orders, the gauge and a smaller tol change nothing, and no charge is lost."""
    case, period = _periodic_case(
        trial.random,
        devices=_SMALL,
        leads=(*CHAINS * 3, "s-wave", "s-wave", "p-wave", "dimerised"),
        omegas=(1.2, 3),
        amplitudes=(1e-3, 0.3),
    )
    case = case.changed(tol=max(case.tol, 1e-5))
    trial.case, plain, disguise = case, Disguise(case), Disguise(case, trial.random)
    flows = [Reading("lead", k) for k in range(len(case.leads))]
    readings = [
        r for r in draw_readings(trial.random, case) if r.kind != "operator" or not case.charged
    ] + flows
    scales = _scales(case, readings)
    trial.notes.append(f"unit {disguise.unit:g}, {readings}")
    with trial.product():
        expected = _observed(_periodic(case, period, plain, case.tol / 10), plain, readings)
        lower_switches(trial, 0.2)
        state = _periodic(case, period, disguise)
        found, currents = _observed(state, disguise, readings), _lead_currents(state, disguise)
    last = slice(-len(flows), None)
    trial.compare("the means", found, expected, scale=scales)
    trial.compare("lead_currents", currents, expected[last], scale=scales[last])
    if not _pairs_inside(case):
        trial.compare("their sum", currents.sum(), 0, scale=scales[last].sum())


def _floquet_densities(case, period, times, rungs):
    """Return the densities of a gated device at kT > 0 from dense Floquet matrices, and their error."""
    omega, size, orders = 2 * np.pi / period, len(case.device), np.arange(-rungs, rungs + 1)
    grid = period * (40 + np.arange(8 * rungs) / (8 * rungs))
    samples = [case.device + sum(signal(t) * matrix for signal, matrix in case.drives) for t in grid]
    harmonics = np.fft.ifft(samples, axis=0)[orders[:, None] - orders]
    floquet = harmonics.swapaxes(1, 2).reshape(len(orders) * size, -1) - np.diag(
        np.repeat(orders * omega, size)
    )
    ends = np.concatenate([band_energies(lead, [0, np.pi]).ravel() for lead in case.leads])
    cuts = np.unique(np.r_[0, ends % omega, omega])
    turning = np.exp(-1j * omega * np.outer(times, orders))

    def integral(count):
        """Return the densities from `count` nodes between neighbouring band edges."""
        x, w = np.polynomial.legendre.leggauss(count)
        angles, total = np.pi / 4 * (x + 1), 0
        energies = (cuts[:-1, None] + np.diff(cuts)[:, None] * np.sin(angles) ** 2).ravel()
        weights = (np.diff(cuts)[:, None] * np.pi / 4 * np.sin(2 * angles) * w).ravel()
        for energy, weight in zip(energies, weights):
            matrix, sources, own = energy * np.eye(len(floquet)) - floquet, [], energy + omega * orders
            for lead in case.leads:
                green = surface_green(lead.cell, lead.hop, own + 1e-30j)[0]
                matrix = matrix - np.kron(np.diag(green), lead.contact.conj().T @ lead.contact)
                filling = fermi(own, case.mu if lead.mu is None else lead.mu, lead.kT or case.kT)
                sources.append(
                    np.kron(np.diag(np.sqrt(np.abs(green.imag) * filling / np.pi)), lead.contact.conj().T)
                )
            psi = np.linalg.solve(matrix, np.hstack(sources)).reshape(len(orders), size, -1)
            total = total + weight * (np.abs(np.tensordot(turning, psi, 1)) ** 2).sum(axis=2)
        return case.spin * total

    coarse, fine = integral(24), integral(48)
    return fine, np.abs(fine - coarse).max()


def periodic_against_floquet(trial):
    """The whole period of a gated device. The oracle integrates over all bands, and has no Fermi sea."""
    random = trial.random
    while True:
        case, period = _periodic_case(random, devices=("generic",), leads=CHAINS, omegas=(1.0, 2.5))
        if len(case.device) <= 3 and not any(lead.bias for lead in case.leads):
            break
    # Soft enough that no state is bound, which the oracle would miss.
    leads = [replace(lead, contact=0.6 * lead.contact, kT=lead.kT and 0.1) for lead in case.leads]
    trial.case = case = case.changed(
        device=0.4 * case.device, leads=tuple(leads), kT=log_uniform(random, 0.05, 0.3)
    )
    times, disguise = random.uniform(0, period, 3), Disguise(case, random)
    exact, doubt = _floquet_densities(case, period, times, 14)
    full = _floquet_densities(
        case.changed(mu=1e3, leads=tuple(replace(x, mu=None) for x in leads)), period, times, 8
    )
    with trial.product():
        watched = {str(a): swpa.Density([disguise.orbital(a)]) for a in range(len(case.device))}
        found = _periodic(case, period, disguise).over_period(watched, times / disguise.unit)
    doubt += np.abs(full[0] - case.spin).max() + 1e-7
    trial.notes.append(f"unit {disguise.unit:g}, doubt {doubt:.0e}")
    trial.compare("the densities", np.column_stack(list(found.values())), exact, doubt=doubt)


def periodic_against_run(trial):
    """A run through a clean wire forgets its start; how well, three late stretches of it show.

    The band edges of a weakly driven wire take up to a million time units for that.
    """
    random = trial.random
    case, period = _periodic_case(
        random, devices=("clean",), leads=("chain",), amplitudes=(0.02, 0.3), unlike=0
    )
    # Only a waveform that is known to be periodic lets a run wait that long.
    leads = tuple(replace(lead, bias=lead.bias and Signal(lead.bias.parts)) for lead in case.leads[:2])
    drives = tuple((Signal(signal.parts), matrix) for signal, matrix in case.drives)
    trial.case = case = case.changed(
        tol=max(case.tol, 1e-4), leads=leads, drives=drives, kT=max(case.kT, 0.05)
    )
    disguise, readings = Disguise(case, random), draw_readings(random, case)
    watched = {str(k): reading.observable(disguise) for k, reading in enumerate(readings)}
    times = (np.round(np.array([[1e5], [3e5], [9e5]]) / period) + random.random(3).cumsum() / 3) * period
    with trial.product():
        found = _periodic(case, period, disguise).over_period(watched, times[0] / disguise.unit)
        run = swpa.simulate(
            disguise.system,
            times.ravel() / disguise.unit,
            observables=watched,
            tol=case.tol,
            **disguise.state,
        )
    for k, (reading, scale) in enumerate(zip(readings, _scales(case, readings))):
        late, unit = run.observables[str(k)].reshape(3, 3), disguise.unit**reading.power
        doubt = 5 * np.ptp(late, axis=0).max() / unit + case.tol
        earlier, latest = np.abs(np.diff(late, axis=0)).max(axis=1) / unit
        if latest > max(earlier, case.tol):  # a level that the drive fills slowly: the run has not settled
            doubt = np.inf
        trial.compare(repr(reading), found[str(k)] / unit, late[-1] / unit, scale=scale, doubt=doubt)


CHECKS = {
    at_rest: 4,
    narrow_levels: 2,
    filled_alike: 2,
    periodic_in_disguise: 1,
    periodic_against_floquet: 1,
    periodic_against_run: 0.5,
}
