"""The engine beside other ways to get the same numbers."""

import json
import tempfile
from pathlib import Path

import numpy as np
from measure import REFERENCE, ROOT, at_equal_error, engine, header, process, row, verdict

TKWANT = ROOT / ".venv/tkwant/bin/python"
# The end, tkwant's cheapest settings found when aiming at an error of 1e-3 (see peer_tkwant.py), the target.
AGAINST_TKWANT = {
    "ring16_7": (102, (8, 20, 1e-6), 300),
    "cavity": (124, (10, 20, 1e-5), 300),
    "ring80_71_ac": (109, (8, 20, 1e-5), 100),
    "point_contact": (52, (1, 24, 1e-5), 100),
}
FINITE_ERROR = 1e-3


def exact_values():
    header("case", "modes", "whole process: s", "error at tol = 1e-5", "at 1e-7")
    worst = 0.0
    for name in sorted(path.stem for path in REFERENCE.glob("*.json")):
        chains = json.loads((REFERENCE / f"{name}.json").read_text())["leads"][0]["cell"]["shape"] == [1, 1]
        runs = {tol: engine("whole_reference", name=name, tol=tol) for tol in (1e-5, 1e-7)[: 1 + chains]}
        errors = [f"{own['error']:.0e}" for own in runs.values()]
        row(name, runs[1e-5]["modes"], runs[1e-5]["process"], *errors, *[""] * (not chains))
        worst = max(worst, *(own["error"] / tol for tol, own in runs.items()))
    verdict("largest error, in tol", worst, most=1)


def tkwant():
    if not TKWANT.exists():
        raise SystemExit("tkwant is not installed; `make benchmark` builds it.")
    header(
        "case",
        "to t",
        "tkwant: s",
        "error",
        "without bound states",
        "swpa: s",
        "error",
        "tol",
        "ratio",
        "with imports",
    )
    ratios = {}
    for name, (end, settings, _) in AGAINST_TKWANT.items():
        peer = process("peer_tkwant.py", REFERENCE / f"{name}.json", end, *settings, python=TKWANT)
        own = at_equal_error(peer["error"], "reference", name=name, end=end)
        ratios[name] = peer["seconds"] / own["seconds"]
        theirs = peer["seconds"], peer["error"], peer["error_without_bound_states"]
        whole = peer["process"] / own["process"]
        row(name, end, *theirs, own["seconds"], own["error"], own["tol"], ratios[name], whole)
    for name, ratio in ratios.items():
        verdict(f"times faster than tkwant on {name}", ratio, least=AGAINST_TKWANT[name][2])


def finite_leads():
    header("to t", "sites a lead", "SciPy: s", "error", "swpa: s", "error", "ratio")
    with tempfile.TemporaryDirectory() as folder:
        exact = str(Path(folder, "exact.npy"))
        for end in (100, 300, 500, 1000, 2000, 5000):
            step = end / 1000
            engine("bias_step", end=end, step=step, tol=1e-7, save=exact)
            sites = end + 80  # the first echo from a far end then just misses site 120
            while (peer := process("peer_finite_leads.py", end, step, sites, exact))["error"] > FINITE_ERROR:
                sites = 2 * round(0.6 * sites)
            own = at_equal_error(peer["error"], "bias_step", end=end, step=step, exact=exact)
            ratio = peer["seconds"] / own["seconds"]
            row(end, sites, peer["seconds"], peer["error"], own["seconds"], own["error"], ratio)
    verdict("times faster than finite leads to t = 5000", ratio, least=100)


def literal_equation():
    dt = np.pi / 8
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder, f"{name}.npy")) for name in ("adaptive", "midpoint")]
        engine("paper", mmax=22, save=paths[0])
        engine("paper", mmax=22, save=paths[1], method="midpoint", dt=dt)
        error = float(np.abs(np.subtract(*map(np.load, paths))).max())
    peer, own, limit = (
        process("peer_literal.py", 352, 3016, dt),
        engine("paper", mmax=352),
        engine("matrix_product"),
    )
    header("mmax = 352 to t = 1000", "s", "GFLOP/s")
    row(
        f"literal, midpoint steps of τ/8 (extrapolated; error {error:.0e} at mmax = 22)",
        round(peer["seconds"]),
        "",
    )
    row("swpa, tol = 1e-5", own["seconds"], own["rate"] / 1e9)
    row("one dense product of size 2048", limit["seconds"], limit["rate"] / 1e9)
    print(f"{peer['seconds'] / own['seconds']:.0f} times faster than the literal equation (extrapolated)")
    verdict(
        "stepping in the paper's basis, share of the product rate", own["rate"] / limit["rate"], least=0.6
    )
