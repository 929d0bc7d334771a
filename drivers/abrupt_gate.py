"""A gate on one branch of N = 16, switched on 300 after the bias of 0.5."""

import numpy as np
from study import CURRENT, EXACT, TIME, Study, landauer

import swpa_petsc as swpa

study = Study(__file__, __doc__)
gates = (0.1, 0.25, -0.25, 0.4)
rings = {(n, g): swpa.Ring(16, n, bias=0.5, gate=swpa.Step(g, start=300)) for n in (7, 8) for g in gates}
times, currents = study.at_site_120(rings, end=550)

panels = study.figure(1, 2, (9, 3.6), sharey=True)
for (n, gate), current in currents.items():
    exact, axes = landauer(rings[n, gate]), panels[n - 7]
    [line] = axes.plot(times, current, linewidth=1, label=f"$V_g$ = {gate}")
    axes.axhline(exact, color=line.get_color(), **EXACT)
    axes.set(title=f"$n$ = {n}", xlabel=TIME, xlim=(330, 550))
    settled = times[np.abs(current - exact) > 0.008][-1] - 352
    study.finding(
        f"n = {n}, gate {gate}: Landauer {exact:.6f}, late {current[-200:].mean():.6f}; "
        f"within 0.008 from {settled:g} after the front"
    )
for n in (7, 8):
    study.finding(
        f"n = {n}: ±0.25 differ by up to {np.abs(currents[n, 0.25] - currents[n, -0.25]).max():.1e}"
    )
panels[0].set_ylabel(CURRENT)
panels[0].figure.legend(
    *panels[0].get_legend_handles_labels(), title="dashed:\nLandauer", loc="outside right"
)
study.table({"time": times, **{f"n={n} gate={gate}": current for (n, gate), current in currents.items()}})
study.save()
