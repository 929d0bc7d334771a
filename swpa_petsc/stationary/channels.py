"""The open channels of an open system at real energies, and the sources of their scattering states.

A scattering state solves A(E) ψ = s. With the sources s given here it is normalised to δ(E − E′).

- A folded terminal has s = C† w, where w are the standing waves of the cut wire on its surface: ρ_s = w w†.
- A bordering terminal of the hopping h has 1 − S S† = Y Y† and b = Y/√(4πh). Its source is C† b on the region
  and i h b on its own rows. This stays bounded where w does not.

The amplitude to leave through a channel of another terminal is 2π s† ψ if that terminal is folded (Fisher and
Lee, Phys. Rev. B 23, 1981). Otherwise it is √(4πh) Y′† u, with 1 − S† S = Y′ Y′† and u the state on its rows.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .open_matrix import adjoint
from .open_system import OpenSystem


class Sources(NamedTuple):
    """Sparse matrices s (extent, count) at several energies, with one pattern that is sorted by column."""

    extent: int
    width: int  # the number of columns
    rows: Array
    columns: Array
    values: Array  # (energies, entries)

    def at(self, energies: slice) -> "Sources":
        """Return the sources at some of the energies."""
        return self._replace(values=self.values[energies])

    def dense(self, chosen: Array | None = None) -> Array:
        """Return the array (energies, extent, columns) of all columns, or of the `chosen` ones."""
        chosen = np.arange(self.width) if chosen is None else chosen
        places = np.full(self.width, -1)
        places[chosen] = np.arange(len(chosen))
        kept = places[self.columns] >= 0
        block = np.zeros((len(self.values), self.extent, len(chosen)), complex)
        block[:, self.rows[kept], places[self.columns[kept]]] = self.values[:, kept]
        return block

    def seen_by(self, left: Array) -> Array:
        """Return left · s (energies, states, columns) for the rows `left` (energies, states, extent)."""
        starts = np.searchsorted(self.columns, np.arange(self.width))
        return np.add.reduceat(left[:, :, self.rows] * self.values[:, None], starts, axis=2)


class Channels:
    """The channels of `system` that are open at one or more of the real `energies`, terminal by terminal.

    Each is a column of the `sources`, which is zero at the energies where the channel is closed. `reservoirs`
    and `rungs` say for each column where it comes from. `responses` are those of `OpenMatrix`.
    """

    def __init__(self, system: OpenSystem, energies: Array) -> None:
        self._system = system
        self._energies = energies
        self.responses = system.responses(energies)
        self._waves: list[Array] = []  # of each terminal: w or Y, (energies · rungs, size, size)
        self._modes: list[Array] = []  # of each terminal: the column in its waves of each of its channels
        reservoirs: list[int] = []
        lengths: list[int] = []
        rungs, rows, values = [np.empty(0, int)], [np.empty(0, int)], [np.empty((len(energies), 0))]
        for number, terminal in enumerate(system.terminals):
            own_rungs, own_rows, own_values = self._add_terminal(number)
            reservoirs += [terminal.reservoir] * len(own_rungs)
            lengths += [own_rows.shape[1]] * len(own_rungs)
            rungs.append(own_rungs)
            rows.append(own_rows.ravel())
            values.append(own_values.reshape(len(energies), -1))
        self.reservoirs, self.rungs = np.array(reservoirs, int), np.concatenate(rungs)
        columns = np.repeat(np.arange(len(lengths)), lengths)
        self.sources = Sources(system.extent, len(lengths), np.concatenate(rows), columns, np.hstack(values))

    def _add_terminal(self, number: int) -> tuple[Array, Array, Array]:
        """Find the open channels of a terminal.

        Returns their rungs, and the rows (channels, n) and values (energies, channels, n) of their sources.
        """
        system, response = self._system, self.responses[number]
        terminal = system.terminals[number]
        wire = terminal.wire
        find = wire.standing_waves_from_green if terminal.folded else wire.channel_waves
        waves = find(
            system.wire_energies(terminal, self._energies), response.reshape(-1, wire.size, wire.size)
        )
        by_mode = waves.reshape(response.shape).swapaxes(2, 3)
        rungs, modes = np.nonzero(by_mode.any(axis=(0, 3)))
        self._waves.append(waves)
        self._modes.append(modes)
        arriving, rows = by_mode[:, rungs, modes], system.on_rungs(terminal.orbitals)[rungs]
        if terminal.folded:
            return rungs, rows, arriving @ terminal.coupling.conj()
        arriving = arriving / np.sqrt(4 * np.pi * wire.scale)
        values = np.concatenate([arriving @ terminal.coupling.conj(), 1j * wire.scale * arriving], axis=2)
        return rungs, np.hstack([rows, system.border_rows[number][rungs]]), values

    def standing_waves(self) -> Array:
        """Return w (energies, surface orbitals of all terminals, columns) of a system with one sideband."""
        system, first = self._system, 0
        standing = np.zeros((len(self._energies), len(system.border), self.sources.width), complex)
        for terminal, response, waves, modes in zip(
            system.terminals, self.responses, self._waves, self._modes
        ):
            if not terminal.folded:
                waves = terminal.wire.standing_waves(response[:, 0], waves)
            standing[:, terminal.rows, first : first + len(modes)] = waves[:, :, modes]
            first += len(modes)
        return standing

    def probabilities(self, states: Array) -> Array:
        """Return the probabilities (energies, into, from) to pass between channels, for one sideband.

        `states` (energies, extent, columns) are the scattering states. Only the entries between different
        terminals have a meaning, since the others lack the direct reflection.
        """
        system, amplitudes = self._system, [states[:, :0]]
        for number, terminal in enumerate(system.terminals):
            if terminal.folded:
                leaving, amplitude = (
                    2 * np.pi * self._waves[number],
                    terminal.coupling @ states[:, terminal.orbitals],
                )
            else:
                energies = system.wire_energies(terminal, self._energies)
                leaving = terminal.wire.channel_waves(energies, adjoint(self.responses[number][:, 0]))
                amplitude = (
                    np.sqrt(4 * np.pi * terminal.wire.scale) * states[:, system.border_rows[number][0]]
                )
            amplitudes.append(adjoint(leaving[:, :, self._modes[number]]) @ amplitude)
        return np.abs(np.concatenate(amplitudes, axis=1)) ** 2


def sources_at(system: OpenSystem, energy: float) -> Sources:
    """Return the sources of all channels that are open at one energy."""
    return Channels(system, np.array([energy])).sources
