"""A flat potential in the ring, against a sloped one and against a mean field of strength 1."""

import numpy as np
from study import CURRENT, EXACT, TIME, Study, landauer

import swpa_petsc as swpa

study = Study(__file__, __doc__)
times = np.arange(0, 200.1, 0.25)
points = {}
for n in (7, 8):
    flat, sloped = (swpa.Ring(16, n, bias=0.5, potential=kind) for kind in ("flat", "sloped"))
    common = {"times": times, "currents": [flat.bond(120)]}
    points[n, "flat"] = {"system": flat, **common}
    points[n, "sloped"] = {"system": sloped, **common}
    points[n, "flat with mean field"] = {"system": flat, "mean_field": swpa.Hartree(1.0), **common}
currents = {key: result.currents[:, 0] for key, result in study.run(points).items()}

panels = study.figure(1, 2, (9, 3.6), sharey=True)
for (n, name), current in currents.items():
    axes = panels[n - 7]
    [line] = axes.plot(times, current, linewidth=1, label=name)
    if "mean_field" not in points[n, name]:
        axes.axhline(landauer(points[n, name]["system"]), color=line.get_color(), **EXACT)
    axes.set(title=f"$n$ = {n}", xlabel=TIME, xlim=(30, 200))
    apart = np.abs(current - currents[n, "flat"]).max()
    study.finding(f"n = {n}, {name}: late {current[-200:].mean():.4f}, at most {apart:.4f} from flat")
panels[0].set_ylabel(CURRENT)
panels[1].legend(title="dashed: Landauer")
study.table({"time": times, **{f"n={n} {name}": current for (n, name), current in currents.items()}})
study.save()
