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
            own = runs[workload, end] = engine(workload, repeats=2, end=end)
            row(workload, end, own["seconds"], own["process"], own["MB"])
    for workload in ("bias_step", "harmonic_gate"):
        short, long = runs[workload, 500], runs[workload, 5000]
        verdict(f"{workload}, time for 10 times the horizon", long["seconds"] / short["seconds"], most=11)
        verdict(f"{workload}, memory for 10 times the horizon", long["MB"] / short["MB"], most=1.1)
    verdict(
        "distance from Landauer after t = 4000, in tol",
        runs["bias_step", 5000]["from_landauer"] / 1e-5,
        most=1,
    )


def basis_size():
    header("mmax", "ranks", "modes", "s", "set-up: s", "GFLOP/s a rank", "MB a rank", "estimate: MB")
    runs = {}
    for mmax, ranks in ((44, 1), (88, 1), (176, 1), (352, 1), (352, 2), (1200, 1), (1200, 2)):
        own = runs[mmax, ranks] = engine("paper", ranks, mmax=mmax)
        row(
            mmax,
            ranks,
            own["modes"],
            own["seconds"],
            own["setup"],
            own["rate"] / 1e9,
            own["MB"],
            own["estimate"],
        )
    small, one, two = runs[352, 1], runs[1200, 1], runs[1200, 2]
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
            own = engine("paper", mmax=88, drop=level, tol=1e-7, save=path)
            finest = np.load(path) if finest is None else finest
            row(level, own["active"], own["seconds"], np.abs(np.load(path) - finest).max())


def device_size():
    header("width", "length", "leads", "modes", "s", "set-up: s", "MB", "estimate: MB")
    sizes = [
        (4, 25, 0),
        (4, 80, 0),
        (4, 250, 0),
        (2, 25, 0),
        (8, 25, 0),
        (16, 25, 0),
        (2, 25, 0.2),
        (4, 25, 0.2),
    ]
    for width, length, mixing in sizes:
        own = engine("strip", width=width, length=length, mixing=mixing)
        leads = "mixed" if mixing else "chains"
        row(width, length, leads, own["modes"], own["seconds"], own["setup"], own["MB"], own["estimate"])


def model(modes, electrons, periods, width, ranks):
    """For one update on one rank: operations, bytes summed and gathered, bytes to and from neighbours."""
    cuts = min(ranks // 4, 2)  # of a train, at the ends of a rank's rows; two ranks hold a band each
    flops = 16 * modes * width * electrons / ranks
    return flops, 32 * width * electrons * (ranks > 1), 32 * periods * electrons * cuts


def traffic():
    header("ranks", "GFLOP", "model", "collective: MB", "model", "neighbours: MB", "model")
    worst = 0.0
    for ranks in (1, 2, 4):
        own = engine("counts", ranks, mmax=352)
        sizes = [own[key] for key in ("modes", "electrons", "update_periods", "update_width")]
        counted, expected = (own["flops"], own["moved"], own["sent"]), model(*sizes, ranks)
        row(
            ranks,
            *(float(x / unit) for pair, unit in zip(zip(counted, expected), (1e9, 1e6, 1e6)) for x in pair),
        )
        worst = max(worst, *(abs(a - b) / (b or 1) for a, b in zip(counted, expected)))
    print("modes, electrons, periods, width:", sizes)
    verdict("largest departure from the model", worst, most=0.1)
