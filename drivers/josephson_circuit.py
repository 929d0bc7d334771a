"""A Josephson junction behind a parallel RLC circuit: its mean current shows the circuit's resonance."""

import numpy as np
from study import BIAS, CURRENT, EXACT, Study

import swpa_petsc as swpa

study = Study(__file__, __doc__)
gap, resonance, quality, resistance = 0.5, 0.4, 6.0, 1.5
capacitance = quality / (resistance * resonance)
inductance = 1 / (resonance**2 * capacitance)


def junction(bias=None):
    """One weak bond, which lets 0.3 through, between two superconductors."""
    normal = swpa.System([[0.0]], [swpa.Lead(0, -1, -0.3, bias), swpa.Lead(0, -1, -1)])
    return swpa.superconducting(normal, leads={0: gap, 1: gap})


sources = np.r_[0.13, 0.14, 0.15, 0.16, 0.17, np.linspace(0.18, 0.22, 9), 0.23]
times, current = np.arange(0, 200.1, 0.5), {"I": swpa.LeadCurrent(0)}
common = {
    "system": junction(),
    "times": times,
    "observables": current,
    "basis": swpa.ClosedBasis(),
    "tol": 1e-3,
}
circuits = [swpa.RLC(0, u, resistance, inductance, capacitance, parallel=True, voltage=u) for u in sources]
results = list(study.run({k: {**common, "feedback": circuit} for k, circuit in enumerate(circuits)}).values())
late = times >= 110  # the circuit has rung up by then
means = -np.array([np.average(r.observables["I"][late], weights=np.hanning(late.sum())) for r in results])

# Without the circuit; and with it to lowest order, where the source pays for the heat in the resistor.
coarse, fine = np.linspace(sources[0], sources[-1], 11), np.linspace(sources[0], sources[-1], 200)
harmonics = np.array([swpa.Periodic(junction(u), tol=1e-4).harmonics(current, 1)["I"] for u in coarse])
bare, swing = (
    np.interp(fine, coarse, -harmonics[:, 0].real),
    np.interp(fine, coarse, 2 * np.abs(harmonics[:, 1])),
)
impedance = 1 / (1 / resistance + 2j * fine * capacitance + 1 / (2j * fine * inductance))
lowest_order = bare + swing**2 * impedance.real / (2 * fine)

left, right = study.figure(1, 2, (9, 3.6))
left.plot(sources, means, "o-", markersize=4, label="in the circuit")
left.plot(fine, lowest_order, label="lowest order in the impedance", **EXACT)
left.plot(fine, bare, color="grey", linewidth=0.9, label="without the circuit")
left.axvline(resonance / 2, color="grey", linestyle=":", linewidth=0.9)
left.set(xlabel=BIAS, ylabel=f"mean {CURRENT}", ylim=(None, 1.45 * means.max()))
left.legend(loc="upper left", fontsize="small")
for k in (9, 0):
    right.plot(times, results[k].feedback[:, 0] - sources[k], linewidth=1, label=f"$U$ = {sources[k]:g}")
right.set(
    xlabel=r"time ($\hbar/|t_B|$)", ylabel=r"voltage across the circuit ($|t_B|/e$)", ylim=(-0.07, 0.085)
)
right.legend(loc="upper left", fontsize="small", ncols=2)

peak = means.argmax()
study.finding(f"the mean current peaks at 2U = {2 * sources[peak]:.3f}; the circuit resonates at {resonance}")
study.finding(
    f"there it is {means[peak]:.4f}, to lowest order {np.interp(sources[peak], fine, lowest_order):.4f}, "
    f"and without the circuit {np.interp(sources[peak], fine, bare):.4f}"
)
study.table({"source": sources, "mean current": means})
study.save(mark_basis=False)
