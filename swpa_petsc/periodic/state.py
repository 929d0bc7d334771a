"""The state that a periodically driven system settles into."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, ToleranceWarning, real_number, whole_number
from ..leads.fermi import Fermi
from ..leads.wires import split_leads
from ..linalg.ranks import communicator, together
from ..linalg.threads import blas_threads
from ..model.keywords import explaining_keywords
from ..model.meter import Meter, cells_observed
from ..model.observables import Current, Density, Observable
from ..model.region import Region
from ..model.system import System, as_list, require_system
from ..model.waveforms import real_array
from ..numerics.arrays import Array
from .frame import Frame
from .late import LateDrives
from .readings import DensityMatrix, MeanCurrents, Noise, filled_sea
from .solver import Integral, Solver

__all__ = ["Periodic"]

_ENTRIES = 2**22  # of a temporary array


class _Cycle(NamedTuple):
    """The harmonics (orders, pairs) of ρ′ on the region's `pairs`, with negative orders at the end."""

    frame: Frame
    pairs: tuple[Array, Array]
    rho: Array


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
            currents, integral = self._solver_for(self._frame).integrate(MeanCurrents)
            values = integral.values + currents.of_sea(self._fermi, self._tol, self._world)
        self._report(
            integral, [np.abs(currents.carried(states.psi)).max(axis=0) for states in integral.trapped]
        )
        return values

    def noise(self) -> Array:
        """S[k, l], the mean rate at which the covariance of the charges passed into leads k and l grows.

        The one-sided spectral density at zero frequency is 2S.
        """
        with blas_threads(1):
            noise, integral = self._solver_for(self._frame).integrate(Noise)
        self._report(integral, [])
        for psi, widths, fillings in integral.trapped:
            carried = np.abs(noise.carried(psi)).max(axis=0)
            switching = (fillings * (1 - fillings) > self._tol) & (carried > 1e-7)
            if (switching & (carried**2 * fillings * (1 - fillings) > self._tol * widths * noise.unit)).any():
                self._warn(
                    "A nearly bound state carries a current on and off, and its slow noise is left out."
                )
        count = len(self.system.leads)
        return (integral.values + np.zeros(count**2)).reshape(count, count)

    def currents(self, pairs: Iterable[Any]) -> Array:
        """The mean current from a to b for each pair."""
        return self._harmonics([Current([pair]) for pair in as_list(pairs, "pairs")], 0)[0].real

    def densities(self, orbitals: Iterable[Any]) -> Array:
        """The mean density on each orbital."""
        return self._harmonics([Density([name]) for name in as_list(orbitals, "orbitals")], 0)[0].real

    def measure(self, observables: Mapping[str, Observable]) -> dict[str, float]:
        """The means of named observables."""
        means = self._harmonics(_listed(observables), 0)[0].real
        return dict(zip(observables, means.tolist()))

    def over_period(
        self, observables: Mapping[str, Observable], times: ArrayLike | None = None
    ) -> dict[str, Array]:
        """Named observables at `times`; by default at 65 even steps from 0 to `period`."""
        span = self.period if self.omega else 0.0
        times = np.linspace(0, span, 65) if times is None else real_array(times, "The times")
        meter, cycle = self._solve(_listed(observables))
        if cycle.frame.omitted > self._tol:
            self._warn(
                f"A waveform is rough, and its harmonics of size {cycle.frame.omitted:.0e} are left out."
            )
        return dict(zip(observables, self._values(meter, cycle, times).T))

    def harmonics(self, observables: Mapping[str, Observable], count: int = 8) -> dict[str, Array]:
        """c_0 … c_count of each named observable, which is c_0 + 2 Re Σ c_n exp(−i n omega t)."""
        return dict(zip(observables, self._harmonics(_listed(observables), whole_number(count, "count")).T))

    def _harmonics(self, observables: Sequence[Observable], count: int) -> Array:
        meter, cycle = self._solve(observables)
        if not self.omega:
            return np.pad(self._values(meter, cycle, np.zeros(1)) + 0j, ((0, count), (0, 0)))
        steps = len(cycle.rho) + 2 * (cycle.frame.order + count) + 1
        values = self._values(meter, cycle, self.period * (np.arange(steps) + 0.5) / steps)
        return (
            np.fft.ifft(values, axis=0)[: count + 1]
            * np.exp(1j * np.pi * np.arange(count + 1) / steps)[:, None]
        )

    def _solve(self, observables: Sequence[Observable]) -> tuple[Meter, _Cycle]:
        cells = np.maximum(cells_observed(self.system, observables), self._frame.region.cells).tolist()
        if cells != self._frame.region.cells:
            self._frame = self._frame_with(cells)
        frame, cycle = self._frame, self._cycle
        meter = Meter(frame.region, observables)
        if meter.cumulative.any() or any(getattr(x, "two_time", False) for x in observables):
            raise InputError(
                "What accumulates has no periodic value; use lead_currents() or noise() for its rate."
            )
        pairs = meter.sites[meter.pairs[0]], meter.sites[meter.pairs[1]]
        if cycle is None or cycle.frame is not frame or not np.array_equal(cycle.pairs, pairs):
            with blas_threads(1):
                solver = self._solver_for(frame)
                reading, integral = solver.integrate(partial(DensityMatrix, pairs=pairs))
                rho = filled_sea(solver.zone.ladder, pairs, self._fermi, self._tol, self._world)
            rho += np.fft.ifft((integral.values + np.zeros(rho.size)).reshape(rho.shape), axis=0)
            watched = np.searchsorted(reading.sites, meter.sites)
            self._report(
                integral, [(np.abs(x.psi[:, watched]) ** 2).sum(axis=(0, 1)) for x in integral.trapped]
            )
            self._cycle = cycle = _Cycle(frame, pairs, rho)
        self._require_periodic(meter, cycle)
        return meter, cycle

    def _require_periodic(self, meter: Meter, cycle: _Cycle) -> None:
        voltage = np.abs(self._late.voltages).max()
        if self.system.charge is not None and voltage:
            step = self.period if self.omega else 1 / voltage
            values = self._values(meter, cycle, step * np.array([0.1, 1.1, 0.37, 1.37]))
            if np.abs(values[::2] - values[1::2]).max(initial=0) > self._tol * max(
                np.abs(values).max(initial=0), 1
            ):
                raise InputError(
                    "An observable turns with the phase of a biased lead, and so is not periodic; "
                    "count the biases from that of a superconductor."
                )

    def _values(self, meter: Meter, cycle: _Cycle, times: Array) -> Array:
        """Shape (times, observables)."""
        frame, pairs, series = cycle
        orders, parts = np.fft.fftfreq(len(series), 1 / len(series)), []
        for part in np.array_split(times, 1 + len(times) * max(series.shape) // _ENTRIES):
            rho = np.exp(-1j * self.omega * np.outer(part, orders)) @ series
            parts.append(meter.read(frame.turned_back(rho, pairs, part), frame.coefficients(part)))
        return np.concatenate(parts)

    def _report(self, integral: Integral, influences: list[Array]) -> None:
        """`influences` are the effects on the result of each trapped state, if it were full."""
        doubt = max(integral.doubt, self._frame.omitted_power)
        if doubt > self._tol:
            cause = "A feature is as sharp as rounding" if doubt == integral.doubt else "A waveform is rough"
            self._warn(f"{cause}, which leaves an error of about {doubt:.0e}.")
        for (_, widths, fillings), influence in zip(integral.trapped, influences):
            if (
                self._frame.order
                and ((widths == 0) & (fillings * (1 - fillings) * influence > self._tol)).any()
            ):
                self._warn(
                    "A bound state has sidebands on both sides of mu; its filling depends on the switch-on."
                )
                return

    def _warn(self, message: str) -> None:
        warnings.warn(f"tol = {self._tol:g} may be missed. {message}", ToleranceWarning, stacklevel=3)


def _listed(observables: Mapping[str, Observable]) -> list[Observable]:
    if not isinstance(observables, Mapping):
        raise InputError('observables must map names to observables, as in {"out": LeadCurrent(1)}.')
    return list(observables.values())
