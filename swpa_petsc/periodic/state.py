"""`Periodic`: the state that a periodically driven system settles into.

Lead currents and their noise are integrated directly. Every other observable is read from the harmonics of
the density matrix, which are turned back from the frame of `frame.py` at each time.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, ToleranceWarning, real_number, warn, whole_number
from ..leads.wires import split_leads
from ..linalg.ranks import communicator, together
from ..linalg.threads import blas_threads
from ..model.keywords import explaining_keywords
from ..model.meter import Meter, cells_observed
from ..model.observables import Observable, named_observables
from ..model.region import Region
from ..model.system import System, require_system
from ..model.waveforms import real_array
from ..numerics.arrays import Array
from ..numerics.memory import require_memory
from ..stationary.sea import rounded_up
from ..stationary.steady_state import SteadyState, biased_occupations, checked_fermi, steady_meter
from .cycle import phase_factors
from .frame import Frame
from .late import LateDrives
from .readings import MeanCurrents, Noise
from .solver import FloquetSolver
from .zone import ZoneIntegral

__all__ = ["Periodic"]

_TIGHTEST, _LOOSEST = 1e-9, 0.1  # the range of tol
_ENTRIES = 2**22  # of a temporary array: 64 MB
_MOST_COUNT = 10**6  # harmonics that may be asked for; a ladder has far fewer
_DEFAULT_TIMES = 65  # of `over_period`: 64 steps, and both ends
_CARRIES = 1e-7  # in energy units: a bound state's current that is more than rounding
_TEST_TIMES = np.array([0.1, 0.37])  # any fractions of a period, at which an observable is checked to repeat
_RANDOM_STATES = 8  # density matrices from which the natural size of an observable is estimated


class _DensityHarmonics(NamedTuple):
    """The harmonics `rho` (orders, pairs) of ρ in the `frame`, with negative orders at the end."""

    frame: Frame
    pairs: tuple[Array, Array]  # of the region's orbitals
    rho: Array
    whole: bool  # whether all harmonics are good to tol, and not only the means that they give

    def serves(self, frame: Frame, pairs: tuple[Array, Array], whole: bool) -> bool:
        """Return whether these harmonics answer a new request."""
        return self.frame is frame and (self.whole or not whole) and np.array_equal(self.pairs, pairs)

    def read(self, meter: Meter, times: Array) -> Array:
        """Return the meter's observables (times, observables)."""
        frame, values = self.frame, []
        orders = np.fft.fftfreq(len(self.rho), 1 / len(self.rho))
        for part in np.array_split(times, 1 + len(times) * max(self.rho.shape) // _ENTRIES):
            rho = np.exp(-1j * frame.omega * np.outer(part, orders)) @ self.rho
            values.append(meter.read(frame.turned_back(rho, self.pairs, part), frame.coefficients(part)))
        return np.concatenate(values)


class Periodic(SteadyState):
    """What remains of a run long after its periodic drives and biases were switched on.

    A state that relaxes, however slowly, is filled as the leads fill it in the end. One that never does
    keeps, in a run, a memory of the switch-on; here it has the mean of the Fermi function over its
    sidebands. Times are those of a run, up to whole periods. Energies are in the unit of H, and ħ = 1.

    Parameters
    ----------
    system : System
        The device with at least one lead. Its waveforms must become periodic or constant.
    mu, kT : float, default 0
        The chemical potential and the temperature of the bound states, and of every lead without its own.
    tol : float, default 1e-6
        The bound on the errors, as in `simulate`; from 1e-9 to 0.1.
    period : float, optional
        The period of the waveforms that are plain functions. Built-in waveforms know their own.
    comm : MPI communicator, optional
        The ranks that share the energies; by default all.

    Attributes
    ----------
    system : System
        The system that was given.
    period : float
        The shortest common period of the waveforms and the Josephson oscillations; inf if nothing varies.
    omega : float
        2π over the period.

    Examples
    --------
    >>> from swpa_petsc import Lead, Sine
    >>> level = System([[0.3]], [Lead(0, -1, -0.4, bias=Sine(0.2, omega=0.25)), Lead(0, -1, -0.4)])
    >>> round(float(Periodic(level).lead_currents()[1]), 5)
    0.00494
    """

    @explaining_keywords
    def __init__(
        self,
        system: System,
        *,
        mu: float = 0.0,
        kT: float = 0.0,
        tol: float = 1e-6,
        period: float | None = None,
        comm: Any = None,
    ) -> None:
        self.system = require_system(system)
        self._fermi = checked_fermi(system, mu, kT)
        self._ports = split_leads(system)
        self._tol = real_number(tol, "tol", least=_TIGHTEST, most=_LOOSEST)
        self._given_period = None if period is None else real_number(period, "period", positive=True)
        if not system.leads:
            raise InputError("A system without leads never forgets its start, so it has no periodic state.")
        self._world = communicator(comm)
        with together(self._world):
            self._late = LateDrives(system, self._given_period)
        self._frame = self._frame_with([1] * len(system.leads))
        self.period = self._frame.period
        self.omega = self._frame.omega
        self._solver: FloquetSolver | None = None
        self._density: _DensityHarmonics | None = None

    def __repr__(self) -> str:
        return f"<Periodic: period {self.period:g}>"

    @property
    def info(self) -> dict[str, int]:
        """What the state has cost so far; empty until something is asked for.

        Returns
        -------
        dict of str to int
            The numbers of "sidebands", of real "energies" solved, and of narrow "resonances" found.
        """
        if self._solver is None:
            return {}
        zone = self._solver.zone
        return {"sidebands": zone.ladder.count, "energies": zone.solved, "resonances": len(zone.poles)}

    def _frame_with(self, cells: list[int]) -> Frame:
        """Return the frame of a region that holds so many cells of each lead."""
        with together(self._world):
            frame = Frame(Region(self.system, cells), self._late, self._given_period, self._tol)
        return frame

    def _present_solver(self) -> FloquetSolver:
        """Return the solver of the present frame, which is made on first use."""
        if self._solver is None or self._solver.frame is not self._frame:
            occupations = biased_occupations(self.system, self._fermi, self._frame.shifts)
            self._solver = FloquetSolver(self._frame, self._ports, occupations, self._tol, self._world)
        return self._solver

    @blas_threads(1)
    def lead_currents(self) -> Array:
        """Return the mean over a period of the current into each lead.

        Returns
        -------
        ndarray, shape (leads,)
            Particles per unit of time, spin included.
        """
        solver, charged = self._present_solver(), self.system.charge is not None
        currents, integral = solver.integrate(MeanCurrents)
        values = integral.values
        if solver.zone.ladder.count > 1 or charged:  # at rest only a condensate lets the sea carry a current
            values = values + currents.of_sea(solver.sea(), self._world)
        influences = [currents.largest_carried(states.psi) for states in integral.bound]
        self._report(solver, integral, solver.sea().error if charged else 0.0, influences)
        return values

    @blas_threads(1)
    def noise(self) -> Array:
        """Return the noise of the lead currents at zero frequency, averaged over a period.

        Returns
        -------
        ndarray, shape (leads, leads)
            S[k, l], the mean rate at which the covariance of the charges passed into leads k and l grows.
            The one-sided spectral density is 2S.
        """
        solver = self._present_solver()
        noise, integral = solver.integrate(Noise)
        self._report(solver, integral, 0.0, [])
        for fillings, psi in integral.bound:
            if ((fillings * (1 - fillings) > self._tol) & (noise.largest_carried(psi) > _CARRIES)).any():
                self._warn(
                    "A nearly bound state carries a current on and off, and its slow noise is left out."
                )
        return integral.values.reshape(len(self.system.leads), -1)

    def over_period(
        self, observables: Mapping[str, Observable], times: ArrayLike | None = None
    ) -> dict[str, Array]:
        """Return named observables as functions of time.

        Parameters
        ----------
        observables : mapping of str to Observable
            What to read. Those that accumulate, like `ChargePassed`, are refused.
        times : array_like, shape (times,), optional
            By default 65 evenly spaced times from 0 to `period`.

        Returns
        -------
        dict of str to ndarray, shape (times,)
            The values of each observable under its name.
        """
        span = self.period if self.omega else 0.0
        times = np.linspace(0, span, _DEFAULT_TIMES) if times is None else real_array(times, "The times")
        meter, density = self._solve(named_observables(observables), whole=True)
        return dict(zip(observables, density.read(meter, times).T))

    def harmonics(self, observables: Mapping[str, Observable], count: int = 8) -> dict[str, Array]:
        """Return the Fourier coefficients of named observables.

        Parameters
        ----------
        observables : mapping of str to Observable
            What to read. Those that accumulate, like `ChargePassed`, are refused.
        count : int, default 8
            The order of the last coefficient.

        Returns
        -------
        dict of str to complex ndarray, shape (count + 1,)
            c_0 … c_count of each observable, which is c_0 + 2 Re Σ c_n exp(−i n omega t).
        """
        listed, count = named_observables(observables), whole_number(count, "count", most=_MOST_COUNT)
        needed = np.dtype(complex).itemsize * count * len(listed)
        require_memory(needed, f"count={count} for {len(listed)} observables")
        return dict(zip(observables, self._harmonics(listed, count).T))

    def _means(self, observables: Sequence[Observable]) -> Array:
        return self._harmonics(observables, 0)[0].real

    def _harmonics(self, observables: Sequence[Observable], count: int) -> Array:
        """Return c_0 … c_count (count + 1, observables), by a quadrature over the period."""
        meter, density = self._solve(observables, whole=count > 0)
        series, frame = np.zeros((count + 1, len(observables)), complex), density.frame
        if not self.omega:
            series[0] = density.read(meter, np.zeros(1))
            return series
        # An observable is ρ times a waveform and the phase of a bias, so it has no harmonics beyond this.
        top = (
            len(density.rho) // 2 + 2 * frame.highest_order + int(2 * np.abs(frame.shifts).max() / self.omega)
        )
        times, weights = frame.rule(top + min(count, top))
        values = density.read(meter, times) * weights[:, None]
        for orders, factors in phase_factors(self.omega * times, 0, min(count, top)):
            series[orders] = factors @ values
        return series

    def _solve(self, observables: Sequence[Observable], whole: bool) -> tuple[Meter, _DensityHarmonics]:
        """Return the observables' meter and the ρ that it needs: for the `whole` period, or for means."""
        cells = np.maximum(cells_observed(self.system, observables), self._frame.region.cells).tolist()
        if cells != self._frame.region.cells:
            self._frame = self._frame_with(cells)
        frame = self._frame
        refusal = "What accumulates has no periodic value; use lead_currents() or noise() for its rate."
        meter, pairs = steady_meter(frame.region, observables, refusal, refusal)
        if self._density is None or not self._density.serves(frame, pairs, whole):
            with blas_threads(1):
                solver = self._present_solver()
                rho, reading, integral = solver.density_matrix(pairs, whole)
            watched = np.searchsorted(reading.sites, meter.sites)
            influences = [(np.abs(x.psi[:, watched]) ** 2).sum(axis=(0, 1)) for x in integral.bound]
            self._report(solver, integral, solver.sea().error + integral.filling_error, influences)
            self._density = _DensityHarmonics(frame, pairs, rho, whole)
        self._require_periodic(meter, self._density)
        if whole and (error := self.system.spin * frame.omitted) > self._tol:
            self._warn(
                f"A waveform is rough, and the harmonics that are left out add up to {rounded_up(error)}."
            )
        return meter, self._density

    def _require_periodic(self, meter: Meter, density: _DensityHarmonics) -> None:
        """Refuse an observable that pairs particles with holes whose phases run with a bias."""
        voltage = np.abs(self._late.voltages).max()
        if self.system.charge is None or not voltage:
            return
        step = self.period if self.omega else 1 / voltage
        change = density.read(meter, step * (_TEST_TIMES + 1)) - density.read(meter, step * _TEST_TIMES)
        # The natural size of an observable is what it would be if every entry of ρ were of the size 1.
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random((_RANDOM_STATES, len(density.pairs[0]))))
        sizes = meter.read(phases, density.frame.coefficients(np.zeros(_RANDOM_STATES))) - meter.offsets
        if (np.abs(change) > self._tol * np.abs(sizes).max(axis=0)).any():
            raise InputError(
                "An observable turns with the phase of a biased lead, and so is not periodic; "
                "count the biases from that of a superconductor."
            )

    def _report(
        self, solver: FloquetSolver, integral: ZoneIntegral, filling_error: float, influences: list[Array]
    ) -> None:
        """Warn if tol may be missed. `influences` are what each bound state would add if it were full."""
        errors = {
            "A feature is as sharp as rounding": integral.error,
            "States lie within rounding of mu, of a flat band or of each other": filling_error,
            "A waveform is rough": solver.truncation.rough_error,
            "A narrow level lies beyond the last sideband": solver.truncation.far_error,
        }
        if (error := self.system.spin * sum(errors.values())) > self._tol:
            cause = max(errors, key=lambda cause: errors[cause])
            self._warn(f"{cause}, which leaves an error of up to {rounded_up(error)}.")
        uncertain = (x.fillings * (1 - x.fillings) * effect for x, effect in zip(integral.bound, influences))
        if solver.zone.ladder.count > 1 and any((effect > self._tol).any() for effect in uncertain):
            self._warn(
                "A bound state has sidebands on both sides of mu; its filling depends on the switch-on."
            )

    def _warn(self, message: str) -> None:
        """Warn that tol may be missed, for the reason in `message`."""
        warn(f"tol = {self._tol:g} may be missed. {message}", ToleranceWarning)
