"""The engine's side of each benchmark: workloads.py NAME KEYWORDS_AS_JSON. Prints JSON."""

import json
import resource
import sys
import warnings

import numpy as np
import scipy.sparse.csgraph  # noqa: F401  (no side of a comparison counts its imports)
import scipy.sparse.linalg  # noqa: F401
from helpers import cases, ribbons
from measure import clock
from scipy import sparse

import swpa_petsc as swpa
from swpa_petsc.bases.problem import Problem
from swpa_petsc.linalg import runtime
from swpa_petsc.run.progress import Progress
from swpa_petsc.run.runner import Runner

runtime.start(runtime.mpi().COMM_WORLD)
PETSc, MPI = runtime.petsc(), runtime.mpi()
RING = swpa.Ring(16, 7, bias=0.5)


def timed(system, times, **settings):
    """The result and its cost. `rate` is PETSc's count of operations a second, after the set-up."""
    began = clock()
    runner = Runner(Problem(system, end=times[-1], outputs=len(times), **settings))
    ready, flops = clock(), PETSc.Log.getFlops()
    with Progress(False, 0) as quiet:
        runner.advance(times, quiet, last=True)
    result = runner.result()
    ended = clock()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return result, {
        "seconds": ended - began,
        "setup": ready - began,
        "rate": (PETSc.Log.getFlops() - flops) / (ended - ready),
        "MB": max(MPI.COMM_WORLD.allgather(peak // 10**6)),
        "estimate": int(runner.estimate.memory / 1e6),
        "expected": runner.estimate.seconds,
        "modes": result.info["modes"],
        "basis": result.info["basis"],
    }


def reference(name, end, tol, window=False):
    case = cases.read(name)
    times = [t for t in case["times"] if t <= end]
    settings = {"mu": case["mu"], "tol": tol, "basis": swpa.WindowBasis() if window else None}
    result, cost = timed(cases.system_of(case), times, currents=case["currents"], **settings)
    return {**cost, "error": np.abs(result.currents - case["expected"]["currents"][: len(times)]).max()}


def large_reference(name, tol):
    case, system = ribbons.read(name)
    wanted = {key: case[key] for key in ("currents", "densities", "mu")}
    result, cost = timed(system, case["times"], **wanted, tol=tol)
    errors = [np.abs(getattr(result, key) - values).max() for key, values in case["expected"].items()]
    return {**cost, "error": max(errors)}


def large_matrices(name, path):
    """For a peer that cannot import this package."""
    system = ribbons.read(name)[1]
    matrices = {"device": system.device}
    for k, lead in enumerate(system.leads):
        matrices |= {f"{part}{k}": getattr(lead, part) for part in ("cell", "hop", "contact")}
    parts = {
        name: zip(("rows", "columns", "values"), sparse.find(matrix)) for name, matrix in matrices.items()
    }
    np.savez(path, **{f"{name}_{part}": array for name, arrays in parts.items() for part, array in arrays})
    return {"seconds": 0}


def late_outputs(time):
    result, cost = timed(RING, time + np.arange(400) / 4, currents=[RING.bond(120)])
    return {**cost, "from_landauer": np.abs(result.currents - swpa.Stationary(RING).lead_currents()[1]).max()}


def walled_strip(height):
    """A constriction that is cut out of a strip by walls of this height, and a third of it."""
    potential = np.zeros((12, 4))
    potential[4:8, 0], potential[4:8, 3] = height, height / 3
    model = ribbons.ribbon(-np.eye(4, k=1) - np.eye(4, k=-1), -np.eye(4), potential)
    system = ribbons.biased(model, swpa.Ramp(0.3, 10))
    return timed(system, np.arange(31.0), observables={"out": swpa.LeadCurrent(1)}, basis=swpa.ClosedBasis())[
        1
    ]


def maps(length):
    """Every bond and site of a strip."""
    system = ribbons.biased(ribbons.hall_bar(4, length, 0, 0.3, 0), swpa.Ramp(0.3, 5))
    wanted = {"currents": system.bonds(), "densities": range(system.size), "basis": swpa.ClosedBasis()}
    return timed(system, np.arange(41.0), **wanted, mu=-1.7, tol=1e-4)[1]


def whole_reference(name, tol):
    result, error = cases.run(name, tol=tol)
    return {"seconds": result.info["seconds"], "modes": result.info["modes"], "error": error}


def bias_step(end, tol=1e-5, step=0.25, exact=None, save=None):
    result, cost = timed(RING, np.arange(0, end + step / 2, step), currents=[RING.bond(120)], tol=tol)
    current = result.currents[:, 0]
    if save:
        np.save(save, current)
    # Two bound states beat for ever, but not this far out; the rest dies as a power of time.
    late = np.abs(current[result.times >= 0.8 * end] - swpa.Stationary(RING).lead_currents()[1]).max()
    return {**cost, "from_landauer": late, "error": np.abs(current - np.load(exact)).max() if exact else None}


def harmonic_gate(end):
    ring = swpa.Ring(80, 71, bias=0.5, gate=swpa.Sine(0.25, 0.12, start=50))
    return timed(ring, np.arange(0, end + 0.1, 0.25), currents=[ring.bond(120)])[1]


def paper(mmax, drop=None, save=None, **settings):
    """The paper's run: 500 of equilibration, then 500 under bias."""
    basis = swpa.PaperBasis(mmax, drop=drop)
    if "dt" in settings:  # the caller measures the error of fixed steps
        warnings.simplefilter("ignore", swpa.ToleranceWarning)
    result, cost = timed(RING, np.arange(0, 500.1, 0.25), currents=[RING.bond(120)], basis=basis, **settings)
    if save:
        np.save(save, result.currents[:, 0])
    return {**cost, "active": result.info["active"]}


def strip(width, length, mixing=0.0):
    """A pulse through a barrier in a square lattice. `mixing` keeps the leads from splitting into chains."""
    across = -sparse.eye(width, k=1) - sparse.eye(width, k=-1)
    hop = -sparse.diags(1 + mixing * np.linspace(-1, 0, width))
    along = sparse.kron(sparse.eye(length, k=-1), hop)
    barrier = np.repeat(0.5 * np.exp(-(np.linspace(-4, 4, length) ** 2)), width)
    device = sparse.kron(sparse.eye(length), across) + along + along.T + sparse.diags(barrier)
    leads = [
        swpa.Lead(across, hop, hop @ sparse.eye(width, width * length, k=first), bias)
        for first, bias in ((0, swpa.Gaussian(0.3, centre=10, width=2.5)), (width * (length - 1), None))
    ]
    observables = {"out": swpa.LeadCurrent(1)}
    settings = {"observables": observables, "mu": -1.7, "tol": 1e-4, "basis": swpa.ClosedBasis()}
    return timed(swpa.System(device, leads), np.arange(51.0), **settings)[1]


class Counting(MPI.Intracomm):
    """Counts the bytes of the sums and gathers, which PETSc's log does not see."""

    moved = 0

    def Allreduce(self, send, receive):
        self.moved += receive.nbytes
        super().Allreduce(send, receive)

    def Allgatherv(self, send, receive):
        self.moved += receive[0].nbytes
        super().Allgatherv(send, receive)


def counts(mmax):
    """For one update at constant bias, what -log_view shows under SWPALeap, on the busiest rank."""
    PETSc.Log.begin()
    world, event = Counting(MPI.COMM_WORLD), PETSc.Log.Event("SWPALeap")
    basis = swpa.PaperBasis(mmax, equilibration=0, removal=0)
    runner = Runner(Problem(RING, [RING.bond(120)], basis=basis, groups=1))
    updates, tallies = runner.steps([500.0]), []
    for _ in range(2):
        electrons = int(runner.engine.electrons.count)
        next(updates)
        runner.engine.modes.ranks.rows = world
        logged = event.getPerfInfo()
        tallies.append(np.array([logged["flops"], logged["messageLength"], world.moved]))
    flops, sent, moved = np.max(world.allgather(tallies[1] - tallies[0]), axis=0)
    info = runner.result().info
    sizes = {key: info[key] for key in ("modes", "update_periods", "update_width")}
    return {"seconds": 0, "flops": flops, "sent": sent, "moved": moved, "electrons": electrons, **sizes}


def matrix_product(size=2048):
    """The limit: complex products by the BLAS under PETSc."""
    values = np.random.default_rng(0).random((size, size))
    left = PETSc.Mat().createDense((size, size), array=values.astype(PETSc.ScalarType), comm=PETSc.COMM_SELF)
    left.assemble()
    product, seconds = left.matMult(left), []
    for _ in range(4):
        began = clock()
        left.matMult(left, product)
        seconds.append(clock() - began)
    operations = 8 if np.dtype(PETSc.ScalarType).kind == "c" else 2
    return {"seconds": min(seconds), "rate": operations * size**3 / min(seconds)}


if __name__ == "__main__":
    facts = globals()[sys.argv[1]](**json.loads(sys.argv[2]))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(facts))
