"""Excess noise against the charge of a pulse, at a point contact of one channel. Closed basis only."""

import numpy as np
from study import Study

import swpa_petsc as swpa

study = Study(__file__, __doc__)
period, bond = 32 * np.pi, np.sqrt(2) - 1  # the weak bond transmits one half
omega, passing = 2 * np.pi / period, 4 * bond**2 / (1 + bond**2) ** 2
width = period / 12
# Each turns the phase by 2π in a period, and so sends one electron of each spin.
PULSES = {
    "square": swpa.Step(omega) + sum(swpa.Sine(4 * omega / (np.pi * n), n * omega) for n in range(1, 12, 2)),
    "sine": swpa.Step(omega) + swpa.Sine(omega, omega),
    "Lorentzian": swpa.Lorentzian(2 / width, period / 2, width, period),
}
CHARGES, CYCLES = np.arange(1, 6) / 2, np.array([20, 40, 80])


def point(bias):
    system = swpa.System([[0.0]], [swpa.Lead(0, -1, -bond, bias), swpa.Lead(0, -1, -1)])
    observables = {"noise": swpa.ChargeVariance(1, excess=True)}
    return {
        "system": system,
        "times": period * CYCLES,
        "observables": observables,
        "basis": swpa.ClosedBasis(),
    }


def ideal(pulse, charge):
    """Electrons and holes for each pulse and spin, Σ |l + q| |p_l|², if T does not depend on energy."""
    times = period * np.arange(256) / 256
    amplitudes = np.fft.ifft(np.exp(-1j * charge * (pulse.integral(times) - omega * times)))
    return np.abs(np.fft.fftfreq(256, 1 / 256) + charge) @ np.abs(amplitudes) ** 2


results = study.run({(name, q): point(q * pulse) for name, pulse in PULSES.items() for q in CHARGES})
shapes, noise = study.figure(1, 2, (9, 3.6), width_ratios=[1, 2])
times, charges, columns = np.linspace(0, 2, 801), np.linspace(0, 2.75, 221), {"charge": CHARGES}
for name, pulse in PULSES.items():
    # The second difference takes out the term in ln t, which a bias changes too.
    growth = [np.diff(results[name, q].observables["noise"], 2)[0] / CYCLES[0] for q in CHARGES]
    columns[name] = surplus = np.array(growth) / (2 * passing * (1 - passing)) - CHARGES
    [line] = shapes.plot(times, pulse(times * period) / omega)
    noise.plot(charges, [ideal(pulse, q) - q for q in charges], color=line.get_color(), linewidth=1)
    noise.plot(CHARGES, surplus, "o", color=line.get_color(), label=name)
    distance = np.abs(surplus + CHARGES - [ideal(pulse, q) for q in CHARGES]).max()
    study.finding(
        f"{name}: {surplus[1]:.4f} beyond a charge of 1; at most {distance:.0e} from the ideal contact"
    )
shapes.set(xlabel="time (periods)", ylabel=r"bias for $q = 1$ ($\hbar\omega/e$)")
noise.set(
    xlabel="charge of a pulse, $q$ (electrons of each spin)", ylabel=r"excess noise$\,/\,2T(1-T)\; - \;q$"
)
noise.axhline(0, color="0.7", linewidth=0.6, zorder=0)
noise.legend(
    title="dots: runs in time\nlines: ideal contact", fontsize="small", title_fontsize="small", ncols=3
)
noise.margins(y=0.3)
noise.set_ylim(bottom=-0.01)
study.table(columns)
study.save(mark_basis=False)
