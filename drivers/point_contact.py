"""A voltage pulse through a point contact of 10 × 100 sites, built in Kwant."""

import kwant
import numpy as np
from study import Study

import swpa_petsc as swpa
from swpa_petsc import plots

study = Study(__file__, __doc__)
width, length, mu = 10, 100, -3.0
lattice = kwant.lattice.square(norbs=1)


def saddle(site):
    x, y = site.pos - np.array([length - 1, width - 1]) / 2
    return np.exp(-((x / 12) ** 2)) * (0.3 + 0.12 * y**2)


builder, lead = kwant.Builder(), kwant.Builder(kwant.TranslationalSymmetry((-1, 0)))
builder[(lattice(x, y) for x in range(length) for y in range(width))] = saddle
lead[(lattice(0, y) for y in range(width))] = 0
builder[lattice.neighbors()] = lead[lattice.neighbors()] = -1
builder.attach_lead(lead)
builder.attach_lead(lead.reversed())
system = swpa.from_kwant(builder.finalized(), biases={0: swpa.Gaussian(0.3, centre=20, width=5)})

observables = {
    name: kind(k)
    for k in (0, 1)
    for name, kind in ((f"I{k}", swpa.LeadCurrent), (f"Q{k}", swpa.ChargePassed))
}
times = np.arange(0, 200.1, 2)
result = swpa.simulate(
    system, times, system.bonds(), range(system.size), observables=observables, mu=mu, tol=1e-4
)

panels = study.figure(4, 1, (9, 7.5), height_ratios=[1, 1, 1, 2.2])
for axes, time in zip(panels, (36, 56, 80)):
    plots.draw_map(result, time, change=True, ax=axes)
for k, side in enumerate(("left", "right")):
    panels[3].plot(result.times, result.observables[f"I{k}"], label=f"into the {side} lead")
panels[3].set(xlabel=r"time ($\hbar/|t|$)", ylabel=r"current ($e|t|/\hbar$)")
panels[3].legend()

passed = [result.observables[f"Q{k}"][-1] for k in (0, 1)]
gained = (result.densities[-1] - result.densities[0]).sum()
study.finding(f"T(mu) = {swpa.Stationary(system).transmission(mu):.3f}; {passed[1]:.4f} electrons passed")
study.finding(f"The charge balance closes to {abs(sum(passed) + gained):.0e}")
study.finding(f"{result.info['modes']} modes, {result.info['seconds']:.0f} s")
study.table({"time": result.times, **result.observables})
if study.writes:
    plots.animate(result, study.folder / "point_contact.gif", change=True, frames=40)
study.save(mark_basis=False)
