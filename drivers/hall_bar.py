"""A voltage pulse runs along the edge of a quantum Hall bar and splits at a constriction, as a film."""

import numpy as np
from scipy import sparse
from study import Study

import swpa_petsc as swpa
from swpa_petsc import plots

study = Study(__file__, __doc__)
units = swpa.Units("meV", time="ps", current="nA")
width, length, pitch = 40, 140, 5.0  # sites, and nm between them
hopping, flux, mu = 22.7, 0.012, 3.1  # GaAs at 2 T, filled to between the first two Landau levels

# The ribbon is a row of columns. In the Landau gauge each is the same cell.
x, y = (grid.ravel() - (count - 1) / 2 for grid, count in zip(np.mgrid[:length, :width], (length, width)))
cell = hopping * (4 * np.eye(width) - np.eye(width, k=1) - np.eye(width, k=-1))
hop = sparse.diags(-hopping * np.exp(2j * np.pi * flux * y[:width]))
forward = sparse.kron(sparse.eye(length, k=-1), hop)
ribbon = sparse.kron(sparse.eye(length), cell) + forward + forward.conj().T
inside = np.abs(y) < 4 + (x / 4) ** 2  # two rounded notches leave a gap of 8 sites
pick = sparse.identity(width * length, format="csr")[:, inside]

pulse = swpa.Gaussian(0.1 * units.mV, centre=5 * units.ps, width=1.4 * units.ps)
leads = [
    swpa.Lead(cell, hop.conj(), hop.conj() @ pick[:width], bias=pulse),
    swpa.Lead(cell, hop, hop @ pick[-width:]),
]
system = swpa.System(pick.T @ ribbon @ pick, leads, positions=pitch * np.column_stack([x, y])[inside])

observables = {f"into lead {k}": swpa.LeadCurrent(k) for k in (0, 1)} | {"passed": swpa.ChargePassed(1)}
times = np.linspace(0, 26, 66) * units.ps
result = swpa.simulate(
    system, times, system.bonds(), range(system.size), observables=observables, mu=mu, tol=1e-5, units=units
)

for axes, time in zip(study.figure(3, 1, (8, 7)), (7.2, 10.4, 13.6)):
    plots.draw_map(result, time * units.ps, change=True, ax=axes)
transmission = swpa.Stationary(system).transmission(mu)
linear = transmission * pulse.amplitude * pulse.width / np.sqrt(np.pi)
passed = result.observables["passed"][-1]
study.finding(
    f"T(mu) = {transmission:.3f}; {passed:.4f} electrons passed, and {linear:.4f} in linear response"
)
study.finding(f"{system.size} sites, {result.info['modes']} modes, {result.info['seconds']:.0f} s")
table = result.table()
study.table({"time (ps)": table.x, **{f"into lead {k} (nA)": table[f"into lead {k}"] for k in (0, 1)}})
if study.writes:
    plots.animate(result, study.folder / "hall_bar.gif", change=True, frames=len(times), seconds=6.6)
study.save(mark_basis=False)
