"""The paper's equation of motion as printed, dense, over a few midpoint steps. Prints JSON.

Usage: peer_literal.py MMAX LMAX DT

It times the products V · A alone, as if V(t) were tabulated for free, and scales them to t = 1000.
"""

import json
import sys
import time

import numpy as np

import swpa_petsc as swpa

STEPS, SUBSTEPS = 2, 4
mmax, lmax, dt = int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])
sites = range(-lmax, 18)
overlaps = swpa.PaperBasis(mmax).overlaps(swpa.Ring(16, 7), sites).reshape(-1, len(sites)).T
acted = overlaps * np.repeat([0.5, 0.25, 0], [lmax + 1, 16, 1])[:, None]
for a, b, value in ((16, 17, 1), (1, 16, -1), (7, 17, -1)):
    acted[[lmax + a, lmax + b]] += value * overlaps[[lmax + b, lmax + a]]
generator = -1j * overlaps.conj().T @ acted

amplitudes, h = np.eye(len(generator), len(generator) // 2, dtype=complex), dt / SUBSTEPS
began = time.perf_counter()
for _ in range(STEPS):
    older, newer = amplitudes, amplitudes + h * (generator @ amplitudes)
    for _ in range(SUBSTEPS - 1):
        older, newer = newer, older + 2 * h * (generator @ newer)
    amplitudes = (older + newer + h * (generator @ newer)) / 2
print(json.dumps({"seconds": (time.perf_counter() - began) / STEPS * 1000 / dt}))
