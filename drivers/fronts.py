"""The current over site and time for N = 16 with n = 7 and n = 8, and its two fronts."""

import numpy as np
from study import CURRENT, EXACT, TIME, Study

import swpa_petsc as swpa

study = Study(__file__, __doc__)
sites, times = np.arange(-120, 137), np.arange(0, 70.1, 0.25)
rings = {n: swpa.Ring(16, n, bias=0.5) for n in (7, 8)}


def onward(ring, site):
    """From left to right. Site N has no bond to N + 1, so it stands for the one that leaves the drain."""
    if site == ring.size:
        return ring.bond(ring.drain, site + 1)
    return ring.bond(site + 1, site) if ring.drain <= site < ring.size else ring.bond(site)


points = {
    n: {"system": ring, "times": times, "currents": [onward(ring, site) for site in sites]}
    for n, ring in rings.items()
}
panels = study.figure(1, 2, (10, 3.9), sharey=True)
for axes, (n, result) in zip(panels, study.run(points).items()):
    currents = result.currents
    mesh = axes.pcolormesh(sites, times, currents, cmap="RdBu_r", vmin=-0.16, vmax=0.16, rasterized=True)
    axes.plot(-2 * times, times, "k", 16 + 2 * times, times, "k", **EXACT)
    axes.legend(axes.lines[:1], [r"Fermi velocity $2a|t_B|/\hbar$"], loc="lower right", fontsize="small")
    axes.set(xlabel="site $l$ (ring: 1 to 16)", title=f"$n$ = {n}", xlim=sites[[0, -1]])
    for side, far in (("left", sites < -30), ("right", sites > 46)):
        arrival = times[(currents[:, far] > currents[:, far].max(axis=0) / 3).argmax(axis=0)]
        speed = abs(np.polyfit(arrival, sites[far], 1)[0])
        study.finding(f"n = {n}: the {side} front moves at {speed:.2f}")
    study.table({"time": times, **{f"l={site}": own for site, own in zip(sites, currents.T)}}, f"-n{n}")
panels[0].set_ylabel(TIME)
panels[0].figure.colorbar(mesh, ax=panels, label=CURRENT)
study.save()
