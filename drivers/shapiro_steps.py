"""Shapiro steps: where 2eV = nħω, the phase sets a junction's current under the bias V + A sin ωt."""

import numpy as np
from junction_theory import beenakker
from study import Study

import swpa_petsc as swpa

GAP, OMEGA, TRANSPARENCY = 1e-3, 1.9e-4, 0.5
ANGLES = np.linspace(0, 2 * np.pi, 256, endpoint=False)  # ωt
study = Study(__file__, __doc__)


def current(order, swing, phase):
    """In units of the gap, at 2V/ω = `order` and 2A/ω = `swing`."""
    bias = order * OMEGA / 2 + swpa.Sine(swing * OMEGA / 2, OMEGA)
    barrier = 2 * np.sqrt(1 / TRANSPARENCY - 1)
    normal = swpa.System([[barrier]], [swpa.Lead(0, -1, -1, bias), swpa.Lead(0, -1, -1)])
    # The offset takes out what the sine adds to the phase by starting at t = 0.
    junction = swpa.superconducting(normal, leads={0: (GAP, swing - order * np.pi / 2 - phase), 1: GAP})
    return swpa.Periodic(junction, tol=1e-4).lead_currents()[1] / GAP


def adiabatic(order, swing, phase):
    """If the junction stayed in its ground state."""
    return beenakker(TRANSPARENCY, phase + order * (ANGLES + np.pi / 2) - swing * np.cos(ANGLES)).mean()


steps, heights = study.figure(1, 2, (9, 3.8))
phases = np.linspace(0, 2 * np.pi, 6, endpoint=False) + np.pi / 6
orders = np.arange(1, 9) / 2
locked = np.array([[current(order, 2.5, phase) for phase in phases] for order in orders])
between = np.array([n + third for n in range(4) for third in (1 / 3, 2 / 3)])
steps.plot(
    [current(order, 2.5, 0) for order in between], between, "k.", markersize=4, label="between the steps"
)
steps.hlines(orders, locked.min(axis=1), locked.max(axis=1), linewidth=1)
steps.plot(locked.ravel(), np.repeat(orders, len(phases)), "|", color="C0", label="locked, at six phases")
steps.set(
    xlabel=r"mean current ($e\Delta/\hbar$)", ylabel=r"$2eV/\hbar\omega$", title=r"$2eA/\hbar\omega$ = 2.5"
)
steps.legend(fontsize="small", loc="upper left")

swings, fine = np.arange(0.8, 8.1, 1.0), np.linspace(0, 8, 200)
columns = {"swing": swings}
for order in (1, 2, 3):
    found = np.array([current(order, x, np.pi / 2) - current(order, x, -np.pi / 2) for x in swings]) / 2
    [line] = heights.plot(fine, [adiabatic(order, x, np.pi / 2) for x in fine], linewidth=1)
    heights.plot(swings, found, "o", markersize=4, color=line.get_color(), label=f"$n$ = {order}")
    columns[f"n={order}"] = found
    worst = np.abs(found - [adiabatic(order, x, np.pi / 2) for x in swings]).max()
    study.finding(
        f"step {order}: up to {np.abs(found).max():.3f} eΔ/ħ, within {worst:.4f} of the adiabatic one"
    )
heights.set(xlabel=r"$2eA/\hbar\omega$", ylabel=r"current on step $n$ at phase $\pi/2$ ($e\Delta/\hbar$)")
heights.legend(title="lines: adiabatic", fontsize="small")
study.table(columns)
study.table({"order": orders, **{f"phase={p:.2f}": column for p, column in zip(phases, locked.T)}}, "-steps")
study.save(mark_basis=False)
