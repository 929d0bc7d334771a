"""A gate 0.25 sin ωt on the short branch of three large rings, from 300 after the bias of 0.5."""

import numpy as np
from scipy.interpolate import CubicSpline
from study import CURRENT, EXACT, TIME, Study, landauer

import swpa_petsc as swpa

study = Study(__file__, __doc__)
omegas = np.round(np.arange(0.04, 0.241, 0.04 if study.paper else 0.01), 3).tolist()
sizes, traced = (70, 80, 90), (0.08, 0.12, 0.16)


def point(size, omega):
    """Whole periods of the gate, from 400 after it starts."""
    ring = swpa.Ring(size, size - 9, bias=0.5, gate=swpa.Sine(0.25, omega, start=300))
    length = np.ceil(240 * omega / (2 * np.pi)) * 2 * np.pi / omega
    times = 700 + np.linspace(0, length, 400, endpoint=False)
    return {"system": ring, "times": times, "currents": [ring.bond(120)], "tol": 1e-3}


results = study.run({(size, omega): point(size, omega) for size in sizes for omega in omegas})
means = {size: np.array([results[size, omega].currents.mean() for omega in omegas]) for size in sizes}

spectrum, traces = study.figure(1, 2, (10, 3.8))
for size, marker in zip(sizes, "osd"):
    [line] = spectrum.plot(omegas, means[size], marker=marker, markersize=3, label=f"({size}, {size - 9})")
    spectrum.axhline(landauer(swpa.Ring(size, size - 9, bias=0.5)), color=line.get_color(), **EXACT)
    if not study.paper:
        curve = CubicSpline(omegas, means[size])
        turns = curve.derivative().roots(extrapolate=False)
        for name, own in (("maxima", turns[curve(turns, 2) < 0]), ("minima", turns[curve(turns, 2) > 0])):
            study.finding(f"N = {size}: {name} at ω = {own.round(4)}, ωN = {(own * size).round(2)}")
spectrum.set(xlabel=r"gate frequency $\omega$ ($|t_B|/\hbar$)", ylabel=f"mean {CURRENT}")
spectrum.margins(y=0.25)
spectrum.legend(loc="upper center", title="$(N, n)$; dashed: no gate", fontsize="small", ncols=3)
for omega in traced:
    times, current = results[80, omega].times, study.shown(results[80, omega]).currents[:, 0]
    traces.plot(times, current, linewidth=1, label=rf"$\omega$ = {omega}")
    study.table({"time": times, "current": current}, f"-trace-{omega}")
traces.set(xlabel=TIME, ylabel=CURRENT, title="(80, 71)", xlim=(700, 940))
traces.margins(y=0.2)
traces.legend(ncols=3, fontsize="small", loc="upper center")
for omega in (0.04, *traced, 0.2):
    result = results[80, omega]
    first, second = (
        2 * abs(np.exp(1j * k * omega * result.times) @ result.currents[:, 0]) / 400 for k in (1, 2)
    )
    study.finding(f"N = 80, ω = {omega}: amplitude {first:.4f} at ω, {second:.4f} at 2ω")
study.table({"omega": omegas, **{f"N={size}": mean for size, mean in means.items()}})
study.save()
