"""What the drivers share: their options, a store of finished runs, and their output files.

Copy this file along with a driver. Times count from the bias switch, which the paper puts at 500.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import swpa_petsc as swpa
from swpa_petsc import plots

TIME = r"time after the bias switch ($\hbar/|t_B|$)"
CURRENT = r"current ($e|t_B|/\hbar$)"
BIAS = r"bias $U$ ($|t_B|/e$)"
EXACT = {"linestyle": "--", "linewidth": 0.9}


def parser(description):
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--basis", choices=("closed", "paper"), default="closed")
    options.add_argument("--mmax", type=int, default=352, help="of the paper's basis (default: 352)")
    options.add_argument("--out", type=Path, default=Path("output/studies"), help="default: output/studies")
    return options


class Study:
    """Made from a driver's `__file__` and `__doc__`. Under mpirun the first rank writes."""

    def __init__(self, script, description):
        options = parser(description).parse_args()
        self.name, self.paper = Path(script).stem, options.basis == "paper"
        self.mmax = options.mmax
        self.basis = swpa.PaperBasis(options.mmax) if self.paper else swpa.ClosedBasis()
        self.store, self.folder = options.out / "runs", options.out / options.basis
        self.folder.mkdir(parents=True, exist_ok=True)
        self.writes = MPI.COMM_WORLD.rank == 0
        self._findings, self._smoothed = [], False

    def run(self, points):
        """Results for a dict of `simulate`'s keywords, under the same keys. Finished runs are reused."""
        whole = [{"basis": self.basis, "tol": 1e-4, **point} for point in points.values()]
        return dict(zip(points, swpa.sweep(whole, folder=self.store)))

    def at_site_120(self, rings, end):
        """The times, and for a dict of rings the current from site 120 to site 121."""
        times = np.arange(0, end + 0.1, 0.25)
        points = {
            key: {"system": ring, "times": times, "currents": [ring.bond(120)]} for key, ring in rings.items()
        }
        return times, {key: self.shown(result).currents[:, 0] for key, result in self.run(points).items()}

    def shown(self, result):
        """The paper averages its ripple away. `save` says so on the figure."""
        self._smoothed = self.paper
        return result.smoothed() if self.paper else result

    def figure(self, rows=1, columns=1, size=(6.4, 3.8), **keywords):
        self._figure = Figure(figsize=size, layout="constrained")
        return self._figure.subplots(rows, columns, **keywords)

    def table(self, columns, suffix=""):
        if self.writes:
            path, values = self.folder / f"{self.name}{suffix}.csv", np.column_stack(list(columns.values()))
            np.savetxt(path, values, "%.8g", ",", header=",".join(columns), comments="")

    def finding(self, text):
        self._findings.append(f"{text}\n")

    def save(self, figure=None, mark_basis=True):
        figure = figure or self._figure
        if not self.writes:
            return
        if self.paper and mark_basis:
            smoothed = r", averaged over $\tau$" * self._smoothed
            title = rf"the paper's basis, $m_\mathrm{{max}}$ = {self.basis.mmax}{smoothed}"
            figure.suptitle(title, fontsize="small")
        for suffix in ("png", "pdf"):
            plots.save(figure, self.folder / f"{self.name}.{suffix}", dpi=110)
        (self.folder / f"{self.name}.txt").write_text("".join(self._findings))
        print(*self._findings, f"wrote {self.folder / self.name}.png, .pdf, .txt and .csv", sep="")


def landauer(ring):
    return swpa.Stationary(ring).lead_currents()[1]
