"""Error against size and cost in both bases: N = 16, n = 7, U = 0.5, site 120, up to t = 500."""

import numpy as np
from study import Study

import swpa_petsc as swpa
from swpa_petsc import plots

study = Study(__file__, __doc__)
ring, times = swpa.Ring(16, 7, bias=0.5), np.linspace(0, 500, 1001)
common = {"currents": [ring.bond(120)], "folder": study.store}
exact = swpa.simulate(ring, times, common["currents"], tol=1e-8).currents


def largest_error(result):
    return np.abs(result.currents - exact).max()


common |= {"quantity": largest_error, "exact": 0.0}
cuts = [max(study.mmax // 2**k, 1) for k in range(6)]
series = {
    "the paper's basis, by mmax": swpa.converge(
        ring, times, "mmax", cuts, basis=swpa.PaperBasis(), tol=1e-4, **common
    ),
    "closed basis, by tol": swpa.converge(ring, times, "tol", 10.0 ** -np.arange(1, 8), **common),
}
figure = plots.draw_convergence(series)
figure.axes[0].set_ylabel(r"largest error of the current ($e|t_B|/\hbar$)")
for own in series.values():
    columns = {own.parameter: own.values, "modes": own.sizes, "seconds": own.seconds, "error": own.errors}
    study.table(columns, f"-{own.parameter}")
    for row in zip(*columns.values()):
        study.finding("{} = {:g}: {} modes, {:.2f} s, error {:.1e}".format(own.parameter, *row))
study.save(figure, mark_basis=False)
