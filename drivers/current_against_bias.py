"""The late current of N = 16, n = 7 against bias: Landauer, the paper's basis and the closed one.

The paper's basis runs at mmax/16 and mmax/4, and with --basis paper also at mmax.
"""

import numpy as np
from study import BIAS, CURRENT, EXACT, Study, landauer

import swpa_petsc as swpa

study = Study(__file__, __doc__)
biases, times = (0.2, 0.5, 0.9, 1.3, 1.8), np.arange(350, 600, np.pi / 8)
cuts = [max(study.mmax // share, 1) for share in (16, 4, 1)[: 2 + study.paper]]
bases = {f"paper mmax={mmax}": swpa.PaperBasis(mmax) for mmax in cuts} | {"closed": swpa.ClosedBasis()}
rings = {u: swpa.Ring(16, 7, bias=u) for u in biases}
results = study.run(
    {
        (name, u): {"system": ring, "times": times, "currents": [ring.bond(120)], "basis": basis}
        for name, basis in bases.items()
        for u, ring in rings.items()
    }
)
late = {name: np.array([results[name, u].currents.mean() for u in biases]) for name in bases}
exact = {u: landauer(ring) for u, ring in rings.items()}

axes, grid = study.figure(), np.linspace(0, 2, 101)
axes.plot(grid, [landauer(swpa.Ring(16, 7, bias=u)) for u in grid], "k", label="Landauer", **EXACT)
for (name, currents), marker in zip(reversed(late.items()), "o^sv"):
    axes.plot(biases, currents, marker, fillstyle="none", label=name.replace("=", " = "))
axes.set(xlabel=BIAS, ylabel=CURRENT)
axes.legend()
for (name, u), result in results.items():
    shares = result.smoothed(8 * np.pi).currents[32:-32] / exact[u]
    mean = result.currents.mean() / exact[u]
    study.finding(f"{name}, U = {u}: {mean:.5f} of Landauer ({shares.min():.3f} to {shares.max():.3f})")
study.table({"bias": biases, "Landauer": list(exact.values()), **late})
study.save(mark_basis=False)
