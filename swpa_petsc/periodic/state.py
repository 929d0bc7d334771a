"""The state that a periodically driven system settles into."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, ToleranceWarning, real_number, warn, whole_number
from ..leads.fermi import Fermi
from ..leads.wires import split_leads
from ..linalg.ranks import communicator, together
from ..linalg.threads import blas_threads
from ..model.keywords import explaining_keywords
from ..model.meter import Meter, cells_observed
from ..model.observables import Current, Density, Observable, named_observables
from ..model.region import Region
from ..model.system import System, as_list, require_system
from ..model.waveforms import real_array
from ..numerics.arrays import Array
from ..numerics.memory import require_memory
from ..stationary.sea import rounded_up
from .cycle import waves
from .frame import Frame
from .late import LateDrives
from .readings import MeanCurrents, Noise
from .solver import Solver
from .zone import Integral

__all__ = ["Periodic"]

_ENTRIES = 2**22  # of a temporary array
_MOST_COUNT = 10**6  # harmonics that may be asked for; a ladder has far fewer
_CARRIES = 1e-7  # in energy units: a bound state's current that is more than rounding


class _Cycle(NamedTuple):
    """The harmonics (orders, pairs) of ρ′ on the region's `pairs`, with negative orders at the end."""

    frame: Frame
    pairs: tuple[Array, Array]
    rho: Array
    whole: bool  # whether all harmonics are good to tol, and not only the means that they give


