"""The engine beside other ways to get the same numbers."""

import json
import tempfile
from functools import partial
from pathlib import Path

import measure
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
SMOOTH = ("cavity", "point_contact")  # no jump in the drive, so a window serves too
NEAR_MU = 0.18  # an expert's window for an error of 1e-5: the pulse's 0.02, and four times its inverse width
FINITE_ERROR = 1e-3


def exact_values():
    header("case", "modes", "whole process: s", "error at tol = 1e-5", "at 1e-7")
    worst = 0.0
    for name in sorted(path.stem for path in REFERENCE.glob("*.json")):
        chains = json.loads((REFERENCE / f"{name}.json").read_text())["leads"][0]["cell"]["shape"] == [1, 1]
        runs = {tol: engine("whole_reference", name=name, tol=tol) for tol in (1e-5, 1e-7)[: 1 + chains]}
        errors = [f"{ours['error']:.0e}" for ours in runs.values()]
        row(name, runs[1e-5]["modes"], runs[1e-5]["process"], *errors, *[""] * (not chains))
        worst = max(worst, *(ours["error"] / tol for tol, ours in runs.items()))
    verdict("largest error, in tol", worst, most=1)


def tkwant():
    if not TKWANT.exists():
        raise SystemExit("tkwant is not installed; `make benchmark` builds it.")
    header("case", "to t", "tkwant: s", "error", "basis", "swpa: s", "error", "tol", "ratio", "with imports")
    ratios = {}
    for name, (end, settings, _) in AGAINST_TKWANT.items():
        run = partial(process, "peer_tkwant.py", REFERENCE / f"{name}.json", end, *settings, python=TKWANT)
        peer = measure.peer(f"tkwant {name}", run)
        for window in (False, True)[: 1 + (name in SMOOTH)]:
            ours = at_equal_error(peer["error"], "reference", name=name, end=end, window=window)
            ratio, whole = peer["seconds"] / ours["seconds"], peer["process"] / ours["process"]
            basis = "window, asked for" if window else ours["basis"]
            row(
                name,
                end,
                peer["seconds"],
                peer["error"],
                basis,
                ours["seconds"],
                ours["error"],
                ours["tol"],
                ratio,
                whole,
            )
            ratios.setdefault(name, ratio)
    for name, ratio in ratios.items():
        verdict(f"times faster than tkwant on {name}, by default", ratio, least=AGAINST_TKWANT[name][2])


def _sampled_tkwant(name):
    with tempfile.TemporaryDirectory() as folder:
        engine("large_matrices", name=name, path=(path := str(Path(folder, "matrices.npz"))))
        return process(
            "peer_tkwant_large.py", REFERENCE / f"large/{name}.json", path, 2, NEAR_MU, python=TKWANT
        )


def tkwant_large():
    header(
        "case", "tkwant", "states", "s each", "s, extrapolated", "swpa: s", "error", "ratio", "with imports"
    )
    ratios = []
    for name in ("hall_bar", "graphene"):
        peer = measure.peer(f"tkwant {name}", partial(_sampled_tkwant, name))
        ours = engine("large_reference", name=name, tol=1e-5)
        for states, variant, target in ((peer["all"], "all energies", 100), (peer["near"], "near mu", 20)):
            seconds = peer["setup"] + states * peer["state"]
            ratio, whole = (
                seconds / ours["seconds"],
                (seconds + peer["process"] - peer["seconds"]) / ours["process"],
            )
            row(
                name,
                variant,
                states,
                peer["state"],
                round(seconds),
                ours["seconds"],
                ours["error"],
                ratio,
                whole,
            )
            ratios.append((f"times faster than tkwant on {name}, {variant} (extrapolated)", ratio, target))
    for name, ratio, target in ratios:
        verdict(name, ratio, least=target)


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
            ours = at_equal_error(peer["error"], "bias_step", end=end, step=step, exact=exact)
            ratio = peer["seconds"] / ours["seconds"]
            row(end, sites, peer["seconds"], peer["error"], ours["seconds"], ours["error"], ratio)
    verdict("times faster than finite leads to t = 5000", ratio, least=100)


def literal_equation():
    dt = np.pi / 8
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder, f"{name}.npy")) for name in ("adaptive", "midpoint")]
        engine("paper", mmax=22, save=paths[0])
        engine("paper", mmax=22, save=paths[1], method="midpoint", dt=dt)
        error = float(np.abs(np.subtract(*map(np.load, paths))).max())
    peer, ours = process("peer_literal.py", 352, 3016, dt), engine("paper", mmax=352)
    header("mmax = 352 to t = 1000", "s")
    row(
        f"literal, midpoint steps of τ/8 (extrapolated; error {error:.0e} at mmax = 22)",
        round(peer["seconds"]),
    )
    row("swpa, tol = 1e-5", ours["seconds"])
    print(f"{peer['seconds'] / ours['seconds']:.0f} times faster than the literal equation (extrapolated)")
