"""The two ways to run a system in time: `simulate` in one call, and `Simulation` step by step."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..bases.basis import Basis
from ..bases.problem import Problem, output_times
from ..model.feedback import Coupling
from ..model.keywords import explaining_keywords
from ..model.mean_field import Hartree
from ..model.observables import Observable
from ..model.system import System
from ..model.units import Units
from ..results.result import Result
from .progress import Progress
from .runner import Runner

__all__ = ["Simulation", "simulate"]


@explaining_keywords
def simulate(
    system: System,
    times: ArrayLike,
    currents: Iterable[Any] = (),
    densities: Iterable[Any] = (),
    *,
    observables: Mapping[str, Observable] | None = None,
    mu: float = 0.0,
    kT: float = 0.0,
    tol: float = 1e-5,
    basis: Basis | None = None,
    mean_field: Hartree | None = None,
    feedback: Coupling | Sequence[Coupling] | None = None,
    method: str = "8vr",
    dt: float | None = None,
    groups: int | None = None,
    comm: Any = None,
    units: Units | str | None = None,
    progress: bool | None = None,
) -> Result:
    """Compute currents, densities and other observables of an open system as functions of time.

    Before t = 0 the device and its leads are coupled and in equilibrium. From t = 0 on the biases and drives
    of the system act, and all its electrons evolve under H(t). The leads are semi-infinite and keep their
    true bands, so there is no wide-band approximation. The electrons do not interact, unless through
    `mean_field` or `feedback`.

    The units are ħ = e = k_B = 1, with energies in the unit of the Hamiltonian. Times are then in ħ/energy,
    and currents, which count electrons, in energy/ħ. Currents and densities include the system's spin factor.

    Parameters
    ----------
    system : System
        The device with its leads, biases and drives.
    times : array_like of float, shape (T,)
        The increasing output times. They do not set the steps of the integrator, so one late time is as
        accurate as a dense grid.
    currents : iterable of pairs of orbitals, optional
        For each pair (a, b), the particle current from a to b is measured. An orbital is an index of the
        device, a triple ``(lead, cell, index)``, or a key of the system's `sites`, which stands for the sum
        over the orbitals of that site.
    densities : iterable of orbitals, optional
        The number of electrons on each of them is measured.
    observables : dict of str to observable, optional
        Further quantities, under names of your choice, such as ``{"drain": LeadCurrent(1)}``.
    mu, kT : float, default 0
        The chemical potential and the temperature of the initial equilibrium, both as energies. If a `Lead`
        has its own, the run starts in the steady state instead, and these fill only the other leads and the
        bound states.
    tol : float, default 1e-5
        The absolute error allowed in each density, and in each current in units of the lead hopping; from
        1e-9 to 0.1. A sum over many bonds, or the charge passed over a long time, can collect more.
    basis : ClosedBasis, WindowBasis or PaperBasis, optional
        The finite set of states in which the leads and the device are represented. `ClosedBasis` covers all
        energies and serves any problem. `WindowBasis` covers only the energies around mu that the drives can
        excite, which suits large devices under slow drives. By default one of these two is chosen by their
        estimated time and memory, and sized for `tol`. `PaperBasis` is the original one of Konôpka and
        Bokes, whose error is set by its cut-off and not by `tol`.
    mean_field : Hartree, optional
        A potential that follows the densities, self-consistently at every time.
    feedback : Feedback, RC, RLC, ClassicalSpin or a list of them, optional
        Classical variables that respond to the electrons and act back on H. Their values are returned as
        ``result.feedback``.
    method : str, default "8vr"
        The time integrator. "8vr", "7vr", "6vr", "5dp", "5bs", "5f", "4" and "3bs" are PETSc's Runge–Kutta
        schemes, whose first digit is their order, and "midpoint" is the modified midpoint rule. With "4",
        "3bs" and "midpoint" the error of the steps is not tied to `tol`, and the run warns. "magnus" takes
        stiff Filon–Magnus steps, whose length follows the drive and not the bandwidth, in any basis. A
        `WindowBasis` takes these by default, and a Runge–Kutta scheme if one other than "8vr" is named.
    dt : float, optional
        Take fixed steps of at most this length. Their error is then not tied to `tol`, and the run warns.
    groups : int, optional
        Under MPI, the number of groups of ranks that share out the electrons. It must divide the number of
        ranks. The ranks within a group share out the states of the basis. By default it is chosen for you.
    comm : MPI communicator of mpi4py or petsc4py, optional
        The ranks that take part; by default all. Each of them must make the same call, and gets the result.
    units : Units or str, optional
        What the number 1 means as an energy, such as "meV". Tables, pictures and files are then labelled in
        physical units. The arguments, and the arrays of the result, are not converted.
    progress : bool, optional
        Whether to show the progress and the time left on stderr. By default long runs show them in a
        terminal or notebook.

    Returns
    -------
    Result
        Its `currents` have the shape (T, pairs), its `densities` (T, orbitals), and each of its
        `observables` (T,).

    Raises
    ------
    InputError
        If the input cannot be used, or the run would not fit in memory.
    RunError
        If the run cannot go on. Either error, if it is met in mid-run, carries the outputs so far as its
        attribute `result`, and so does a KeyboardInterrupt.

    Warns
    -----
    ToleranceWarning
        If `tol` may be missed. The messages are also kept in ``result.warnings``.
    InputWarning
        If the input is valid but seldom meant, such as a temperature in kelvins.

    See Also
    --------
    Simulation : The same run, step by step and with checkpoints.
    Stationary, Periodic : The state at late times, without the transient.

    Examples
    --------
    A level between two chains. A bias of 0.5 is switched on in lead 0, and the current into lead 1 rises:

    >>> import swpa_petsc as swpa
    >>> leads = [swpa.Lead(0, -1, -0.5, bias=0.5), swpa.Lead(0, -1, -0.5)]
    >>> level = swpa.System([[0.0]], leads)
    >>> drain = {"drain": swpa.LeadCurrent(1)}
    >>> result = swpa.simulate(level, [0, 2, 10], densities=[0], observables=drain, tol=1e-3)
    >>> result.densities.shape
    (3, 1)
    >>> round(float(result.densities[0, 0]), 2)  # half filling, with two spins
    1.0
    >>> round(float(result.observables["drain"][-1]), 2)
    0.13
    """
    times = output_times(times)
    problem = Problem(
        system,
        currents,
        densities,
        observables=observables,
        mu=mu,
        kT=kT,
        tol=tol,
        basis=basis,
        mean_field=mean_field,
        feedback=feedback,
        method=method,
        dt=dt,
        groups=groups,
        comm=comm,
        units=units,
        end=times[-1],
        outputs=len(times),
    )
    with Progress(progress, problem.world.rank, units=problem.units) as bar:
        runner = Runner(problem, progress=bar)
        runner.advance(times, bar, last=True)
    return runner.finish()


class Simulation:
    """A run in time that can be advanced step by step, inspected, saved and resumed.

    It solves the same problem as `simulate`. Making it prepares the initial state, and `advance` then moves
    on to later times.

    Parameters
    ----------
    system : System
        The device with its leads, biases and drives.
    currents, densities, observables : optional
        What is measured at each output time, as in `simulate`.
    mu, kT, tol, basis, mean_field, feedback, method, dt, groups, comm, units, progress : optional
        As in `simulate`.
    end : float, optional
        The last time to plan for, in ħ/energy. Give it if you know it, since the `WindowBasis` that large
        devices need is built for a given time. Without it the run mostly takes the `ClosedBasis`, and plans
        its accuracy for 5000 ħ/hopping. A run may go on past its plan, but may then repeat itself from t = 0
        in a larger basis, or warn.
    resume : str or path, optional
        A file written by `save`, from whose state the run goes on, on any number of ranks. The system, the
        measured quantities and the settings that decide the numbers must be the same as then.

    Raises
    ------
    InputError
        If the input cannot be used, or differs from that of `resume`.

    Examples
    --------
    Go on until the current has passed a threshold:

    >>> import swpa_petsc as swpa
    >>> level = swpa.System([[0.0]], [swpa.Lead(0, -1, -0.5, bias=0.5), swpa.Lead(0, -1, -0.5)])
    >>> run = swpa.Simulation(level, observables={"drain": swpa.LeadCurrent(1)}, tol=1e-3, end=10)
    >>> while run.advance(run.time + 1).observables["drain"][0] < 0.1:
    ...     pass
    >>> run.time
    3.0
    >>> run.result().times.tolist()
    [1.0, 2.0, 3.0]
    """

    @explaining_keywords
    def __init__(
        self,
        system: System,
        *,
        currents: Iterable[Any] = (),
        densities: Iterable[Any] = (),
        observables: Mapping[str, Observable] | None = None,
        mu: float = 0.0,
        kT: float = 0.0,
        tol: float = 1e-5,
        basis: Basis | None = None,
        mean_field: Hartree | None = None,
        feedback: Coupling | Sequence[Coupling] | None = None,
        method: str = "8vr",
        dt: float | None = None,
        groups: int | None = None,
        comm: Any = None,
        units: Units | str | None = None,
        progress: bool | None = None,
        end: float = 0.0,
        resume: str | os.PathLike[str] | None = None,
    ) -> None:
        problem = Problem(
            system,
            currents,
            densities,
            observables=observables,
            mu=mu,
            kT=kT,
            tol=tol,
            basis=basis,
            mean_field=mean_field,
            feedback=feedback,
            method=method,
            dt=dt,
            groups=groups,
            comm=comm,
            units=units,
            end=end,
        )
        self._progress = partial(Progress, progress, problem.world.rank, units=problem.units)
        with self._progress():
            self._runner = Runner(problem, resume)

    @property
    def time(self) -> float:
        """The time that the run has reached, in ħ/energy. In a `PaperBasis` it starts below zero."""
        return self._runner.engine.time

    def advance(self, times: ArrayLike) -> Result:
        """Move on to a later time, or through several, and return what is measured there.

        Parameters
        ----------
        times : float or array_like of float, shape (T,)
            Increasing output times, later than all earlier ones and not before `time`.

        Returns
        -------
        Result
            The outputs at these T times alone. `result` gives all so far.
        """
        with self._progress() as bar:
            self._runner.advance(times, bar)
        return self._runner.result(last=np.size(times))

    def steps(self, times: ArrayLike) -> Iterator[float]:
        """Move on as `advance` does, but hand back control after every update of the electrons.

        The run moves only as the iterator is consumed. After any update one may call `result` or `save`, or
        leave the loop. Under MPI all ranks must leave it together.

        Parameters
        ----------
        times : float or array_like of float, shape (T,)
            Increasing output times, later than all earlier ones and not before `time`.

        Yields
        ------
        float
            The time that has been reached. An update may pass any number of output times, or none.
        """
        return self._runner.steps(times)

    def result(self) -> Result:
        """Return all that was measured so far.

        Returns
        -------
        Result
            The outputs at all times of all calls, with those of a resumed file.
        """
        return self._runner.result()

    def save(
        self, path: str | os.PathLike[str], *, overwrite: bool = False, result: Result | None = None
    ) -> None:
        """Write a checkpoint: one HDF5 file with the result so far and the state of the electrons.

        `load` reads the result, and ``Simulation(..., resume=path)`` goes on from the state. The file appears
        only once it is complete. Under MPI every rank must call this.

        Parameters
        ----------
        path : str or path
            The name of the file, which usually ends in ".h5".
        overwrite : bool, default False
            Whether an existing file may be replaced.
        result : Result, optional
            What to store in the place of ``self.result()``, for instance a copy with labels of your own.
        """
        self._runner.save(path, overwrite, result)