class Periodic:
    """What remains of a run long after its periodic drives and biases were switched on.

    `period` is the shortest common one of the waveforms and of the Josephson oscillations, or infinite if
    nothing varies; `omega` is 2π over it. A function needs `period=`. Times are those of a run, up to whole
    periods. `tol` bounds the errors as in `simulate`. The ranks of `comm` share the energies.

    A state that relaxes, however slowly, is filled as the leads fill it in the end. One that never does
    keeps, in a run, a memory of the switch-on; here it has the mean of the Fermi function over its sidebands.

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
        self._fermi = Fermi(real_number(mu, "mu"), real_number(kT, "kT", least=0))
        system.check_mu(self._fermi.mu)
        self._tol = real_number(tol, "tol", least=1e-9, most=0.1)
        self._given_period = None if period is None else real_number(period, "period", positive=True)
        if not system.leads:
            raise InputError("A system without leads never forgets its start, so it has no periodic state.")
        self._world = communicator(comm)
        with together(self._world):
            self._late = LateDrives(system, self._given_period)
        self._frame = self._frame_with([1] * len(system.leads))
        self.period, self.omega = self._frame.period, self._frame.omega
        self._ports = split_leads(system)
        self._solver: Solver | None = None
        self._cycle: _Cycle | None = None

    def __repr__(self) -> str:
        return f"<Periodic: period {self.period:g}>"

    @property
    def info(self) -> dict[str, int]:
        """The numbers of sidebands, of real energies solved so far, and of narrow resonances found."""
        if self._solver is None:
            return {}
        zone = self._solver.zone
        return {"sidebands": zone.ladder.count, "energies": zone.solved, "resonances": len(zone.poles)}

    def _frame_with(self, cells: list[int]) -> Frame:
        with together(self._world):
            frame = Frame(Region(self.system, cells), self._late, self._given_period, self._tol)
        return frame

    def _solver_for(self, frame: Frame) -> Solver:
        if self._solver is None or self._solver.frame is not frame:
            self._solver = Solver(frame, self._ports, self._fermi, self._tol, self._world)
        return self._solver

    def lead_currents(self) -> Array:
        """The mean over a period of the current into each lead."""
        with blas_threads(1):
            solver = self._solver_for(self._frame)
            currents, integral = solver.integrate(MeanCurrents)
            values, doubt = integral.values, 0.0
            # At rest only a condensate lets the filled sea carry a current.
            if solver.zone.ladder.count > 1 or self.system.charge is not None:
                values = values + currents.of_sea(solver.sea(), self._world)
                doubt = solver.sea().doubt * (self.system.charge is not None)
        influences = [
            np.abs(currents.carried(states.psi)).max(axis=0) / currents.unit for states in integral.bound
        ]
        self._report(solver, integral, doubt, influences)
        return values

    def noise(self) -> Array:
        """S[k, l], the mean rate at which the covariance of the charges passed into leads k and l grows.

        The one-sided spectral density at zero frequency is 2S.
        """
        with blas_threads(1):
            solver = self._solver_for(self._frame)
            noise, integral = solver.integrate(Noise)
        self._report(solver, integral, 0.0, [])
        for psi, fillings in integral.bound:
            carried = np.abs(noise.carried(psi)).max(axis=0) / noise.unit
            if ((fillings * (1 - fillings) > self._tol) & (carried > _CARRIES)).any():
                self._warn(
                    "A nearly bound state carries a current on and off, and its slow noise is left out."
                )
        return integral.values.reshape(len(self.system.leads), -1)

    def currents(self, pairs: Iterable[Any]) -> Array:
        """The mean current from a to b for each pair."""
        return self._harmonics([Current([pair]) for pair in as_list(pairs, "pairs")], 0)[0].real

    def densities(self, orbitals: Iterable[Any]) -> Array:
        """The mean density on each orbital."""
        return self._harmonics([Density([name]) for name in as_list(orbitals, "orbitals")], 0)[0].real

    def measure(self, observables: Mapping[str, Observable]) -> dict[str, float]:
        """The means of named observables."""
        means = self._harmonics(named_observables(observables), 0)[0].real
        return dict(zip(observables, means.tolist()))

    def over_period(
        self, observables: Mapping[str, Observable], times: ArrayLike | None = None
    ) -> dict[str, Array]:
        """Named observables at `times`; by default at 65 even steps from 0 to `period`."""
        span = self.period if self.omega else 0.0
        times = np.linspace(0, span, 65) if times is None else real_array(times, "The times")
        meter, cycle = self._solve(named_observables(observables), whole=True)
        return dict(zip(observables, self._values(meter, cycle, times).T))

    def harmonics(self, observables: Mapping[str, Observable], count: int = 8) -> dict[str, Array]:
        """c_0 … c_count of each named observable, which is c_0 + 2 Re Σ c_n exp(−i n omega t)."""
        listed, count = named_observables(observables), whole_number(count, "count", most=_MOST_COUNT)
        require_memory(16.0 * count * len(listed), f"count={count} for {len(listed)} observables")
        return dict(zip(observables, self._harmonics(listed, count).T))

    def _harmonics(self, observables: Sequence[Observable], count: int) -> Array:
        meter, cycle = self._solve(observables, whole=count > 0)
        series, frame = np.zeros((count + 1, len(observables)), complex), cycle.frame
        if not self.omega:
            series[0] = self._values(meter, cycle, np.zeros(1))
            return series
        # An observable is ρ′ times a waveform and the phase of a bias, so it has no later harmonics.
        top = len(cycle.rho) // 2 + 2 * frame.highest_order + int(2 * np.abs(frame.shifts).max() / self.omega)
        times, weights = frame.rule(top + min(count, top))
        values = self._values(meter, cycle, times) * weights[:, None]
        for place, rows in waves(self.omega * times, 0, min(count, top)):
            series[place] = rows @ values
        return series

    def _solve(self, observables: Sequence[Observable], whole: bool) -> tuple[Meter, _Cycle]:
        """With `whole`, every harmonic of the observables is wanted, and not only their means."""
        cells = np.maximum(cells_observed(self.system, observables), self._frame.region.cells).tolist()
        if cells != self._frame.region.cells:
            self._frame = self._frame_with(cells)
        frame, cycle = self._frame, self._cycle
        meter = Meter(frame.region, observables)
        if meter.cumulative.any() or any(getattr(x, "all_energies", False) for x in observables):
            raise InputError(
                "What accumulates has no periodic value; use lead_currents() or noise() for its rate."
            )
        pairs = meter.sites[meter.pairs[0]], meter.sites[meter.pairs[1]]
        if not (
            cycle and cycle.frame is frame and cycle.whole >= whole and np.array_equal(cycle.pairs, pairs)
        ):
            with blas_threads(1):
                solver = self._solver_for(frame)
                rho, reading, integral = solver.density_matrix(pairs, whole)
            watched = np.searchsorted(reading.sites, meter.sites)
            influences = [(np.abs(x.psi[:, watched]) ** 2).sum(axis=(0, 1)) for x in integral.bound]
            self._report(solver, integral, solver.sea().doubt + integral.filling_doubt, influences)
            self._cycle = cycle = _Cycle(frame, pairs, rho, whole)
        self._require_periodic(meter, cycle)
        if whole and (error := self.system.spin * frame.omitted) > self._tol:
            self._warn(
                f"A waveform is rough, and the harmonics that are left out add up to {rounded_up(error)}."
            )
        return meter, cycle

    def _require_periodic(self, meter: Meter, cycle: _Cycle) -> None:
        voltage = np.abs(self._late.voltages).max()
        if self.system.charge is not None and voltage:
            step = self.period if self.omega else 1 / voltage
            times = step * np.array([0.1, 1.1, 0.37, 1.37])
            change = np.abs(np.diff(self._values(meter, cycle, times), axis=0)[::2])
            if (change > self._tol * self._natural_sizes(meter, cycle)).any():
                raise InputError(
                    "An observable turns with the phase of a biased lead, and so is not periodic; "
                    "count the biases from that of a superconductor."
                )

    def _natural_sizes(self, meter: Meter, cycle: _Cycle) -> Array:
        """What each observable would be, in its own unit, if every entry of ρ were of the size 1."""
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random((8, len(cycle.pairs[0]))))
        return np.abs(meter.read(phases, cycle.frame.coefficients(np.zeros(8))) - meter.offsets).max(axis=0)

    def _values(self, meter: Meter, cycle: _Cycle, times: Array) -> Array:
        """Shape (times, observables)."""
        frame, pairs, series, _ = cycle
        orders, parts = np.fft.fftfreq(len(series), 1 / len(series)), []
        for part in np.array_split(times, 1 + len(times) * max(series.shape) // _ENTRIES):
            rho = np.exp(-1j * self.omega * np.outer(part, orders)) @ series
            parts.append(meter.read(frame.turned_back(rho, pairs, part), frame.coefficients(part)))
        return np.concatenate(parts)

    def _report(
        self, solver: Solver, integral: Integral, filling_doubt: float, influences: list[Array]
    ) -> None:
        """`influences` are the effects on the result of each bound state, if it were full."""
        doubts = {
            "A feature is as sharp as rounding": integral.doubt,
            "States lie within rounding of mu, of a flat band or of each other": filling_doubt,
            "A waveform is rough": solver.reach.rough_doubt,
            "A narrow level lies beyond the last sideband": solver.reach.far_doubt,
        }
        if (doubt := self.system.spin * sum(doubts.values())) > self._tol:
            cause = max(doubts, key=lambda cause: doubts[cause])
            self._warn(f"{cause}, which leaves an error of up to {rounded_up(doubt)}.")
        for (_, fillings), influence in zip(integral.bound, influences):
            if solver.zone.ladder.count > 1 and (fillings * (1 - fillings) * influence > self._tol).any():
                self._warn(
                    "A bound state has sidebands on both sides of mu; its filling depends on the switch-on."
                )
                return

    def _warn(self, message: str) -> None:
        warn(f"tol = {self._tol:g} may be missed. {message}", ToleranceWarning)
