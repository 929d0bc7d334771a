"""N = 16 with a weaker coupling t_BS to its leads, after a bias step of 0.5."""

import numpy as np
from study import CURRENT, EXACT, TIME, Study, landauer

import swpa_petsc as swpa

study = Study(__file__, __doc__)
couplings = (-1.0, -0.75, -0.5, -0.25)
rings = {(n, t): swpa.Ring(16, n, bias=0.5, coupling=t) for n in (7, 8) for t in couplings}
times, currents = study.at_site_120(rings, end=300)

panels = study.figure(1, 2, (9, 3.6))
for (n, coupling), current in currents.items():
    exact, axes = landauer(rings[n, coupling]), panels[n - 7]
    [line] = axes.plot(times, current, linewidth=1, label=f"$t_{{BS}}$ = {coupling}")
    axes.axhline(exact, color=line.get_color(), **EXACT)
    axes.set(title=f"$n$ = {n}", xlabel=TIME, xlim=(30, 250))
    ringing, omegas = np.gradient(current)[times > 65], np.arange(0.1, 1.5, 0.001)
    strongest = omegas[np.abs(np.exp(1j * np.outer(omegas, times[times > 65])) @ ringing).argmax()]
    study.finding(f"n = {n}, t_BS = {coupling}: Landauer {exact:.5f}, rings most at ω = {strongest:.3f}")
panels[0].set_ylabel(CURRENT)
panels[1].legend(title="dashed: Landauer")
study.table({"time": times, **{f"n={n} t_BS={t}": current for (n, t), current in currents.items()}})
study.save()
