"""Multiple Andreev reflection: a short junction's mean current, beside Averin and Bardas's."""

import numpy as np
from junction_theory import averin_bardas
from study import Study

import swpa_petsc as swpa

GAP = 1e-3
study = Study(__file__, __doc__)
voltages = np.r_[0.08:0.7:0.06, 0.75:2.6:0.12]  # in units of the gap
fine = np.r_[0.06:2.6:0.0213]


def current(transparency, voltage):
    barrier = 2 * np.sqrt(1 / transparency - 1)
    leads = [swpa.Lead(0, -1, -1, bias=voltage * GAP), swpa.Lead(0, -1, -1)]
    junction = swpa.superconducting(swpa.System([[barrier]], leads), leads={0: GAP, 1: GAP})
    return swpa.Periodic(junction, tol=1e-5).lead_currents()[1] / GAP


axes, columns = study.figure(size=(6.4, 4.4)), {"voltage": voltages}
for transparency in (1.0, 0.98, 0.9, 0.7, 0.3):
    found = np.array([current(transparency, voltage) for voltage in voltages])
    theory = np.array([averin_bardas(transparency, voltage) for voltage in voltages])
    columns |= {f"D={transparency}": found, f"theory D={transparency}": theory}
    scale = np.pi / transparency
    [line] = axes.plot(fine, [scale * averin_bardas(transparency, v, 20) for v in fine], linewidth=1)
    axes.plot(
        voltages, scale * found, "o", markersize=3, color=line.get_color(), label=f"$D$ = {transparency}"
    )
    study.finding(f"D = {transparency}: within {np.abs(found - theory).max():.1e} eΔ/ħ of Averin and Bardas")
for n in range(1, 6):
    axes.axvline(2 / n, color="0.85", linewidth=0.6, zorder=0)
axes.set(xlabel=r"bias $eV/\Delta$ (grey: $2/n$)", ylabel=r"mean current $eI/G_N\Delta$", xlim=(0, 2.6))
axes.legend(title="dots: Periodic; lines: Averin–Bardas", loc="upper left", fontsize="small", ncols=3)
study.table(columns)
study.save(mark_basis=False)
