"""What theory says of a short, single-channel junction. Nothing here uses the package."""

import numpy as np
from scipy.linalg import solve_banded


def beenakker(transparency, phase):
    """The supercurrent of a short junction at kT = 0, in units of the gap."""
    return transparency * np.sin(phase) / (2 * np.sqrt(1 - transparency * np.sin(phase / 2) ** 2))


def blonder_tinkham_klapwijk(transparency, energy):
    """The conductance of one spin in e²/h, at `energy` in units of the gap."""
    inside = (
        2 * transparency**2 / ((2 - transparency) ** 2 - 4 * (1 - transparency) * np.minimum(energy, 1) ** 2)
    )
    root = np.sqrt(np.abs(energy**2 - 1))
    return np.where(
        energy < 1, inside, 2 * transparency * energy / (transparency * energy + (2 - transparency) * root)
    )


def averin_bardas(transparency, voltage, nodes=40):
    """The mean current of a short junction at kT = 0, in units of the gap, by their recurrence.

    A quasiparticle of energy ε from the left makes the amplitudes A_n and B_n at ε + 2nV, which go towards
    the barrier and away from it. Beyond `reach` the integrand is that of the normal contact.
    """
    reflection, reach = 1 - transparency, 3000.0
    steps = int(3 / voltage) + 8

    def andreev(energy):
        return energy - np.sqrt(energy - 1 + 0j) * np.sqrt(energy + 1 + 0j)

    def integrand(energies):
        """The recurrences of all energies are the uncoupled blocks of one banded matrix."""
        n = np.tile(np.arange(-steps, steps + 1), len(energies))
        ladder, joined = np.repeat(energies, 2 * steps + 1) + 2 * n * voltage, n < steps
        before, here, after, beyond = (andreev(ladder + k * voltage) for k in (-1, 0, 1, 2))
        up, down = transparency / (1 - after**2), transparency / (1 - before**2)
        band = [
            np.roll(up * beyond * after * joined, 1),
            -(up * after**2 + down * here**2 + 1 - here**2),
            np.roll(down * here * before, -1) * joined,
        ]
        b = solve_banded((1, 1), band, -np.sqrt(reflection) * (n == 0))
        source = np.sqrt(reflection) * (np.roll(b, -1) * beyond - b * after) + after * (n == 0)
        a = solve_banded((1, 0), [np.ones(len(n)), -after * here * joined], np.roll(source * joined, 1))
        flow = 2 * (here * a).real * (n == 0) + (1 + abs(here) ** 2) * (abs(a) ** 2 - abs(b) ** 2)
        return (1 - abs(here[n == 0]) ** 2) * flow.reshape(len(energies), -1).sum(axis=1)

    edges = np.abs(np.add.outer([-1, 1], voltage * np.arange(-steps, steps + 1))).ravel()
    edges = np.unique(
        np.round([1, *edges[(edges > 1) & (edges < 3 + 4 * voltage)], 4, 8, 30, 200, reach], 12)
    )
    x, w = np.polynomial.legendre.leggauss(nodes)
    total = 0.0
    for start, end in zip(edges, edges[1:]):
        energies = start + (end - start) * np.sin(np.pi / 4 * (x + 1)) ** 2
        weights = w * (end - start) * np.pi / 4 * np.sin(np.pi / 2 * (x + 1))
        total += weights @ (integrand(-energies) - integrand(energies))
    return (transparency * voltage + total) / np.pi
