"""Runs one of each kind of work and saves the numbers: workload.py OUT.npz [GROUPS]."""

import sys

import numpy as np

import swpa_petsc as swpa


def run(groups=None):
    ring = swpa.Ring(6, 3, bias=0.5, gate=swpa.Sine(0.3, 0.7, start=55))
    wanted = {"currents": [ring.bond(30), ring.bond(1)], "densities": [4], "groups": groups}
    steady = swpa.System(0.2, [swpa.Lead(0, -1, -0.7, swpa.Ramp(0.4, 3), mu=0.3), swpa.Lead(0.1, -1.2, -0.9)])
    wall = np.array([[0, -1], [-1, -1e5]])
    walled = swpa.System(wall, [swpa.Lead(0, -1, [[-1, 0]], 0.3), swpa.Lead(0, -1, [[-1, -1]])])
    runs = {
        "closed": swpa.simulate(ring, np.arange(0, 64, 3.0), **wanted, tol=1e-5),
        "steady": swpa.simulate(
            steady,
            [0, 2, 400],
            densities=[0],
            observables={"Q": swpa.ChargePassed(1)},
            kT=0.05,
            groups=groups,
        ),
        "paper": swpa.simulate(ring, [0, 20, 58], **wanted, basis=swpa.PaperBasis(6, equilibration=300)),
        "leaps": swpa.simulate(ring, [0, 54], **wanted, basis=swpa.PaperBasis(70, equilibration=0), tol=1e-4),
        "bands": swpa.simulate(ring, [5], **wanted, basis=swpa.PaperBasis(3, bands=[0.7], equilibration=1)),
        "hartree": swpa.simulate(ring, [0, 4], currents=[(0, 1)], mean_field=swpa.Hartree(0.5)),
        "responds": swpa.simulate(swpa.Ring(6, 3, bias=swpa.Ramp(0.5, 30)), [0, 9, 29], **wanted),
        "waits": swpa.simulate(
            walled, [3e4], observables={"Q": swpa.ChargePassed(0)}, groups=groups, tol=1e-3
        ),
        "one row": swpa.simulate(
            swpa.System(-1.0, drives=[(0.3, 1.0)]), [0, 40], densities=[0], groups=groups
        ),
        "no electrons": swpa.simulate(ring, [0, 9], **wanted, mu=-5),
    }
    assert "respond" in runs["responds"].info["ways"]
    assert "square" in runs["waits"].info["ways"]
    return {name: result.columns() for name, result in runs.items()}, runs["closed"]


if __name__ == "__main__":
    numbers, result = run(int(sys.argv[2]) if sys.argv[2:] else None)
    if result.place.rank == 0:
        np.savez(sys.argv[1], **numbers, petsc=result.versions["PETSc"], groups=result.info["groups"])
