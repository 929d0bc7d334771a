"""Seeded random systems, as plain arrays that both the package and the oracle take."""

import numpy as np

import swpa_petsc as swpa


def random_matrix(rng, rows, columns):
    return (rng.normal(size=(rows, columns)) + 1j * rng.normal(size=(rows, columns))) / np.sqrt(2 * columns)


def random_hermitian(rng, size):
    matrix = random_matrix(rng, size, size)
    return (matrix + matrix.conj().T) / 2


def random_lead(rng, width, orbitals, singular=False, bias=None):
    hop = random_matrix(rng, width, width)
    if singular:
        hop[:, 0] = 0
    return (
        0.5 * random_hermitian(rng, width),
        hop / np.abs(hop).max(),
        0.8 * random_matrix(rng, width, orbitals),
        bias,
    )


def build(device, leads, drives=(), **keywords):
    return swpa.System(device, [swpa.Lead(*lead) for lead in leads], drives, **keywords)


def values(result):
    return np.hstack([result.currents, result.densities])
