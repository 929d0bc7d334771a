"""The circulating current of N = 18, n = 5: against bias, and in time at U = 0.694."""

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from study import BIAS, CURRENT, EXACT, TIME, Study

import swpa_petsc as swpa

study = Study(__file__, __doc__)
biases, times = (0.2, 0.45, 0.694, 1.0, 1.4, 1.8), np.arange(0, 500.1, 0.25)
ring = swpa.Ring(18, 5)
names = ("lead at site 120", "short branch", "long branch")
observables = dict(zip(names, [swpa.Current([ring.bond(120)]), *ring.branches().values()]))


def exact(u):
    return swpa.Stationary(swpa.Ring(18, 5, bias=u)).measure({**observables, names[0]: swpa.LeadCurrent(1)})


points = {u: {"system": swpa.Ring(18, 5, bias=u), "times": times, "observables": observables} for u in biases}
traces = {u: study.shown(result).observables for u, result in study.run(points).items()}
grid = np.linspace(0, 2, 101)
curves = [exact(u) for u in grid]

against_bias, in_time = study.figure(1, 2, (10, 3.8))
for k, name in enumerate(names):
    against_bias.plot(grid, [row[name] for row in curves], f"C{k}", **EXACT)
    against_bias.plot(biases, [traces[u][name][-400:].mean() for u in biases], f"oC{k}", label=name)
    in_time.plot(times, traces[0.694][name], f"C{k}", linewidth=0.7, label=name)
    in_time.axhline(exact(0.694)[name], color=f"C{k}", **EXACT)
against_bias.axhline(0, color="0.7", linewidth=0.6)
against_bias.set(xlabel=BIAS, ylabel=CURRENT, title="mean from $t$ = 400 to 500")
against_bias.legend(title="dashed: stationary")
in_time.set(xlabel=TIME, title="$U$ = 0.694")

strongest = minimize_scalar(lambda u: exact(u)["long branch"], bounds=(0.4, 0.75))
last = brentq(lambda u: exact(u)["long branch"], 0.7, 0.9)
study.finding(f"The long branch flows back up to U = {last:.4f}")
study.finding(f"It flows back most at U = {strongest.x:.4f}: {strongest.fun:.5f}")
study.finding(f"At U = 0.694 its late mean is {traces[0.694]['long branch'][-400:].mean():.5f}")
study.table({"bias": grid, **{name: [row[name] for row in curves] for name in names}}, "-stationary")
study.table({"time": times, **{f"U={u} {name}": traces[u][name] for u in biases for name in names}})
study.save()
