"""The ring with its site numbers, and the train of packets at mmax = 8."""

import numpy as np
from study import Study

import swpa_petsc as swpa
from swpa_petsc import plots

study = Study(__file__, __doc__)
ring, sites = swpa.Ring(16, 7), range(-70, 71)
train = np.abs(swpa.PaperBasis(mmax=8).overlaps(ring, sites)[0, 0])

drawing, axes = study.figure(1, 2, (10, 3.6))
plots.draw_system(ring, ax=drawing)
drawing.set_title("$N$ = 16, $n$ = 7")
for m, packet in enumerate(train, -8):
    label = f"$m$ = {m}" if m % 8 == 0 else None
    axes.plot(sites, packet, color=f"C{m // 8 + 1}" if label else "0.7", zorder=2 + bool(label), label=label)
axes.set(xlabel="site $l$", ylabel=r"$|\langle l|1, +1, m; 0\rangle|$", title=r"$m_\mathrm{max}$ = 8")
axes.legend()
study.table({"site": sites, **{f"m={m}": packet for m, packet in enumerate(train, -8)}})
study.save(mark_basis=False)
