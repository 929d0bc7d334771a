"""The CPU time of noise and Green functions. As a script it runs one workload: NAME KEYWORDS_AS_JSON."""

import json
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import REFERENCE, header, peer, process, row, verdict
from peers import TKWANT

# The system, the last time and the number of outputs.
COUNTED = [
    ("ring", 500, 2001),
    ("ring", 5000, 101),
    ("ring", 100_000, 11),
    ("driven level", 400, 201),
    ("strip", 200, 101),
]
HORIZONS = (1000, 4000, 16_000)  # with an output every 40, too close for squaring
GREEN_TIMES, GREEN_ORBITALS = 5.0 * np.arange(20), [0, 6]
TKWANT_SETTINGS = (6, 20, 1e-6)  # see peer_tkwant_green.py


def variance():
    header(
        "system",
        "to t",
        "outputs",
        "modes",
        "ChargePassed: s",
        "ChargeVariance: s",
        "ratio",
        "with excess: s",
    )
    ratios = []
    for system, end, outputs in COUNTED:
        plain, counted, excess = (
            _fastest("_count", kind=kind, system=system, end=end, outputs=outputs)
            for kind in ("charge", "variance", "excess")
        )
        ratios.append(counted["seconds"] / plain["seconds"])
        row(
            system,
            end,
            outputs,
            plain["modes"],
            plain["seconds"],
            counted["seconds"],
            ratios[-1],
            excess["seconds"],
        )
    verdict("the variance over the plain run", max(ratios), most=5)
    header("to t", "s", "MB")
    runs = [
        _fastest("_count", 1, kind="variance", system="ring", end=end, outputs=end // 40) for end in HORIZONS
    ]
    for end, run in zip(HORIZONS, runs):
        row(end, run["seconds"], run["MB"])
    verdict("memory of the variance, for 16 times the horizon", runs[-1]["MB"] / runs[0]["MB"], most=1.2)


def green():
    if not TKWANT.exists():
        raise SystemExit("tkwant is not installed; `make benchmark` builds it.")
    with tempfile.TemporaryDirectory() as folder:
        exact = str(Path(folder, "exact.npz"))
        _fastest("_green", 1, tol=1e-7, exact=exact)
        arguments = "peer_tkwant_green.py", REFERENCE / "ring16_7.json", exact, *TKWANT_SETTINGS
        theirs = peer("tkwant, Green functions", lambda: process(*arguments, python=TKWANT))
        for tol in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6):
            if (run := _fastest("_green", tol=tol, exact=exact))["error"] <= theirs["error"]:
                break
        else:
            raise SystemExit(f"No tol brings the error down to tkwant's {theirs['error']:g}.")
    header("tkwant: s", "error", "swpa: s", "error", "tol")
    row(theirs["seconds"], theirs["error"], run["seconds"], run["error"], tol)
    verdict(
        "times faster than tkwant on 20 × 20 times of the ring", theirs["seconds"] / run["seconds"], least=100
    )


def _fastest(workload, repeats=2, **keywords):
    runs = [process("correlations.py", workload, json.dumps(keywords)) for _ in range(repeats)]
    return min(runs, key=lambda run: run["seconds"])


def _system(name):
    if name == "driven level":
        leads = [swpa.Lead(0, -1, -0.6, swpa.Gaussian(0.6, 10, 3)), swpa.Lead(0, -1, -0.6)]
        return swpa.System([[0.3]], leads, [(swpa.Sine(0.2, 0.5), [[1.0]])])
    if name == "strip":  # 3 × 10 sites
        cell, along = (-np.eye(n, k=1) - np.eye(n, k=-1) for n in (3, 10))
        device = np.kron(np.eye(10), cell) + np.kron(along, np.eye(3)) + np.diag(np.sin(np.arange(30)))
        ends = ((-np.eye(3, 30), swpa.Gaussian(0.3, 20, 5)), (-np.eye(3, 30, 27), None))
        return swpa.System(device, [swpa.Lead(cell, -np.eye(3), *end) for end in ends])
    return swpa.Ring(16, 7, bias=0.5)


def _count(kind, system, end, outputs):
    observable = swpa.ChargePassed(1) if kind == "charge" else swpa.ChargeVariance(1, excess=kind == "excess")
    result = swpa.simulate(_system(system), np.linspace(0, end, outputs), observables={kind: observable})
    return {"modes": result.info["modes"]}


def _green(tol, exact):
    """The first call writes `exact`."""
    functions = swpa.green(_system("ring"), GREEN_TIMES, GREEN_ORBITALS, tol=tol)
    values = {"lesser": functions.lesser, "greater": functions.greater}
    if not Path(exact).exists():
        np.savez(exact, times=GREEN_TIMES, orbitals=GREEN_ORBITALS, **values)
    return {"error": max(np.abs(values[name] - np.load(exact)[name]).max() for name in values)}


if __name__ == "__main__":
    from workloads import swpa  # with all imports and PETSc ready, which no side of a comparison counts

    began = time.process_time()
    facts = globals()[sys.argv[1]](**json.loads(sys.argv[2]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps({**facts, "seconds": time.process_time() - began, "MB": peak // 10**6}))
