"""The ring's bias step with long finite leads, by two diagonalisations in SciPy. Prints JSON.

Usage: peer_finite_leads.py END STEP SITES_OF_A_LEAD EXACT.npy
"""

import json
import sys
import time

import numpy as np
from scipy.linalg import eigh

SIZE, DRAIN, BIAS, SITE = 16, 7, 0.5, 120


def eigenstates(sites, bias):
    """The paper's site l is row l + sites − 1."""
    count, first = 2 * sites + SIZE, sites
    h = np.zeros((count, count), order="F")
    rows = np.arange(count)
    h[rows, rows] = bias * np.repeat([1, 0.5, 0], [sites, SIZE, sites])
    h[rows[1:], rows[:-1]] = -1
    h[first + SIZE, first + SIZE - 1] = 0
    h[first + SIZE - 1, first] = h[first + SIZE, first + DRAIN - 1] = -1
    return eigh(h, lower=True, overwrite_a=True, check_finite=False, driver="evd")


def current(times, sites):
    energies, states = eigenstates(sites, 0.0)
    filling = np.heaviside(-energies.round(10), 0.5)
    occupied = states[:, filling > 0] * np.sqrt(filling[filling > 0])
    energies, states = eigenstates(sites, BIAS)
    amplitudes = states.T @ occupied
    phases, psi = np.outer(times, energies), []
    for row in states[[SITE + sites - 1, SITE + sites]]:
        psi.append((np.cos(phases) * row) @ amplitudes - 1j * ((np.sin(phases) * row) @ amplitudes))
    return -4 * (psi[0] * psi[1].conj()).imag.sum(axis=1)


if __name__ == "__main__":
    end, step, began = float(sys.argv[1]), float(sys.argv[2]), time.perf_counter()
    found = current(np.arange(0, end + step / 2, step), int(sys.argv[3]))
    seconds = time.perf_counter() - began
    print(json.dumps({"seconds": seconds, "error": np.abs(found - np.load(sys.argv[4])).max()}))
