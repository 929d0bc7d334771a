"""One reference case in tkwant. It runs in tkwant's own environment and prints JSON.

Usage: peer_tkwant.py CASE.json END INTERVALS ORDER ONEBODY_TOL

The energy integral is a Gauss rule of ORDER on INTERVALS parts of each band; INTERVALS below 1 is
the tolerance of tkwant's adaptive rule instead. To be fair to tkwant, biases and on-site steps
become phases on the hoppings, and the bound states that it omits are supplied.
"""

import functools
import json
import sys
import warnings
from math import erf, pi, sin, sqrt
from pathlib import Path

import numpy as np
from measure import clock

warnings.simplefilter("ignore")
import kwant  # noqa: E402
import kwantspectrum  # noqa: E402
import tkwant  # noqa: E402
from tkwant import manybody, onebody  # noqa: E402


def dense(data):
    matrix = np.zeros(data["shape"], complex)
    for i, j, real, imaginary in data["entries"]:
        matrix[i, j] = real + 1j * imaginary
    return matrix


def integral(waveform, t):
    amplitude, t = waveform["amplitude"], max(t - waveform.get("start", 0), 0)
    if waveform["kind"] == "ramp":
        length = waveform["duration"]
        rising = min(t, length)
        return amplitude * (t - rising / 2 - length / (2 * pi) * sin(pi * rising / length))
    if waveform["kind"] == "gaussian":
        centre, width = waveform["centre"], waveform["width"]
        return amplitude * width * sqrt(pi) / 2 * (erf((t - centre) / width) + erf(centre / width))
    return amplitude * t


def build(case, cells):
    """The device and `cells[k]` cells of lead k, one Kwant site for each orbital."""
    lattices = [kwant.lattice.square(norbs=1, name=str(k)) for k in range(len(case["leads"]) + 1)]
    system, device = kwant.Builder(), dense(case["device"])

    def site(orbital):
        return lattices[-1](0, orbital) if np.ndim(orbital) == 0 else lattices[orbital[0]](*orbital[1:])

    gauged = [
        (d["waveform"], dense(d["matrix"]).diagonal().real)
        for d in case["drives"]
        if d["waveform"]["kind"] == "step"
    ]

    def phases(i):
        return [(waveform, weights[i]) for waveform, weights in gauged if weights[i]]

    def hopping(value, into, out_of):
        if into == out_of:
            return value
        terms = into + [(waveform, -weight) for waveform, weight in out_of]
        return lambda a, b, time: value * np.exp(1j * sum(weight * integral(w, time) for w, weight in terms))

    def gated(energy, amplitude, omega):
        return lambda site, time: energy + amplitude * sin(omega * time)

    for i, energy in enumerate(device.diagonal().real):
        system[site(i)] = energy
    for drive in (d for d in case["drives"] if d["waveform"]["kind"] == "sine"):
        for i, _, weight, _ in drive["matrix"]["entries"]:
            system[site(i)] = gated(
                device[i, i].real, weight * drive["waveform"]["amplitude"], drive["waveform"]["omega"]
            )
    for i, j in zip(*np.nonzero(np.triu(device, 1))):
        system[site(i), site(j)] = hopping(device[i, j], phases(i), phases(j))
    for k, lead in enumerate(case["leads"]):
        cell, hop, contact = (dense(lead[key]) for key in ("cell", "hop", "contact"))
        periodic = kwant.Builder(kwant.TranslationalSymmetry((1, 0)))
        for builder, count in ((periodic, 1), (system, cells[k])):
            for n in range(count):
                for i, energy in enumerate(cell.diagonal().real):
                    builder[site((k, n, i))] = energy
                for i, j in zip(*np.nonzero(np.triu(cell, 1))):
                    builder[site((k, n, i)), site((k, n, j))] = cell[i, j]
                for i, j in zip(*np.nonzero(hop)) if n or builder is periodic else ():
                    builder[site((k, n, i)), site((k, n - 1, j))] = hop[i, j]
        for i, j in zip(*np.nonzero(contact)):
            system[site((k, 0, i)), site(j)] = hopping(
                contact[i, j], [(lead["bias"], 1)] * bool(lead["bias"]), phases(j)
            )
        system.attach_lead(periodic)
    return system.finalized(), site


