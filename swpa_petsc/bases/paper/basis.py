"""The basis as published: packets of the infinite chain, cut off at mmax and lmax.

This file holds the user's settings and their defaults, and estimates a run.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ... import costs
from ...errors import InputError, real_number, whole_number
from ...leads.fermi import Fermi
from ...model.system import System, require_system
from ...model.waveforms import increasing
from ...numerics.arrays import Array
from ..basis import Basis, Estimate
from ..modes import Modes
from ..problem import Problem
from ..train_estimate import RunSizes, SetupCost, estimate_run
from .chain import read_chain
from .modes import PaperModes, PaperSettings
from .packets import Packets, sites_reached

__all__ = ["PaperBasis"]

_EQUILIBRATION = 500  # in 1/|t_B|: the paper switches its bias on at this time
_SPARE_SITES = 800  # beyond the last packet; at mmax = 352 that gives lmax = 3017, where the paper has 3016
_LARGEST_REMOVAL = 0.5  # an electron with more than half of its norm left is not spent
_LEAST_DROP, _LARGEST_DROP = 1e-12, 0.1  # from near rounding to the largest tol


@dataclass(frozen=True)
class PaperBasis(Basis):
    """The basis of Konôpka and Bokes as they published it, artefacts included.

    Use it to reproduce their paper; for physics, use the default. It takes a local change to one chain at
    kT = 0: two equal leads with one orbital a cell and the hopping t_B, and any device between them. Its
    trains are cut off, so the current ripples and ends below Landauer's. `tol` bounds the error against
    *its own* equations.

    Parameters
    ----------
    mmax : int, default 352
        Each train has the packets m = −`mmax` … `mmax`.
    lmax : int, optional
        A bias acts on the sites up to this far out. By default that is 800 beyond the last packet.
    bands : sequence of float, optional
        Rising energies at which the chain's band is divided, besides mu. Each part has its own period.
    equilibration : float, optional
        The run starts this long before t = 0, from the Fermi sea of the chain. By default that is the whole
        number of periods nearest to 500/|t_B|.
    removal : float from 0 to 0.5, default 0.05
        An electron is spent once less than this much of its norm is left. The spent ones are rotated among
        themselves, and go once they are below tol/1000. With 0 all electrons are kept.
    drop : float from 1e-12 to 0.1, optional
        Overlaps and singular values below this are dropped. By default it is tol/10, or less in a run so long
        that a bound state would show it.

    See Also
    --------
    ClosedBasis : The default, whose tail modes remove the error of the cut.

    Examples
    --------
    Two bands, two directions and 2 · 4 + 1 packets in each train:

    >>> import swpa_petsc as swpa
    >>> ring = swpa.Ring(6, 3, bias=0.5)
    >>> basis = swpa.PaperBasis(mmax=4, lmax=40, equilibration=0)
    >>> result = swpa.simulate(ring, [1.0], currents=[ring.bond(8)], basis=basis, tol=1e-3)
    >>> print(result.info["modes"])
    36
    """

    mmax: int = 352
    lmax: int | None = None
    bands: Sequence[float] = ()
    equilibration: float | None = None
    removal: float = 0.05
    drop: float | None = None

    def __post_init__(self) -> None:
        whole_number(self.mmax, "mmax", least=1)
        real_number(self.removal, "removal", least=0, most=_LARGEST_REMOVAL)
        if self.lmax is not None:
            whole_number(self.lmax, "lmax", least=1)
        if self.equilibration is not None:
            real_number(self.equilibration, "equilibration", least=0)
        if self.drop is not None:
            real_number(self.drop, "drop", least=_LEAST_DROP, most=_LARGEST_DROP)
        bands = increasing(self.bands, "The band edges").tolist() if np.size(self.bands) else []
        object.__setattr__(self, "bands", tuple(bands))

    def overlaps(self, system: System, sites: range, time: float = 0.0, mu: float = 0.0) -> Array:
        """Return the packets ⟨l|n, α, m; t⟩ on some sites of the chain: Eq. (14) of the paper.

        Parameters
        ----------
        system : System
            Its leads give the chain. Its device and drives play no part.
        sites : range
            The sites l. Those up to 0 are the left lead, and the device begins at 1.
        time : float, default 0
            The time t, in ħ over the unit of the system's energies.
        mu : float, default 0
            The Fermi energy, at which the chain's band is divided besides `bands`.

        Returns
        -------
        numpy.ndarray of complex, shape (bands, 2, 2 · mmax + 1, sites)
            The bands n rise in energy, the directions are α = +1 and −1, and m runs from −`mmax`.

        Examples
        --------
        >>> import swpa_petsc as swpa
        >>> packets = swpa.PaperBasis(mmax=2).overlaps(swpa.Ring(6, 3), range(-200, 201))
        >>> packets.shape
        (2, 2, 5, 401)
        >>> print(f"{(abs(packets[0, 0, 2]) ** 2).sum():.2f}")
        1.00
        """
        if not isinstance(sites, range) or not sites:
            raise InputError(f"sites must be a range of the chain's sites, not {sites!r}.")
        chain = read_chain(require_system(system), Fermi(real_number(mu, "mu"), 0.0))
        hopping, wanted = abs(chain.hop), np.array(sites)
        margin = sites_reached(hopping, abs(real_number(time, "time")))
        padded = range(min(sites) - margin, max(sites) + margin + 1)
        packets = Packets(hopping, chain.band_edges(mu, self.bands), self.mmax, padded)
        blocks = packets.overlaps(slice(0, packets.size))
        table = np.hstack([packets.evolve(block, time)[wanted - padded.start] for _, block in blocks])
        elapsed = packets.shift * packets.periods[packets.band] + time
        table *= np.outer(chain.gauge(wanted), np.exp(-1j * chain.onsite * elapsed))
        return table.T.reshape(len(packets.periods), -1, 2, len(sites)).swapaxes(1, 2)

    def lead_cells(self, problem: Problem) -> list[int]:
        """Return the cells of each lead in the region: at least the first, whose bond may be changed.

        Parameters
        ----------
        problem : Problem
            The checked description of the run, as `simulate` makes it.

        Returns
        -------
        list of int
            One count for each lead.
        """
        return [max(count, 1) for count in problem.observed_cells]

    def estimate(self, problem: Problem) -> Estimate:
        """Return the size, time and memory of the run, or raise an InputError if the system is no chain.

        Parameters
        ----------
        problem : Problem
            The checked description of the run, as `simulate` makes it.

        Returns
        -------
        Estimate
            The modes and electrons, the seconds, and the bytes on each rank.
        """
        settings = self._settings(problem)
        widths = np.diff(settings.edges)
        filled_bands, period = int(settings.filled.sum()), 2 * np.pi / widths.max()
        per_band = 2 * (2 * self.mmax + 1)
        modes = per_band * len(widths)
        active = min(
            problem.system.size + len(problem.watched) + costs.trains.paper_active(problem.tol), modes
        )
        # A filled band brings two electrons in each of its periods. They stay unless they are removed.
        passed = int((problem.end + settings.equilibration) * widths[settings.filled].sum() / np.pi)
        if self.removal:
            passed = min(passed, costs.trains.spent_electrons(per_band))
        sizes = RunSizes(
            modes=modes,
            active=active,
            electrons=per_band * filled_bands + passed,
            entering=2 * filled_bands,
            reached=active,
            period=period,
            radians=costs.trains.PAPER_FREQUENCY * abs(settings.chain.hop) * period,
            generator_time=costs.machine.dense(2 * active, active),
            maps_time=costs.machine.dense(modes, active),
            forms_rho=False,
            start=-settings.equilibration,
        )
        setup = SetupCost(*costs.trains.paper_setup(settings.lmax + problem.region.size, modes, active))
        return estimate_run(problem, sizes, setup)

    def build(self, problem: Problem) -> Modes:
        """Build the modes for a problem. All ranks must call this.

        Parameters
        ----------
        problem : Problem
            The checked description of the run, as `simulate` makes it.

        Returns
        -------
        Modes
            What the engine moves the electrons in.
        """
        return PaperModes(problem, self._settings(problem))

    def _settings(self, problem: Problem) -> PaperSettings:
        """Return the settings for the problem's chain, with their defaults filled in."""
        chain = read_chain(problem.system, problem.fermi)
        hopping, edges = abs(chain.hop), chain.band_edges(problem.fermi.mu, self.bands)
        periods = 2 * np.pi / np.diff(edges)
        # The fastest waves of a band are those nearest to the middle of the chain's.
        speeds = np.sqrt(4 * hopping**2 - np.clip(0, edges[:-1], edges[1:]) ** 2)
        last_packet = int((speeds * 2 * np.pi / np.diff(edges)).max() * (self.mmax + 1))
        whole_periods = round(_EQUILIBRATION / hopping / periods[0]) * periods[0]
        return PaperSettings(
            chain=chain,
            edges=edges,
            filled=(edges[1:] + edges[:-1]) / 2 < problem.fermi.mu - chain.onsite,
            mmax=self.mmax,
            lmax=self.lmax or last_packet + _SPARE_SITES,
            equilibration=float(whole_periods if self.equilibration is None else self.equilibration),
            removal=self.removal,
            drop=self.drop,
        )
