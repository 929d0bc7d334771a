"""The window on real devices. As a script: large_devices.py WORKLOAD KEYWORDS_AS_JSON, which prints JSON."""

import json
import sys

import numpy as np
from measure import engine, header, process, row, verdict

RATE = 40e9  # the times are scaled to a core that multiplies complex matrices this fast
# The case, its tol, and the most seconds and gigabytes.
REFERENCES = (
    ("small_hall_bar", 1e-6, 10, 1),
    ("small_graphene", 1e-6, 10, 1),
    ("hall_bar", 1e-5, 60, 2),
    ("graphene", 1e-5, 60, 2),
    ("hall_bar", 1e-6, 240, 4),
    ("graphene", 1e-6, 240, 4),
)
COLUMNS = "modes", "s", "of which set-up", "MB", "--dry-run: s", "MB"


def _run(workload, ranks=1, **keywords):
    """Return what a workload of this file measures in a fresh process."""
    return process("large_devices.py", workload, json.dumps(keywords), ranks=ranks)


def _cells(run):
    """Return a run's entries under `COLUMNS`."""
    return run["modes"], run["seconds"], run["setup"], run["MB"], run["expected"], run["estimate"]


def _judge(name, run, seconds, gigabytes, scale):
    """Compare a run's time, multiplied by `scale`, and its memory with their limits."""
    verdict(f"{name}: scaled seconds", run["seconds"] * scale, most=seconds)
    verdict(f"{name}: GB", run["MB"] / 1e3, most=gigabytes)


def window():
    """Time the reference devices and a Josephson junction, and check their errors."""
    scale = engine("matrix_product")["rate"] / RATE
    header("case", "tol", "error", *COLUMNS)
    runs = [engine("large_reference", name=name, tol=tol) for name, tol, _, _ in REFERENCES]
    for (name, tol, _, _), run in zip(REFERENCES, runs):
        row(name, tol, run["error"], *_cells(run))
    row("junction", 1e-6, "", *_cells(junction := _run("junction")))
    for (name, tol, *limits), run in zip(REFERENCES, runs):
        _judge(f"{name} at {tol:g}", run, *limits, scale)
        verdict(f"{name} at {tol:g}: error in tol", run["error"] / tol, most=1)
    _judge("ten Josephson periods at a gap of 1e-3", junction, 60, 2, scale)


def window_growth():
    """Show how time and memory grow with the length of a Hall bar."""
    header("length", *COLUMNS)
    short, long = runs = [_run("pulse", width=20, length=length, end=400, tol=1e-5) for length in (300, 3000)]
    for length, run in zip((300, 3000), runs):
        row(length, *_cells(run))
    verdict("time for ten times the length", long["seconds"] / short["seconds"], most=12)
    verdict("memory for ten times the length", long["MB"] / short["MB"], most=12)


def window_ranks():
    """Show how much faster two ranks are than one."""
    one, two = (engine("large_reference", ranks, name="hall_bar", tol=1e-5) for ranks in (1, 2))
    header("ranks", "error", *COLUMNS)
    for ranks, run in enumerate((one, two), 1):
        row(ranks, run["error"], *_cells(run))
    verdict("hall_bar: 2 ranks against 1", one["seconds"] / two["seconds"], least=1.7)


def largest():
    """Time three runs on a Hall bar of 100 000 sites, and check that they conserve charge."""
    scale = engine("matrix_product")["rate"] / RATE
    pulse, ramp = _run("pulse", width=100, length=1000, end=2200, tol=1e-4), _run("slow_ramp")
    header("100 × 1000 sites", *COLUMNS)
    row("pulse", *_cells(pulse))
    row("slow ramp", *_cells(ramp))
    row("every density", *_cells(counted := _run("balance")))
    verdict("imbalance of charge, of that gained", counted["imbalance"] / counted["gained"], most=1e-3)
    print(
        f"Of {pulse['injected']:.4f} electrons {pulse['passed']:.4f} pass; {pulse['lost']:.1e} are missing."
    )
    print(f"The ramp's current is {ramp['current']:.6f}; Stationary gives {ramp['stationary']:.6f}.")
    _judge("a pulse from end to end", pulse, 900, 8, scale)
    verdict(
        "charge missing after the pulse, of that injected", abs(pulse["lost"]) / pulse["injected"], most=0.01
    )
    verdict("after a slow ramp, from Stationary", abs(ramp["current"] - ramp["stationary"]), most=1e-4)


def pulse(width, length, end, tol):
    """Send a pulse through a Hall bar. It has no constriction, so all that comes in must leave again."""
    bias = swpa.Gaussian(0.02, 115, 25)
    system = ribbons.biased(ribbons.hall_bar(width, length, 0.02, 0, 0.05), bias)
    passed = {f"Q{k}": swpa.ChargePassed(k) for k in (0, 1)}
    result, cost = timed(system, np.linspace(0, end, 41), observables=passed, mu=-3.5, tol=tol)
    left, right = result.observables.values()
    return {**cost, "injected": -left.min(), "passed": right[-1], "lost": -left[-1] - right[-1]}


def slow_ramp():
    """Run the largest bar into its steady state, and give Landauer's current beside the run's."""
    system = ribbons.biased(ribbons.hall_bar(100, 1000, 0.02, 0, 0.05), swpa.Ramp(0.01, 400))
    result, cost = timed(system, [0, 2800], observables={"I": swpa.LeadCurrent(1)}, mu=-3.5, tol=1e-4)
    nodes, weights = np.polynomial.legendre.leggauss(24)
    stationary = 0.005 * weights @ swpa.Stationary(system).transmission(-3.495 + 0.005 * nodes) / np.pi
    return {**cost, "current": result.observables["I"][-1], "stationary": stationary}


def balance():
    """Measure every site's density while the front of a ramp is on its way: what came in must be there."""
    system = ribbons.biased(ribbons.hall_bar(100, 1000, 0.02, 0, 0.05), swpa.Ramp(0.01, 400))
    observables = {f"Q{k}": swpa.ChargePassed(k) for k in (0, 1)} | {"N": swpa.Density(range(system.size))}
    result, cost = timed(system, [0, 300, 600, 900], observables=observables, mu=-3.5, tol=1e-4)
    left, right, inside = result.observables.values()
    return {**cost, "gained": inside[-1] - inside[0], "imbalance": np.ptp(left + right + inside)}


def junction(gap=1e-3, voltage=7e-4):
    """Run a biased junction with a small gap for ten Josephson periods."""
    period = np.pi / voltage
    leads = [swpa.Lead(0, -1, [-1, 0, 0], swpa.Ramp(voltage, period)), swpa.Lead(0, -1, [0, 0, -1])]
    normal = swpa.System([[0, -1, 0], [-1, 1, -1], [0, -1, 0]], leads)
    system = swpa.superconducting(normal, leads={0: gap, 1: gap})
    times = np.linspace(0, 10 * period, 201)
    return timed(system, times, observables={"I": swpa.LeadCurrent(1)}, tol=1e-6)[1]


if __name__ == "__main__":
    from helpers import ribbons
    from workloads import MPI, timed

    import swpa_petsc as swpa

    facts = globals()[sys.argv[1]](**json.loads(sys.argv[2]))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(facts))
