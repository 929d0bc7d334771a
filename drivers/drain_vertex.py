"""The current at site 120 after a bias step of 0.5, for N = 16, 17, 18 and n = 5 … 8."""

import numpy as np
from study import CURRENT, EXACT, TIME, Study, landauer

import swpa_petsc as swpa

study = Study(__file__, __doc__)
rings = {(size, n): swpa.Ring(size, n, bias=0.5) for size in (16, 17, 18) for n in (5, 6, 7, 8)}
times, currents = study.at_site_120(rings, end=300)

panels = study.figure(1, 3, (10, 3.6), sharey=True)
for (size, n), current in currents.items():
    exact, axes = landauer(rings[size, n]), panels[size - 16]
    axes.plot(times, current, f"C{n - 5}", linewidth=1, label=f"$n$ = {n}")
    axes.axhline(exact, color=f"C{n - 5}", **EXACT)
    axes.set(title=f"$N$ = {size}", xlabel=TIME, xlim=(30, 230))
    onset = times[np.argmax(current > 0.1 * current.max())]
    settled = [times[np.abs(current - exact) > band][-1] - onset for band in (0.008, 0.0016)]
    study.finding(
        f"N = {size}, n = {n}: onset {onset:g}, peak {current.max():.3f}, Landauer {exact:.4f}; "
        f"within 0.008 of it after {settled[0]:g} more, within 0.0016 after {settled[1]:g}"
    )
panels[0].set_ylabel(CURRENT)
panels[0].legend(title="dashed: Landauer", loc="center right", fontsize="small")
study.table({"time": times, **{f"N={size} n={n}": current for (size, n), current in currents.items()}})
study.save()
