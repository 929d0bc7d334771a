"""How time and memory grow with the horizon, the basis, the ranks and the device."""

import tempfile
from pathlib import Path

import numpy as np
from measure import engine, header, row, verdict


def horizon():
    header("workload", "to t", "s", "whole process: s", "MB")
    runs = {}
    for workload in ("bias_step", "harmonic_gate"):
        for end in (500, 5000):
            run = runs[workload, end] = engine(workload, repeats=2, end=end)
            row(workload, end, run["seconds"], run["process"], run["MB"])
    for workload in ("bias_step", "harmonic_gate"):
        short, long = runs[workload, 500], runs[workload, 5000]
        verdict(f"{workload}, time for 10 times the horizon", long["seconds"] / short["seconds"], most=11)
        verdict(f"{workload}, memory for 10 times the horizon", long["MB"] / short["MB"], most=1.1)
    verdict(
        "distance from Landauer after t = 4000, in tol",
        runs["bias_step", 5000]["from_landauer"] / 1e-5,
        most=1,
    )


def waiting():
    header("400 outputs near t", "s", "modes", "distance from Landauer")
    runs = [engine("late_outputs", repeats=2, time=time) for time in (1e3, 1e6)]
    for time, run in zip((1e3, 1e6), runs):
        row(time, run["seconds"], run["modes"], run["from_landauer"])
    verdict("time near 1e6 against near 1e3", runs[1]["seconds"] / runs[0]["seconds"], most=5)
    verdict("distance from Landauer near 1e6, in tol", runs[1]["from_landauer"] / 1e-5, most=1)


def walls():
    header("wall", "s")
    runs = {height: engine("walled_strip", height=height) for height in (0, 1e4, 1e7)}
    for height, run in runs.items():
        row(float(height), run["seconds"])
    verdict(
        "time with walls against without",
        max(run["seconds"] for run in runs.values()) / runs[0]["seconds"],
        most=2,
    )


def basis_size():
    header("mmax", "ranks", "modes", "s", "set-up: s", "MB a rank", "estimate: MB")
    runs = {}
    for mmax, ranks in ((88, 1), (352, 1), (1200, 1), (1200, 2)):
        run = runs[mmax, ranks] = engine("paper", ranks, mmax=mmax)
        row(mmax, ranks, *(run[key] for key in ("modes", "seconds", "setup", "MB", "estimate")))
    small, one, two, rate = runs[352, 1], runs[1200, 1], runs[1200, 2], engine("matrix_product")["rate"]
    print(f"Complex products run at {rate / 1e9:.0f} GFLOP/s.")
    verdict("seconds at mmax = 352, scaled to 40 GFLOP/s", small["seconds"] * rate / 4e10, most=19.3)
    verdict(
        "exponent of time in mmax", np.log(one["seconds"] / small["seconds"]) / np.log(1200 / 352), most=2
    )
    verdict("speed-up on 2 ranks", one["seconds"] / two["seconds"], least=1.7)
    verdict("share of the memory on 2 ranks", two["MB"] / one["MB"], most=0.6)


def drop():
    header("drop", "active columns", "s", "change of the current")
    with tempfile.TemporaryDirectory() as folder:
        path, finest = str(Path(folder, "current.npy")), None
        for level in (1e-9, 1e-6, 1e-4, 1e-3, 1e-2):
            run = engine("paper", mmax=88, drop=level, tol=1e-7, save=path)
            finest = np.load(path) if finest is None else finest
            row(level, run["active"], run["seconds"], np.abs(np.load(path) - finest).max())


def estimates():
    """The closed basis on devices of several sizes, beside what `--dry-run` says."""
    header("workload", "modes", "s", "set-up: s", "estimate: s", "MB", "estimate: MB")
    sizes = [(4, 80, 0), (8, 25, 0), (16, 25, 0), (4, 25, 0.2)]
    cases = [
        ("strip", {"width": width, "length": length, "mixing": mixing}) for width, length, mixing in sizes
    ]
    cases += [("maps", {"length": 100}), ("harmonic_gate", {"end": 500})]
    slruness, excess = [], []
    for workload, keywords in cases:
        run = engine(workload, **keywords)
        name = " ".join([workload, *map(str, keywords.values())])
        row(name, *(run[key] for key in ("modes", "seconds", "setup", "expected", "MB", "estimate")))
        slruness.append(abs(np.log(run["seconds"] / run["expected"])))
        excess.append(abs(run["estimate"] / run["MB"] - 1))
    verdict("largest factor between time and its estimate", np.exp(max(slruness)), most=3)
    verdict("largest relative error of the memory estimate", max(excess), most=0.3)


def model(electrons, periods, width, ranks):
    """For one update on one rank: bytes summed and gathered, and bytes to and from neighbours."""
    cuts = min(ranks // 4, 2)  # of a train, at the ends of a rank's rows; two ranks hold a band each
    return 32 * width * electrons * (ranks > 1), 32 * periods * electrons * cuts


def traffic():
    header("ranks", "GFLOP", "collective: MB", "model", "neighbours: MB", "model")
    worst = 0.0
    for ranks in (1, 2, 4):
        run = engine("counts", ranks, mmax=352)
        sizes = [run[key] for key in ("electrons", "update_periods", "update_width")]
        pairs = list(zip((run["moved"], run["sent"]), model(*sizes, ranks)))
        row(ranks, run["flops"] / 1e9, *(value / 1e6 for pair in pairs for value in pair))
        worst = max(worst, *(abs(counted - expected) / (expected or 1) for counted, expected in pairs))
    print("electrons, periods, width:", sizes)
    verdict("largest departure from the model", worst, most=0.1)
