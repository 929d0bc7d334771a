"""A large device in tkwant, extrapolated from a sample of its states. It runs in tkwant's environment.

Usage: peer_tkwant_large.py CASE.json MATRICES.npz SAMPLES WINDOW

The states are independent and cost about the same. Their number is a lower bound: a Gauss rule needs
ΔE · t/4 nodes for a band of which ΔE is filled, even if the device has no resonance. An expert evolves
only the energies within WINDOW below mu. The bias is gauged onto the contact, and no error is measured.
tkwant's analysis of the bands, which takes minutes on Landau levels, is not counted: 100 absorbing cells
stand for the boundary that it would choose.
"""

import functools
import json
import sys
from pathlib import Path

import numpy as np
from measure import clock
from peer_tkwant import integral, kwant, onebody, tkwant

ONEBODY_TOL = 1e-5


def build(case, matrices):
    """The device with one cell of each lead, and a Kwant site for each orbital."""
    lattices = [kwant.lattice.square(norbs=1, name=name) for name in ("left", "right", "device")]
    system = kwant.Builder()

    def entries(name):
        return zip(*(matrices[f"{name}_{part}"].tolist() for part in ("rows", "columns", "values")))

    def fill(builder, site, name, size):
        builder[(site(i) for i in range(size))] = 0
        for i, j, value in entries(name):
            if i <= j:
                builder[site(i) if i == j else (site(i), site(j))] = value

    device, width = functools.partial(lattices[2], 0), case["arguments"]["width"]
    fill(system, device, "device", width * case["arguments"]["length"])
    for k, lattice in enumerate(lattices[:2]):
        periodic = kwant.Builder(kwant.TranslationalSymmetry((1, 0)))
        for builder in (system, periodic):
            fill(builder, functools.partial(lattice, 0), f"cell{k}", width)
        for i, j, value in entries(f"hop{k}"):
            periodic[lattice(1, i), lattice(0, j)] = value
        for i, j, value in entries(f"contact{k}"):
            system[lattice(0, i), device(j)] = value if k else gauged(value, case["bias"])
        system.attach_lead(periodic)
    return system.finalized(), device


def gauged(value, bias):
    return lambda a, b, time: value * np.exp(1j * integral(bias, time))


def count_states(leads, low, mu, end):
    count = 0
    for bands in map(kwant.physics.Bands, leads):
        energies = np.array([bands(momentum) for momentum in np.linspace(-np.pi, np.pi, 401)])
        covered = np.diff(np.clip(energies, low, mu), axis=0).clip(0).sum(axis=0)
        count += int(np.ceil(covered * end / 4).sum())
    return count


def main(path, matrices, samples, window):
    began, case = clock(), json.loads(Path(path).read_text())
    system, site = build(case, dict(np.load(matrices)))
    mu, times = case["mu"], case["times"]
    current = kwant.operator.Current(system, where=[(site(b), site(a)) for a, b in case["currents"]])
    solver = functools.partial(onebody.solvers.default, rtol=ONEBODY_TOL, atol=ONEBODY_TOL)
    one = functools.partial(onebody.WaveFunction.from_kwant, solver_type=solver)
    boundaries = [tkwant.leads.MonomialAbsorbingBoundary(100, 10, 4) for _ in system.leads]
    ready = clock()
    for k in range(int(samples)):
        energy = mu - float(window) * (k + 0.5) / int(samples)
        state = onebody.ScatteringStates(system, energy, k % 2, boundaries=boundaries, wavefunction_type=one)[
            0
        ]
        for time in times:
            state.evolve(time)
            state.evaluate(current)
    facts = {"setup": ready - began, "state": (clock() - ready) / int(samples), "seconds": clock() - began}
    counts = {
        "all": count_states(system.leads, -np.inf, mu, times[-1]),
        "near": count_states(system.leads, mu - float(window), mu, times[-1]),
    }
    print(json.dumps(facts | counts))


if __name__ == "__main__":
    main(*sys.argv[1:])