def bound_states(case, system):
    """Eigenstates of a system with long leads that do not reach their ends, cut to `system`."""
    longer, _ = build(case, [211, 223])
    far = [k for k, site in enumerate(longer.sites) if site.tag[0] > 150]
    matrix = longer.hamiltonian_submatrix(params={"time": 0}).real
    matrix[far, far] += 1e-6  # parts a bound state in the band from extended ones of the same energy
    energies, states = np.linalg.eigh(matrix)
    bound = (np.abs(states[far]) ** 2).sum(axis=0) < 1e-9
    rows = [longer.id_by_site[site] for site in system.sites]
    filling = np.heaviside(np.round(case["mu"] - energies, 10), 0.5)
    return [(e, f, psi) for e, f, psi in zip(energies[bound], filling[bound], states[rows][:, bound].T) if f]


def main(path, end, intervals, order, tol):
    began = clock()
    case = json.loads(Path(path).read_text())
    times = [t for t in case["times"] if t <= float(end)]
    chains = case["leads"][0]["cell"]["shape"] == [1, 1]
    cells = [36 if chains else 1] * len(case["leads"])  # room for the tails of bound states
    for lead, cell, _ in (orbital for pair in case["currents"] for orbital in pair if np.ndim(orbital)):
        cells[lead] = max(cells[lead], cell + 1)
    system, site = build(case, cells)
    current = kwant.operator.Current(system, where=[(site(b), site(a)) for a, b in case["currents"]])

    spectra = kwantspectrum.spectra(system.leads)
    occupations = manybody.lead_occupation(case["mu"])
    boundaries = tkwant.leads.automatic_boundary(spectra, times[-1], refl_max=float(tol) * 10)
    integrator = functools.partial(onebody.solvers.default, rtol=float(tol), atol=float(tol))
    one = functools.partial(onebody.WaveFunction.from_kwant, solver_type=integrator)
    states = functools.partial(onebody.ScatteringStates, wavefunction_type=one)
    adaptive = float(intervals) < 1
    if adaptive:
        rule = functools.partial(manybody.Interval, order=int(order))
        sea = manybody.State(
            system, None, occupations, None, spectra, boundaries, rule, False, False, current, states
        )
    else:
        rule = functools.partial(manybody.Interval, order=int(order), quadrature="gausslegendre")
        parts = manybody.split_intervals(manybody.calc_intervals(spectra, occupations, rule), int(intervals))
        tasks = manybody.calc_tasks(parts, spectra, occupations)
        sea = manybody.WaveFunction(
            manybody.calc_initial_state(system, tasks, boundaries, scattering_state_type=states), tasks
        )
    bound = [
        (f, one(system, psi + 0j, boundaries, e))
        for e, f, psi in (bound_states(case, system) if chains else [])
    ]

    continuum, rest = [], []
    for t in times:
        sea.evolve(t)
        if adaptive:
            sea.refine_intervals(atol=float(intervals), rtol=0)
        continuum.append(2 * np.ravel(sea.evaluate(current)))
        for _, state in bound:
            state.evolve(t)
        rest.append(
            sum((2 * f * state.evaluate(current) for f, state in bound), np.zeros(len(case["currents"])))
        )
    exact = np.array(case["expected"]["currents"][: len(times)])
    errors = {"error": np.add(continuum, rest) - exact, "error_without_bound_states": continuum - exact}
    facts = {"seconds": clock() - began}
    print(json.dumps({**facts, **{key: np.abs(error).max() for key, error in errors.items()}}))


if __name__ == "__main__":
    main(*sys.argv[1:])
