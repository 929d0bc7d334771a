"""T(E) of the ring N = 16, n = 7 at several biases. No basis enters."""

import numpy as np
from study import Study

import swpa_petsc as swpa

study = Study(__file__, __doc__)
energies, biases = np.linspace(-2, 2, 2001), (0.0, 0.5, 1.0, 1.5)
curves = {u: swpa.Stationary(swpa.Ring(16, 7, bias=u)).transmission(energies) for u in biases}

panels = study.figure(len(biases), 1, (6.4, 5), sharex=True)
for axes, (u, curve) in zip(panels, curves.items()):
    axes.plot(energies[energies > u - 2], curve[energies > u - 2], label=f"$U$ = {u}")
    axes.axvspan(0, u, color="C1", alpha=0.2, linewidth=0, label="bias window" if u else None)
    axes.set(ylabel="$T(E)$", ylim=(0, 1.05))
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", frameon=False)
panels[-1].set_xlabel("energy $E$ ($|t_B|$)")
study.table({"energy": energies, **{f"U={u}": curve for u, curve in curves.items()}})
study.save(mark_basis=False)
